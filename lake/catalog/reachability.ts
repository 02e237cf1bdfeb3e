/** Which commits and files the versions of a partition name. Paths come back in canonical form. */
import { canonicalPath } from "../paths.js";
import { column, IN_PARTITION, keyOf, type PartitionKey, type Queryable, select } from "./database.js";

export interface NamedFile {
  path: string;
  size: number;
}

const ADDED = "from data_commit_info, unnest(file_ops) op where op.file_op <> 'del' and";

function canonicalSet(paths: string[]): Set<string> {
  return new Set(paths.map(canonicalPath));
}

/** The commits that only these versions name, each with the last of them that does. */
export async function commitsOnlyIn(
  db: Queryable,
  key: PartitionKey,
  versions: number[],
): Promise<Map<string, number>> {
  const rows = await select<{ id: string; version: number }>(
    db,
    `select id, max(version) as version
     from (select version, snapshot, version = any($3) as goes from partition_info where ${IN_PARTITION} offset 0) v, unnest(snapshot) id
     group by id having bool_and(goes)`,
    [...keyOf(key), versions],
  );
  return new Map(rows.map(({ id, version }) => [id, version]));
}

export async function filesAddedBy(
  db: Queryable,
  key: PartitionKey,
  commitIds: string[],
): Promise<(NamedFile & { commitId: string })[]> {
  const rows = await select<NamedFile & { commitId: string }>(
    db,
    `select distinct on (op.path) op.path, coalesce(op.size, 0) as size, commit_id as "commitId"
     ${ADDED} ${IN_PARTITION} and commit_id = any($3)`,
    [...keyOf(key), commitIds],
  );
  return rows.map((file) => ({ ...file, path: canonicalPath(file.path) }));
}

/** Every file that a version of the partition adds, leaving the versions `except` aside. */
export async function keptFiles(db: Queryable, key: PartitionKey, except: number[] = []): Promise<Set<string>> {
  const paths = await column<string>(
    db,
    `select distinct op.path
     from (select distinct unnest(snapshot) as id from (
       select snapshot from partition_info where ${IN_PARTITION} and version <> all($3) offset 0) v) named,
     lateral (select file_ops from data_commit_info where ${IN_PARTITION} and commit_id = named.id limit 1) c, unnest(file_ops) op
     where op.file_op <> 'del'`,
    [...keyOf(key), except],
  );
  return canonicalSet(paths);
}

/** Every file that a commit row of these tables adds, named by a version or not, unless the row is queued to go. */
export async function filesOfTables(
  db: Queryable,
  tableIds: string[],
  { installed }: { installed: boolean },
  exceptPartition?: string,
): Promise<Set<string>> {
  const queued =
    "(table_id, partition_desc, commit_id) in (select * from dredge.doomed_commits where table_id = any($1))";
  const text = `select distinct op.path ${ADDED} table_id = any($1) and partition_desc is distinct from $2 and not ${installed ? `(${queued})` : "false"}`;
  return tableIds.length ? canonicalSet(await column(db, text, [tableIds, exceptPartition ?? null])) : new Set();
}

/** The files that Dredge is writing or is about to delete. */
export async function filesInHand(db: Queryable, tableId: string): Promise<Set<string>> {
  const text =
    "select path from dredge.outputs where table_id = $1 union select path from dredge.doomed_files where table_id = $1";
  return canonicalSet(await column(db, text, [tableId]));
}

/** Every commit that some version names. */
export function namedCommits(db: Queryable, key: PartitionKey): Promise<string[]> {
  return column(db, `select distinct unnest(snapshot) from partition_info where ${IN_PARTITION}`, keyOf(key));
}

/** By partition, the bytes of all files that its commit rows add: live, kept for old versions, and queued to go. */
export async function storedBytes(db: Queryable, tableId: string): Promise<Map<string, number>> {
  const rows = await select<{ partition: string; bytes: number }>(
    db,
    `select partition_desc as partition, coalesce(sum(size), 0)::bigint as bytes
     from (select partition_desc, max(op.size) as size ${ADDED} table_id = $1 group by partition_desc, op.path) files group by 1`,
    [tableId],
  );
  return new Map(rows.map(({ partition, bytes }) => [partition, bytes]));
}
