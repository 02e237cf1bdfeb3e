/**
 * An index from a file to the partitions, of any table, that may name it. name-indexer.ts keeps it current.
 *
 * It goes by the file's name, the last segment of its path, since that is the same under every spelling and every link
 * to a folder, whenever the link was made. But LakeSoul gives the files of one write the same name in every partition.
 * For so common a name it goes by the whole path, as it was spelled and as it resolved when it was indexed.
 */
import {
  column,
  IN_PARTITION,
  keyOf,
  type PartitionKey,
  type Queryable,
  select,
} from "../../../lake/database/database.js";
import type { Features } from "../../../lake/database/features.js";
import { fileName, locationOf } from "../../../lake/paths.js";

export interface Namer extends PartitionKey {
  /** It names the file through a link of another name. */
  byLink: boolean;
  /** Some of its commit rows are still to come. */
  isIncomplete?: boolean;
}

/** Some 10,000 versions. Below this, going through all of them costs next to nothing. */
const SMALL_LAKE = 2 * 2 ** 20;
/** A name with more entries than this is common. */
const COMMON_NAME = 8;

/** Some file systems ignore case. */
export function indexedName(path: string): string {
  return fileName(path).toLowerCase();
}

/** Without the host, since a cluster has several names. */
export function indexedPath(path: string): string {
  return locationOf(path)
    .replace(/^[a-z0-9]+:\/\/[^/]*/, "")
    .toLowerCase();
}

export async function isSmallLake(db: Queryable): Promise<boolean> {
  return (await column<boolean>(db, "select pg_relation_size('partition_info') < $1", [SMALL_LAKE]))[0]!;
}

/**
 * The partitions that may name one of these files, as of the last `catchUp`. With `byNameAlone`, common names count
 * too. Each lookup asks for the key's order: with one name everywhere, the planner would otherwise read the whole index.
 */
export function namersOf(db: Queryable, paths: string[], byNameAlone = false): Promise<Namer[]> {
  const entries = "select partition_id, by_link from dredge.file_names where name_hash = w.name_hash";
  return select(
    db,
    `with wanted as (
       select distinct hashtextextended(name, 0) as name_hash, hashtextextended(path, 0) as path_hash
       from unnest($1::text[], $2::text[]) files (name, path)),
     by_name as (
       select entry.*, count(*) over (partition by w.name_hash) as entries
       from (select distinct name_hash from wanted) w, lateral (${entries} order by path_hash limit $3::int + 1) entry),
     found as (
       select partition_id, by_link from by_name where (entries > $3) is not true
       union all
       select entry.* from wanted w, lateral (${entries} and path_hash = w.path_hash order by partition_id offset 0) entry)
     select p.table_id as "tableId", p.partition_desc as partition, by_link as "byLink", missing_commits is not null as "isIncomplete"
     from (select partition_id, bool_or(by_link) as by_link from found group by 1) namers,
     lateral (select * from dredge.indexed_partitions where id = namers.partition_id limit 1) p`,
    [paths.map(indexedName), paths.map(indexedPath), byNameAlone ? null : COMMON_NAME],
  );
}

/** For a dry run, which may write nothing: a small lake is searched, and a large one's index is taken as it stands. */
export async function likelyNamersOf(db: Queryable, paths: string[], { isCurrent }: Features): Promise<Namer[]> {
  if (!(await isSmallLake(db))) return isCurrent ? namersOf(db, paths) : [];
  const candidates = await select<PartitionKey & { path: string; entries: number }>(
    db,
    `select *, count(*) over (partition by lower(split_part(path, '/', -1))) as entries from (
       select distinct table_id as "tableId", partition_desc as partition, op.path from data_commit_info, unnest(file_ops) op
       where lower(split_part(op.path, '/', -1)) in (select unnest($1::text[]))) files`,
    [paths.map(indexedName)],
  );
  const wanted = new Set(paths.map(indexedPath));
  const likely = candidates.filter(({ path, entries }) => entries <= COMMON_NAME || wanted.has(indexedPath(path)));
  const namers = likely.map(({ tableId, partition }) => ({ tableId, partition, byLink: false }));
  return [...new Map(namers.map((namer) => [keyOf(namer).join("\0"), namer])).values()];
}

/** A partition whose versions name this one's commits, and that has no rows for them yet: a clone in the making. */
export async function findUnfinishedClone(db: Queryable, key: PartitionKey): Promise<PartitionKey | undefined> {
  const [clone] = await select<PartitionKey>(
    db,
    `select table_id as "tableId", partition_desc as partition from dredge.indexed_partitions i
     where missing_commits is not null and not (${IN_PARTITION})
       and (select true from data_commit_info where ${IN_PARTITION} and commit_id = any(i.missing_commits) limit 1)
       and (select true from partition_info v
            where v.table_id = i.table_id and v.partition_desc = i.partition_desc and v.snapshot && i.missing_commits limit 1)
     limit 1`,
    keyOf(key),
  );
  return clone;
}
