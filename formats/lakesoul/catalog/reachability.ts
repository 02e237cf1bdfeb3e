/**
 * Which commits and files the versions of a partition name. Versions that `partition.ttl` has taken out count too,
 * until they go. Paths come back in canonical form.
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
import { canonicalPath } from "../../../lake/paths.js";
import { readCommits } from "./snapshots.js";

export interface NamedFile {
  path: string;
  size: number;
}

/** The versions that expire. */
export interface Going {
  versions: number[];
  /** Those that were taken out at or before this time go too. */
  takenOutBy: number;
}

export interface AddedFile extends NamedFile {
  /** As its commits spell it. */
  spellings: string[];
  /** The last of the versions that name it; null if only taken-out ones do. */
  version: number | null;
}

export interface Reach {
  /** By path, the files that are live in one of the versions. */
  live: Map<string, AddedFile>;
  /** Those that their commits add, but that a `del` has cancelled in every one of them. */
  cancelled: AddedFile[];
}

export const NONE_GOING: Going = { versions: [], takenOutBy: -1 };

const ADDED = "from data_commit_info, unnest(file_ops) op where op.file_op <> 'del' and";

function canonicalSet(paths: string[]): Set<string> {
  return new Set(paths.map(canonicalPath));
}

/**
 * A subquery of the partition's versions in order, each with whether it `goes`, for the parameters of `paramsOf`.
 * A snapshot that the next one extends is left out, and only its `length` is given. Otherwise n appends in a row
 * would have n * n / 2 entries to go through.
 */
function versionsOf({ own }: Features): string {
  const takenOut = `select null, snapshot, expired_at <= $4, expired_at, version from ${own.expiredVersions} where ${IN_PARTITION}`;
  return `(
    select version, goes, coalesce(cardinality(snapshot), 0) as length, row_number() over in_order as place,
      case when (lead(snapshot) over in_order)[:cardinality(snapshot)] = snapshot then null else coalesce(snapshot, '{}') end as snapshot
    from (
      select version, snapshot, version = any($3) as goes, null::bigint as expired_at, version as number
      from partition_info where ${IN_PARTITION} union all ${takenOut}) every
    window in_order as (partition by goes order by expired_at, number)) v`;
}

function paramsOf(key: PartitionKey, { versions, takenOutBy }: Going): unknown[] {
  return [...keyOf(key), versions, takenOutBy];
}

/** The commits that only the going versions name. */
export function commitsOnlyIn(db: Queryable, key: PartitionKey, features: Features, going: Going): Promise<string[]> {
  const text = `select id from ${versionsOf(features)}, unnest(snapshot) id group by id having bool_and(goes)`;
  return column(db, text, paramsOf(key, going));
}

interface ChainLink {
  length: number;
  /** Null where the next one extends it. */
  snapshot: string[] | null;
}

/** The paths that are live in one of these versions. */
async function liveInAny(db: Queryable, key: PartitionKey, versions: ChainLink[]): Promise<Set<string>> {
  const ids = new Set(versions.flatMap(({ snapshot }) => snapshot ?? []));
  const filesOf = new Map((await readCommits(db, key, [...ids])).map(({ id, files }) => [id, files]));
  const live = new Set<string>();
  let ends = new Set<number>();
  for (const { length, snapshot } of versions) {
    ends.add(length);
    if (!snapshot) continue;
    const addedSinceLastEnd = new Set<string>();
    for (const [index, id] of snapshot.entries()) {
      for (const { path, file_op } of filesOf.get(id) ?? []) {
        if (file_op === "del") addedSinceLastEnd.delete(path);
        else addedSinceLastEnd.add(path);
      }
      if (!ends.has(index + 1)) continue;
      for (const path of addedSinceLastEnd) live.add(path);
      addedSinceLastEnd.clear();
    }
    ends = new Set();
  }
  return live;
}

/** The files of the versions that are kept, or of those that go. */
export async function reachOf(
  db: Queryable,
  key: PartitionKey,
  features: Features,
  side: "kept" | "going",
  going = NONE_GOING,
): Promise<Reach> {
  const versions = `${versionsOf(features)} where goes = ${side === "going"}`;
  const rows = await select<{ path: string; size: number; version: number | null; isDeleted: boolean }>(
    db,
    `select op.path, coalesce(max(op.size), 0) as size, max(named.version) as version, bool_or(op.file_op = 'del') as "isDeleted"
     from (select id, max(version) as version from (select version, unnest(snapshot) as id from ${versions}) ids group by id) named,
     lateral (select file_ops from data_commit_info where ${IN_PARTITION} and commit_id = named.id limit 1) c, unnest(file_ops) op
     group by op.path having bool_or(op.file_op <> 'del')`,
    paramsOf(key, going),
  );
  // Read second, so that a version that came in between can only keep more.
  const chain = `select length, snapshot from ${versions} order by place`;
  const survivors = rows.some(({ isDeleted }) => isDeleted)
    ? await liveInAny(db, key, await select<ChainLink>(db, chain, paramsOf(key, going)))
    : new Set();

  const reach: Reach = { live: new Map(), cancelled: [] };
  for (const { path: spelling, size, version, isDeleted } of rows) {
    const path = canonicalPath(spelling);
    const file = { path, size, version, spellings: [spelling, ...(reach.live.get(path)?.spellings ?? [])] };
    if (!isDeleted || survivors.has(spelling)) reach.live.set(path, file);
    else reach.cancelled.push(file);
  }
  return reach;
}

/** Every file that a commit row of the table adds, whether a version names it or not. */
export async function filesInCommitRows(db: Queryable, tableId: string): Promise<Set<string>> {
  return canonicalSet(await column(db, `select distinct op.path ${ADDED} table_id = $1`, [tableId]));
}

/** The files that Dredge is writing or is about to delete. */
export async function filesInHand(db: Queryable, tableId: string): Promise<Set<string>> {
  const text =
    "select path from dredge.outputs where table_id = $1 union select path from dredge.doomed_files where table_id = $1";
  return canonicalSet(await column(db, text, [tableId]));
}

/** The files of a partition, live, old, queued or held, in a folder of LakeSoul's older full compaction. */
export function filesOfOldCompactions(db: Queryable, key: PartitionKey, { own }: Features): Promise<string[]> {
  const ours = [own.doomedFiles, own.heldFiles].map((table) => `union select path from ${table} where ${IN_PARTITION}`);
  return column(
    db,
    `select path from (select op.path ${ADDED} ${IN_PARTITION} and commit_op = 'CompactionCommit' ${ours.join(" ")}) files
     where strpos(path, '/compact_') > 0`,
    keyOf(key),
  );
}

export async function hasAnyVersion(db: Queryable, key: PartitionKey): Promise<boolean> {
  const text = `select exists (select from partition_info where ${IN_PARTITION}) or exists (select from dredge.expired_versions where ${IN_PARTITION})`;
  return (await column<boolean>(db, text, keyOf(key)))[0]!;
}

/** SQL for the commits that the version rows which meet a condition name. It goes through each run of appends once. */
export function commitsNamedBy(condition: string): string {
  return `select unnest(snapshot) as id from (
    select snapshot, lead(snapshot) over (order by version) as next from partition_info where ${condition}) runs
    where (next[:cardinality(snapshot)] = snapshot) is not true`;
}

/** Every commit that some version names. */
export function namedCommits(db: Queryable, key: PartitionKey): Promise<string[]> {
  return column(db, `select distinct id from (${commitsNamedBy(IN_PARTITION)}) named`, keyOf(key));
}

/** By partition, the bytes of all files that its commit rows add: live, kept for old versions, and queued to go. */
export async function storedBytes(db: Queryable, tableId: string, partitions: string[]): Promise<Map<string, number>> {
  const rows = await select<{ partition: string; bytes: number }>(
    db,
    `select partition, (
       select coalesce(sum(size), 0)::bigint
       from (select max(op.size) as size ${ADDED} table_id = $1 and partition_desc = partition group by op.path) files) as bytes
     from unnest($2::text[]) partition`,
    [tableId, partitions],
  );
  return new Map(rows.map(({ partition, bytes }) => [partition, bytes]));
}
