/** The rows that make up a compaction of ours. */
import {
  column,
  IN_PARTITION,
  inPartition,
  keyOf,
  literal,
  type PartitionKey,
  type Queryable,
  select,
  type Statement,
  textsOf,
} from "../../../lake/database/database.js";
import type { Features } from "../../../lake/database/features.js";
import { OWN_SCHEMA } from "../../../lake/database/own-schema.js";
import { pausedCondition } from "../../../lake/database/pauses.js";
import type { FileOp } from "./files.js";
import { LEASE } from "./outputs.js";
import { commitsNamedBy } from "./reachability.js";
import { trueTimeOf } from "./snapshots.js";
import type { EntryDetails } from "./timeline.js";

export interface CompactionSummary extends Pick<EntryDetails, "check" | "droppedColumns"> {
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
  unerasedLag?: number;
  /** The version that was inspected, and how long before its stamp the partition was last written. */
  lastWrite?: { version: number; lag: number };
  summary: Partial<CompactionSummary>;
}

/** Inserts the commit row ahead of the version, as LakeSoul's writers do: it can be large, and the lock must be short. */
export async function stageCompaction(
  db: Queryable,
  key: PartitionKey,
  features: Features,
  staged: StagedCompaction,
): Promise<void> {
  await db.query(
    `with ours as (
       insert into dredge.compactions (table_id, partition_desc, commit_id, replaced, pending_lag, summary, write_version, write_lag, unerased_lag)
       values ($1, $2, $3, $4, $5, $6, $8, $9, $10) on conflict do nothing returning commit_id)
     insert into data_commit_info (table_id, partition_desc, commit_id, file_ops, commit_op, committed, timestamp${features.domain ? ", domain" : ""})
     select $1, $2, commit_id, array(select op from json_populate_recordset(null::data_file_op, $7) op),
       'CompactionCommit', true, dredge.now_ms()${features.domain ? ", extras ->> 'domain'" : ""}
     from ours, dredge.newest_of($1, $2)`,
    [
      ...keyOf(key),
      staged.commitId,
      staged.replaced,
      staged.pendingLag ?? null,
      staged.summary,
      JSON.stringify(staged.files),
      staged.lastWrite?.version ?? null,
      staged.lastWrite?.lag ?? 0,
      staged.unerasedLag ?? null,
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

export function notPaused({ tableId, partition }: PartitionKey): Statement {
  return (require) =>
    `select ${require(`not ${pausedCondition(literal(tableId), literal(partition))}`, "The partition was paused.")}`;
}

export function consumeOutputs(paths: string[]): Statement {
  return (require) =>
    `with consumed as (delete from dredge.outputs where path in ${textsOf(paths)} and not claimed returning 1)
     select ${require(`count(*) = ${paths.length}`, "An output was deleted as a leftover.")} from consumed`;
}

/** Holds the staged row against a cleanup. */
export function claimStaged(key: PartitionKey, commitId: string): Statement {
  const hasRow = `exists (select from data_commit_info where ${inPartition(key)} and commit_id = ${literal(commitId)})`;
  return (require) =>
    `with held as (
       update dredge.compactions set alive_at = dredge.now_ms() where commit_id = ${literal(commitId)} and version is null returning 1)
     select ${require(`count(*) = 1 and ${hasRow}`, "The commit was deleted as a leftover.")} from held`;
}

export function listDiscarded(tablePath: string, { partition }: PartitionKey, paths: string[]): Statement {
  return () =>
    `delete from discard_compressed_file_info where file_path in ${textsOf(paths)};
     insert into discard_compressed_file_info (file_path, table_path, partition_desc, timestamp, t_date)
     select distinct path, ${literal(tablePath)}, ${literal(partition)}, (select dredge.now_ms()), current_date from ${textsOf(paths)} f (path)
     on conflict do nothing`;
}

/** LakeSoul's own cleanup job would delete a listed file, so one that is live again must leave the list. */
export function unlistDiscarded(paths: string[]): Statement {
  return () => `delete from discard_compressed_file_info where file_path in ${textsOf(paths)}`;
}

export async function endsInCompaction(db: Queryable, key: PartitionKey): Promise<boolean> {
  const text = `select commit_op from partition_info where ${IN_PARTITION} order by version desc limit 1`;
  return (await column<string>(db, text, keyOf(key)))[0] === "CompactionCommit";
}

/** The newest compaction, ours or not, with the first commit of its snapshot. */
export async function newestCompaction(
  db: Queryable,
  key: PartitionKey,
): Promise<{ version: number; commit: string; at: number } | undefined> {
  const [found] = await column<{ version: number; commit: string; at: number }>(
    db,
    `select json_build_object('version', version, 'commit', snapshot[1], 'at', ${trueTimeOf("v", OWN_SCHEMA)}) from partition_info v
     where ${IN_PARTITION} and commit_op = 'CompactionCommit' order by version desc limit 1`,
    keyOf(key),
  );
  return found;
}

/** A commit that no version names may be queued for deletion already. Needs the partition's lock. */
export function stillNamed(key: PartitionKey, commitIds: string[]): Statement {
  const unnamed = `select id::uuid from ${textsOf(commitIds)} c (id) except ${commitsNamedBy(inPartition(key))}`;
  return (require) => `select ${require(`not exists (${unnamed})`, "Its versions have expired.")}`;
}
