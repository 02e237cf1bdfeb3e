/** The durable queue between an expiry and the deleting of its files and commit rows. */
import type { Version } from "../../../policy/retention.js";
import {
  column,
  IN_PARTITION,
  keyOf,
  type PartitionKey,
  type Queryable,
  select,
} from "../../../lake/database/database.js";
import { commitsNamedBy, type NamedFile } from "./reachability.js";

export interface DoomedFile extends NamedFile {
  reason: string;
}

/** The version rows that an expiry has read, and means to remove. */
export interface ExpiringRows {
  versions: Pick<Version, "version" | "writtenBy">[];
  /** How many rows `partition.ttl` had taken out at or before `takenOutBy`. */
  takenOut: number;
  takenOutBy: number;
}

/**
 * Call it under the partition's lock. False if a row is no longer the one that was read, as after a pin, or a drop and
 * a new write with the same number. The transaction must then be rolled back.
 */
export async function expireIntoQueue(
  db: Queryable,
  key: PartitionKey,
  { versions, takenOut, takenOutBy }: ExpiringRows,
  commits: string[],
  files: DoomedFile[],
): Promise<boolean> {
  await db.query("set local dredge.own_commit = 'on'");
  const [removed] = await select<{ versions: number; takenOut: number }>(
    db,
    `with versions as (
       delete from partition_info
       where ${IN_PARTITION} and version = any($3) and (version || ':' || xmin::text in (select unnest($7::text[]))) is true returning 1),
     taken_out as (delete from dredge.expired_versions where ${IN_PARTITION} and expired_at <= $6 returning 1),
     commits as (insert into dredge.doomed_commits select $1, $2, unnest($4::uuid[]) on conflict do nothing),
     marker as (
       update dredge.partitions set emptied_version = null, emptied_snapshot = null where ${IN_PARTITION} and emptied_version = any($3)),
     files as (
       insert into dredge.doomed_files
       select $1, $2, f.* from jsonb_to_recordset($5) f (path text, size bigint, reason text) on conflict do nothing)
     select (select count(*) from versions) as versions, (select count(*) from taken_out) as "takenOut"`,
    [
      ...keyOf(key),
      versions.map(({ version }) => version),
      commits,
      JSON.stringify(files),
      takenOutBy,
      versions.map(({ version, writtenBy }) => `${version}:${writtenBy}`),
    ],
  );
  return removed!.versions === versions.length && removed!.takenOut === takenOut;
}

/**
 * The last step of an expiry's transaction. A writer in the fence may be bringing the expiring files back. Once its
 * lock is free, it has either committed, and the deletion will see its version, or will find the versions gone.
 */
export async function outwaitFence(db: Queryable, key: PartitionKey): Promise<void> {
  await db.query("set local lock_timeout = '200ms'");
  await db.query(
    `select dredge.note_change($1, $2, '{}') from pg_advisory_xact_lock(1685218663, dredge.fence_slot($1, $2))`,
    keyOf(key),
  );
  // A writer whose number is free again must not pass the fence unread.
  await db.query(`delete from dredge.plain_commits where ${IN_PARTITION} and not is_named`, keyOf(key));
}

export function queuedFiles(db: Queryable, key: PartitionKey, after = "", limit?: number): Promise<DoomedFile[]> {
  const text = `select path, size, reason from dredge.doomed_files where ${IN_PARTITION} and path > $3 order by path limit $4`;
  return select(db, text, [...keyOf(key), after, limit ?? null]);
}

/** Returns the paths that were still queued: a rival cleanup may have finished some. */
export function dequeueFiles(db: Queryable, key: PartitionKey, paths: string[]): Promise<string[]> {
  return column(db, `delete from dredge.doomed_files where ${IN_PARTITION} and path = any($3) returning path`, [
    ...keyOf(key),
    paths,
  ]);
}

/** Sets expired files aside, so that they neither hold up the queue nor are forgotten. */
export async function holdFiles(db: Queryable, key: PartitionKey, files: DoomedFile[]): Promise<void> {
  if (!files.length) return;
  await db.query(
    `insert into dredge.held_files
     select $1, $2, f.* from jsonb_to_recordset($3) f (path text, size bigint, reason text) on conflict do nothing`,
    [...keyOf(key), JSON.stringify(files)],
  );
}

export function heldFiles(db: Queryable, key: PartitionKey): Promise<DoomedFile[]> {
  return select(db, `select path, size, reason from dredge.held_files where ${IN_PARTITION}`, keyOf(key));
}

export async function requeueHeld(db: Queryable, key: PartitionKey, paths: string[]): Promise<void> {
  if (!paths.length) return;
  await db.query(
    `with released as (delete from dredge.held_files where ${IN_PARTITION} and path = any($3) returning *)
     insert into dredge.doomed_files select * from released on conflict do nothing`,
    [...keyOf(key), paths],
  );
}

/**
 * Deletes queued commit rows by id, except those that a rollback has named again. They go only after their files:
 * until then such a rollback needs the rows to show which files it has brought back.
 */
export async function deleteQueuedCommits(db: Queryable, key: PartitionKey): Promise<void> {
  await db.query(
    `with dequeued as (
       delete from dredge.doomed_commits
       where ${IN_PARTITION} and not exists (select from dredge.doomed_files where ${IN_PARTITION}) returning commit_id),
     unnamed as (
       select commit_id from dequeued
       except ${commitsNamedBy(IN_PARTITION)}
       except select unnest(snapshot) from dredge.expired_versions where ${IN_PARTITION}),
     compactions as (delete from dredge.compactions where commit_id = any(array(table unnamed))),
     sightings as (delete from dredge.sightings where ${IN_PARTITION} and commit_id = any(array(table unnamed)))
     delete from data_commit_info where ${IN_PARTITION} and commit_id = any(array(table unnamed))`,
    keyOf(key),
  );
}

export async function queuedBytes(db: Queryable): Promise<number> {
  return (await column<number>(db, "select coalesce(sum(size), 0)::bigint from dredge.doomed_files"))[0]!;
}
