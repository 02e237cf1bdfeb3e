/** LakeSoul's list of replaced files. Its rows are hints: one can name a file that is live. */
import { column, type Queryable, select } from "../../../lake/database/database.js";
import { canonicalPath, locationOf } from "../../../lake/paths.js";
import { UNPARTITIONED } from "../../../policy/address.js";

export interface Discard {
  /** As the row spells it. */
  listedAs: string;
  path: string;
  at: number;
}

/** LakeSoul's default. A row above it is still removed with its file, by name. */
const TOP_LEVEL = 5;

/**
 * The rows whose paths start with one of `$1`. The list's only index is on the path, so this is a range of it. Of the
 * two upper bounds, the first holds where the collation heeds a slash, and the second where it does not.
 */
const UNDER_FOLDERS = `unnest($1::text[]) folder, lateral (
  select * from discard_compressed_file_info
  where file_path >= folder || '/' and file_path < greatest(folder || '0', folder || '/zzzz') offset 0) listed`;

/** The ways in which LakeSoul's writers spell a table's folder. */
function spellingsOf(tablePath: string): string[] {
  const location = locationOf(tablePath);
  const [, scheme = "", rest = location] = /^([a-z0-9+.-]+:\/\/)(.*)$/s.exec(location) ?? [];
  const schemes = { "": ["", "file:", "file://"], "s3://": ["s3://", "s3a://"] }[scheme] ?? [scheme];
  const rests = [rest, rest.replaceAll(" ", "%20"), encodeURI(rest)];
  const all = [tablePath.replace(/\/+$/, ""), ...schemes.flatMap((start) => rests.map((end) => start + end))];
  return [...new Set(all)];
}

function foldersOf(tablePath: string, partition: string): string[] {
  const roots = spellingsOf(tablePath);
  if (partition === UNPARTITIONED) return roots;
  const levels = ["", ...Array.from({ length: TOP_LEVEL }, (_, index) => `/compactdir${index + 1}`)];
  return roots.flatMap((root) => levels.map((level) => `${root}${level}/${partition.replaceAll(",", "/")}`));
}

/** Reads only the rows in the partition's own folders. */
export async function readDiscards(db: Queryable, tablePath: string, partition: string): Promise<Discard[]> {
  const rows = await select<{ listedAs: string; tablePath: string; at: number | null }>(
    db,
    `select distinct file_path as "listedAs", table_path as "tablePath", timestamp as at from ${UNDER_FOLDERS}
     where partition_desc = $2`,
    [foldersOf(tablePath, partition), partition],
  );
  return rows
    .filter((row) => canonicalPath(row.tablePath) === canonicalPath(tablePath))
    .map(({ listedAs, at }) => ({ listedAs, path: canonicalPath(listedAs), at: at ?? Infinity }));
}

/** May include partitions of a table in a folder inside this one's. */
export function partitionsWithDiscards(db: Queryable, tablePath: string, before: number): Promise<string[]> {
  const text = `select distinct partition_desc from ${UNDER_FOLDERS} where timestamp <= $2`;
  return column(db, text, [spellingsOf(tablePath), before]);
}

export async function removeDiscards(db: Queryable, listedAs: string[]): Promise<void> {
  if (listedAs.length) await db.query("delete from discard_compressed_file_info where file_path = any($1)", [listedAs]);
}
