/** LakeSoul's list of replaced files. Its rows are hints: one can name a file that is live. */
import { canonicalPath } from "../paths.js";
import { column, type Queryable, select } from "./database.js";

export interface Discard {
  /** As the row spells it. */
  listedAs: string;
  path: string;
  at: number;
}

export async function readDiscards(db: Queryable, tablePath: string, partition: string): Promise<Discard[]> {
  const rows = await select<{ listedAs: string; tablePath: string; at: number | null }>(
    db,
    `select file_path as "listedAs", table_path as "tablePath", timestamp as at from discard_compressed_file_info
     where partition_desc = $1 and strpos(table_path, $2) > 0`,
    [partition, lastSegment(tablePath)],
  );
  return rows
    .filter((row) => canonicalPath(row.tablePath) === canonicalPath(tablePath))
    .map(({ listedAs, at }) => ({ listedAs, path: canonicalPath(listedAs), at: at ?? Infinity }));
}

/** May include partitions of a table whose folder has the same name. */
export function partitionsWithDiscards(db: Queryable, tablePath: string, before: number): Promise<string[]> {
  const text =
    "select distinct partition_desc from discard_compressed_file_info where strpos(table_path, $1) > 0 and timestamp <= $2";
  return column(db, text, [lastSegment(tablePath), before]);
}

export async function removeDiscards(db: Queryable, listedAs: string[]): Promise<void> {
  if (listedAs.length) await db.query("delete from discard_compressed_file_info where file_path = any($1)", [listedAs]);
}

/** The part of a path that every spelling shares. */
function lastSegment(path: string): string {
  return canonicalPath(path).split("/").at(-1)!;
}
