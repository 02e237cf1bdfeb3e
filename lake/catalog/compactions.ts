/** The rows that make up a compaction of ours. */
import {
  column,
  type Features,
  IN_PARTITION,
  inPartition,
  keyOf,
  literal,
  type PartitionKey,
  type Queryable,
  select,
  textsOf,
} from "./database.js";
import type { FileOp } from "./files.js";
import type { Step } from "./step.js";
import { LEASE } from "./outputs.js";
import { pausedCondition } from "./pauses.js";

export interface CompactionSummary {
  cause: string;
  durationMs: number;
  filesIn: number;
  filesOut: number;
  bytesIn: number;
  bytesOut: number;
}

export interface StagedCompaction {
  commitId: string;
  /** Every live file, new and carried over. */
  files: FileOp[];
  replaced: string[];
  pendingLag?: number;
  summary: CompactionSummary;
}

/** Inserts the commit row ahead of the version, as LakeSoul's writers do: it can be large, and the lock must be short. */
export async function stageCompaction(
  db: Queryable,
  key: PartitionKey,
  features: Features,
  staged: StagedCompaction,
): Promise<void> {
  const domain = features.domain ? ", domain" : "";
  await db.query(
    `with ours as (
       insert into dredge.compactions (table_id, partition_desc, commit_id, replaced, pending_lag, summary)
       values ($1, $2, $3, $4, $5, $6) on conflict do nothing returning commit_id)
     insert into data_commit_info (table_id, partition_desc, commit_id, file_ops, commit_op, committed, timestamp${domain})
     select $1, $2, commit_id, array(select op from json_populate_recordset(null::data_file_op, $7) op),
       'CompactionCommit', true, dredge.now_ms()${domain}
     from ours, (select * from partition_info where ${IN_PARTITION} order by version desc limit 1) head`,
    [
      ...keyOf(key),
      staged.commitId,
      staged.replaced,
      staged.pendingLag ?? null,
      staged.summary,
      JSON.stringify(staged.files),
    ],
  );
}

/** Takes back the staged commit of a plan that has ended, or without one, those whose lease has lapsed. */
export async function unstage(db: Queryable, key: PartitionKey, commitId?: string): Promise<void> {
  await db.query(
    `with claimed as (
       delete from dredge.compactions
       where ${IN_PARTITION} and version is null and (commit_id = $3 or ($3 is null and alive_at <= dredge.now_ms() - ${LEASE}))
       returning commit_id)
     delete from data_commit_info where ${IN_PARTITION} and commit_id in (select commit_id from claimed)`,
    [...keyOf(key), commitId ?? null],
  );
}

export interface LandedCompaction {
  version: number;
  replaced: string[];
  summary: CompactionSummary;
}

export async function findLanded(db: Queryable, commitId: string): Promise<LandedCompaction | undefined> {
  const text = "select version, replaced, summary from dredge.compactions where commit_id = $1 and version is not null";
  return (await select<LandedCompaction>(db, text, [commitId]))[0];
}

export function notPaused({ tableId, partition }: PartitionKey): Step {
  return (require) =>
    `select ${require(`not ${pausedCondition(literal(tableId), literal(partition))}`, "The partition was paused.")}`;
}

export function consumeOutputs(paths: string[]): Step {
  return (require) =>
    `with consumed as (delete from dredge.outputs where path in ${textsOf(paths)} and not claimed returning 1)
     select ${require(`count(*) = ${paths.length}`, "An output was deleted as a leftover.")} from consumed`;
}

/** Holds the staged row against a cleanup, and notes the newest write: the head, unless the head is a compaction of ours. */
export function claimStaged(key: PartitionKey, commitId: string, headVersion: number): Step {
  return (require) =>
    `with newest_write as (
       select coalesce(c.write_version, head.version) as version, head.timestamp - coalesce(c.write_lag, 0) as at
       from (select * from partition_info where ${inPartition(key)} and version = ${headVersion}) head
       left join dredge.compactions c on c.commit_id = head.snapshot[1] and c.version = head.version),
     held as (
       update dredge.compactions set
         write_version = (select version from newest_write),
         write_lag = dredge.now_ms() - coalesce(
           (select timestamp from partition_info where ${inPartition(key)} and version = (select version from newest_write)),
           (select at from newest_write))
       where commit_id = ${literal(commitId)} and version is null returning 1)
     select ${require(`count(*) = 1 and exists (select from data_commit_info where ${inPartition(key)} and commit_id = ${literal(commitId)})`, "The commit was deleted as a leftover.")} from held`;
}

export function listDiscarded(tablePath: string, { partition }: PartitionKey, paths: string[]): Step {
  return () =>
    `delete from discard_compressed_file_info where file_path in ${textsOf(paths)};
     insert into discard_compressed_file_info (file_path, table_path, partition_desc, timestamp, t_date)
     select distinct path, ${literal(tablePath)}, ${literal(partition)}, (select dredge.now_ms()), current_date from ${textsOf(paths)} f (path)
     on conflict do nothing`;
}

/** LakeSoul's own cleanup job would delete a listed file, so one that is live again must leave the list. */
export function unlistDiscarded(paths: string[]): Step {
  return () => `delete from discard_compressed_file_info where file_path in ${textsOf(paths)}`;
}

/** The newest compaction, ours or not, with the first commit of its snapshot. */
export async function newestCompaction(
  db: Queryable,
  key: PartitionKey,
): Promise<{ version: number; commit: string; at: number } | undefined> {
  const [found] = await column<{ version: number; commit: string; at: number }>(
    db,
    `select json_build_object('version', version, 'commit', snapshot[1], 'at', timestamp) from partition_info
     where ${IN_PARTITION} and commit_op = 'CompactionCommit' order by version desc limit 1`,
    keyOf(key),
  );
  return found;
}

/** A commit that no version names may be queued for deletion already. Needs the partition's lock. */
export function stillNamed(key: PartitionKey, commitIds: string[]): Step {
  const unnamed = `select id::uuid from ${textsOf(commitIds)} c (id) except select unnest(snapshot) from partition_info where ${inPartition(key)}`;
  return (require) => `select ${require(`not exists (${unnamed})`, "Its versions have expired.")}`;
}
