/** What happened to each partition, and the archives into which the oldest of it is packed. */
import {
  column,
  IN_PARTITION,
  keyOf,
  type PartitionKey,
  type Queryable,
  select,
} from "../../../lake/database/database.js";

export type EntryKind =
  "compaction" | "seal" | "undo" | "partition-expiry" | "restore" | "version-expiry" | "deletion" | "kept" | "refusal";

export interface EntryDetails {
  cause: string;
  durationMs?: number;
  filesIn?: number;
  filesOut?: number;
  bytesIn?: number;
  bytesOut?: number;
  /** Of a refusal: the writer's commit. */
  commit?: string;
  /** Of a compaction: how its outputs were checked, and what a rewrite left out since the schema no longer has it. */
  check?: "sample" | "full";
  droppedColumns?: string[];
  /** Of an expired version. */
  op?: string;
  committedAt?: number;
  /** Of a deletion, or of expired files that were kept. */
  files?: { path: string; size: number }[];
}

export interface TimelineEntry extends EntryDetails {
  partition: string;
  at: number;
  kind: EntryKind;
  version?: number;
  archived: boolean;
}

/** `lifetime` is for entries that no partition's archiving would ever pack. */
export async function addEntries(
  db: Queryable,
  key: PartitionKey,
  kind: EntryKind,
  entries: (EntryDetails & { version?: number })[],
  lifetime?: number,
): Promise<void> {
  await db.query(
    `insert into dredge.timeline (table_id, partition_desc, kind, version, details, expires_at)
     select $1, $2, $3, (entry->>'version')::int, entry - 'version', dredge.now_ms() + $5 from jsonb_array_elements($4) entry`,
    [...keyOf(key), kind, JSON.stringify(entries), lifetime ?? null],
  );
}

const AS_JSON =
  "details || jsonb_strip_nulls(jsonb_build_object('id', id, 'at', at, 'kind', kind, 'version', version))";

/** The newest `limit` entries, oldest first. */
export async function readTimeline(
  db: Queryable,
  tableId: string,
  { partition, archived, limit }: { partition?: string; archived: boolean; limit?: number },
): Promise<TimelineEntry[]> {
  const wanted = "table_id = $1 and ($2::text is null or partition_desc = $2)";
  const entries = await column<TimelineEntry>(
    db,
    `select (entry - 'id') || jsonb_build_object('partition', partition_desc, 'archived', archived) from (
       select ${AS_JSON} as entry, partition_desc, false as archived from dredge.timeline where ${wanted}
       union all
       select jsonb_array_elements(entries), partition_desc, true from dredge.archives where $3 and ${wanted}
     ) everything order by entry->'id' desc limit $4`,
    [tableId, partition ?? null, archived, limit ?? null],
  );
  return entries.reverse();
}

export async function countVersions(db: Queryable, key: PartitionKey): Promise<{ kept: number; expired: number }> {
  const [counts] = await select<{ kept: number; expired: number }>(
    db,
    `select (select count(*) from partition_info where ${IN_PARTITION}) as kept,
            (select count(*) from dredge.timeline where ${IN_PARTITION} and kind = 'version-expiry') as expired`,
    keyOf(key),
  );
  return counts!;
}

/**
 * Packs the oldest `count` expired versions, with the entries that belong to them: what made those versions, and the
 * deletions that came before the oldest expiry that stays.
 */
export async function packOldest(db: Queryable, key: PartitionKey, count: number, lifetime: number): Promise<void> {
  await db.query(
    `with expired as (select id, version from dredge.timeline where ${IN_PARTITION} and kind = 'version-expiry'),
     oldest as (select * from expired order by id limit $3),
     packed as (
       delete from dredge.timeline t where ${IN_PARTITION} and case
         when kind = 'version-expiry' then id in (select id from oldest)
         when kind in ('deletion', 'kept') then id < all (select id from expired except select id from oldest)
         else exists (select from oldest where oldest.version = t.version and oldest.id > t.id)
       end returning *)
     insert into dredge.archives (table_id, partition_desc, expires_at, entries)
     select $1, $2, dredge.now_ms() + $4, jsonb_agg(${AS_JSON} order by id)
     from (select *, (row_number() over (order by id) - 1) / 200 as page from packed) paged group by page`,
    [...keyOf(key), count, lifetime],
  );
}

export function partitionsWithTimeline(db: Queryable, tableId: string): Promise<string[]> {
  return column(db, "select distinct partition_desc from dredge.timeline where table_id = $1 order by 1", [tableId]);
}

/** Drops our rows about a partition that has no version and nothing queued. Its history lasts as long as an archive. */
export async function forgetPartition(db: Queryable, key: PartitionKey, lifetime: number): Promise<void> {
  const unless = (table: string): string => `not exists (select from ${table} where ${IN_PARTITION})`;
  await db.query(
    `with forgotten as (
       delete from dredge.partitions where ${IN_PARTITION}
         and ${["partition_info", "dredge.doomed_files", "dredge.doomed_commits", "dredge.outputs", "dredge.expired_versions", "dredge.held_files"].map(unless).join(" and ")}
       returning 1),
     compactions as (delete from dredge.compactions where ${IN_PARTITION} and version is not null and exists (select from forgotten)),
     sightings as (delete from dredge.sightings where ${IN_PARTITION} and exists (select from forgotten)),
     indexed as (delete from dredge.indexed_partitions where ${IN_PARTITION} and exists (select from forgotten) returning id),
     names as (delete from dredge.file_names where partition_id = any(array(table indexed)))
     update dredge.timeline set expires_at = dredge.now_ms() + $3
     where ${IN_PARTITION} and expires_at is null and exists (select from forgotten)`,
    [...keyOf(key), lifetime],
  );
}

/** Where another job cleans up, no expiry of ours ever drops or packs our rows about the versions that it removed. */
export async function forgetVanishedVersions(db: Queryable, key: PartitionKey, lifetime: number): Promise<void> {
  const vanished = `${IN_PARTITION} and version < (select min(version) from partition_info where ${IN_PARTITION})`;
  await db.query(
    `with compactions as (
       delete from dredge.compactions ours where ${vanished}
         and (select 1 from data_commit_info where ${IN_PARTITION} and commit_id = ours.commit_id) is null)
     update dredge.timeline set expires_at = at + $3 where ${vanished} and expires_at is null`,
    [...keyOf(key), lifetime],
  );
}
