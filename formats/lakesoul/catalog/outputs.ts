/**
 * The record of each output. It is made before the file is written, so an abandoned output is found without a
 * listing. The commit consumes the record and a cleanup claims it, each only if the other has not: one of them wins.
 */
import type { CheckMethod } from "../../../lake/check/types.js";
import { IN_PARTITION, keyOf, type PartitionKey, type Queryable, select } from "../../../lake/database/database.js";
import type { MergeResult } from "../../../lake/merge/merger.js";
import { WORKER_TIMEOUT } from "../../../policy/plan.js";
import type { Task } from "../../../policy/tasks.js";
import { groupBy } from "../../../util/collections.js";

/** A running activity renews its plan's lease several times within this. */
export const LEASE = 30_000;

/** An output's place among the several of one task. */
export interface OutputPiece {
  index: number;
  isLast: boolean;
}

export interface FinishedOutput extends MergeResult {
  path: string;
  task: Task;
  piece?: OutputPiece;
  /** An earlier release does not say. */
  checkedBy?: CheckMethod;
}

export interface ClaimedOutput {
  path: string;
  tablePath: string;
  finished: boolean;
}

export interface MergeAttempt extends PartitionKey {
  commitId: string;
  attemptId: string;
}

export async function recordOutput(
  db: Queryable,
  attempt: MergeAttempt,
  tablePath: string,
  path: string,
): Promise<void> {
  await db.query(
    "insert into dredge.outputs (table_id, partition_desc, commit_id, attempt_id, table_path, path) values ($1, $2, $3, $4, $5, $6)",
    [...keyOf(attempt), attempt.commitId, attempt.attemptId, tablePath, path],
  );
}

/** False when a cleanup has claimed the output meanwhile. */
export async function finishOutput(db: Queryable, output: FinishedOutput): Promise<boolean> {
  const updated = await db.query(
    "update dredge.outputs set result = $2, alive_at = dredge.now_ms() where path = $1 and not claimed",
    [output.path, output],
  );
  return updated.rowCount === 1;
}

/** Skips rows that a commit or a cleanup holds, so that it can neither delay nor deadlock them. */
export async function renewLease(db: Queryable, commitId: string): Promise<void> {
  await db.query(
    `with staged as (
       update dredge.compactions set alive_at = dredge.now_ms() where commit_id in (
         select commit_id from dredge.compactions where commit_id = $1 and version is null for update skip locked))
     update dredge.outputs set alive_at = greatest(alive_at, dredge.now_ms()) where path in (
       select path from dredge.outputs where commit_id = $1 and not claimed for update skip locked)`,
    [commitId],
  );
}

/** Keeps a batch's outputs while the plan's other batches wait for a worker, when nothing renews their lease. */
export async function extendLease(db: Queryable, commitId: string): Promise<void> {
  await db.query(
    `update dredge.outputs set alive_at = dredge.now_ms() + ${WORKER_TIMEOUT + LEASE} where path in (
       select path from dredge.outputs where commit_id = $1 and result is not null and not claimed for update skip locked)`,
    [commitId],
  );
}

/** The outputs of each task that still has all of its own, in the order of their rows. */
export async function finishedOutputs(
  db: Queryable,
  commitId: string,
  attemptIds: string[],
): Promise<FinishedOutput[][]> {
  const rows = await select<{ result: FinishedOutput }>(
    db,
    "select result from dredge.outputs where commit_id = $1 and attempt_id = any($2) and result is not null and not claimed",
    [commitId, attemptIds],
  );
  const outputs = rows.map(({ result }) => result).sort((a, b) => (a.piece?.index ?? 0) - (b.piece?.index ?? 0));
  return [...groupBy(outputs, ({ task }) => `${task.bucket}:${task.from}`).values()].filter((own) => {
    const { piece } = own.at(-1)!;
    return !piece || (piece.isLast && piece.index === own.length - 1);
  });
}

const CLAIM = "update dredge.outputs set claimed = true where";
const CLAIMED = `returning path, table_path as "tablePath", result is not null as finished`;
const LAPSED = `alive_at <= dredge.now_ms() - ${LEASE}`;

/** Those of a plan that has ended, or without one, those whose lease has lapsed. */
export function claimOutputs(db: Queryable, key: PartitionKey, commitId?: string): Promise<ClaimedOutput[]> {
  const which = `(claimed or commit_id = $3 or ($3 is null and ${LAPSED}))`;
  return select(db, `${CLAIM} ${IN_PARTITION} and ${which} ${CLAIMED}`, [...keyOf(key), commitId ?? null]);
}

export function claimOutputsOfDroppedTables(db: Queryable): Promise<ClaimedOutput[]> {
  return select(
    db,
    `${CLAIM} ${LAPSED} and not exists (select from table_info t where t.table_id = outputs.table_id) ${CLAIMED}`,
  );
}

/** Forgets the claimed outputs that are gone, and puts off the next try for the rest. */
export async function settleClaims(db: Queryable, removed: string[], left: string[]): Promise<void> {
  await db.query(
    `with later as (update dredge.outputs set alive_at = dredge.now_ms() + 10 * ${LEASE} where path = any($2))
     delete from dredge.outputs where path = any($1) and claimed`,
    [removed, left],
  );
}

export async function hasRunningMerges(db: Queryable): Promise<boolean> {
  return (await select(db, `select from dredge.outputs where not claimed and not (${LAPSED}) limit 1`)).length > 0;
}
