/** The activities: thin wrappers that heartbeat, and that tell Temporal which failures are worth a retry. */
import { ApplicationFailure, Context } from "@temporalio/activity";
import type { Control, Dependencies } from "../formats/dependencies.js";
import { requestInspection } from "../formats/lakesoul/catalog/changes.js";
import { retryAtOnce } from "../formats/lakesoul/catalog/partition-state.js";
import { findTable } from "../formats/lakesoul/catalog/tables.js";
import { cleanIfDue } from "../formats/lakesoul/cleanup/clean.js";
import { deleteLeftovers } from "../formats/lakesoul/cleanup/delete-leftovers.js";
import { tidyUp } from "../formats/lakesoul/cleanup/tidy.js";
import { type CommitOrder, concludePlan, type Outcome, park } from "../formats/lakesoul/compaction/commit.js";
import { mergeBatch, type Merged, type MergeOrder } from "../formats/lakesoul/compaction/merge.js";
import {
  type Assessment,
  assessPartition,
  type CompactRequest,
  planRequest,
  type RequestedPlan,
} from "../formats/lakesoul/compaction/plan.js";
import { sealIfDue } from "../formats/lakesoul/compaction/seal.js";
import { undoIfDue } from "../formats/lakesoul/compaction/undo.js";
import { addressOf } from "../formats/lakesoul/discovery/find-work.js";
import {
  type ExpiryScope,
  inspectChangedTables,
  signalDue,
  type Signaller,
} from "../formats/lakesoul/discovery/signal-due.js";
import { loadContext } from "../formats/lakesoul/table-context.js";
import type { PartitionKey } from "../lake/database/database.js";
import { pause, resume } from "../lake/database/pauses.js";
import type { PartitionAddress, PartitionName } from "../policy/address.js";
import { messageOf, PermanentError } from "../util/errors.js";

export interface MergeActivities {
  merge(order: MergeOrder): Promise<Merged>;
}

/** Running workflows call these by name, so the names are fixed: `assess` looks, and `sweep` deletes leftovers. */
export interface ControlActivities {
  locate(name: PartitionName): Promise<PartitionAddress>;
  assess(key: PartitionKey): Promise<Assessment>;
  planRequest(key: PartitionKey, request: CompactRequest): Promise<RequestedPlan>;
  /** Also looks at the partition again, which saves an activity on every compaction. */
  commit(order: CommitOrder): Promise<Outcome & { after?: Assessment }>;
  undo(key: PartitionKey): Promise<void>;
  clean(key: PartitionKey): Promise<void>;
  sweep(key: PartitionKey): Promise<void>;
  park(key: PartitionKey, reason: string): Promise<void>;
  setPaused(key: PartitionKey, paused: boolean): Promise<void>;
  reweighChangedTables(scope: ExpiryScope): Promise<{ tables: number; more: boolean }>;
  signalDue(scope: ExpiryScope, after?: PartitionKey): Promise<{ signalled: number; next?: PartitionKey }>;
  tidyUp(): Promise<void>;
}

const HEARTBEAT_EVERY = 2000;
const TRIES_TO_INSPECT = 4;

/** `stop` ends the work at once, as when a worker has drained for long enough. */
export async function supervise<T>(
  { log, count }: Pick<Dependencies, "log" | "count">,
  stop: AbortSignal,
  work: (control: Control) => Promise<T>,
): Promise<T> {
  const context = Context.current();
  // Not AbortSignal.any, which in Node 20 holds on to every activity for as long as `stop` lives.
  const cancelled = new AbortController();
  const { signal } = cancelled;
  const cancel = (): void => cancelled.abort(new Error("The activity was cancelled, or its worker is stopping."));
  for (const source of [context.cancellationSignal, stop]) source.addEventListener("abort", cancel);
  let progress: unknown;
  const timer = setInterval(() => context.heartbeat(progress), HEARTBEAT_EVERY);
  try {
    return await work({ signal, report: (latest) => (progress = latest) });
  } catch (error) {
    const reason = messageOf(error);
    if (error instanceof PermanentError) throw ApplicationFailure.nonRetryable(reason, "Refusal");
    if (!signal.aborted) {
      const { activityType, attempt, workflowExecution } = context.info;
      count("failures");
      log.warn({ workflow: workflowExecution?.workflowId, attempt, reason }, `${activityType} failed`);
      log.debug(error);
    }
    // Only the message: the error itself may carry a connection's settings into the workflow's history.
    throw ApplicationFailure.retryable(reason);
  } finally {
    clearInterval(timer);
    stop.removeEventListener("abort", cancel);
  }
}

export function createMergeActivities(deps: Dependencies, stop: AbortSignal): MergeActivities {
  return { merge: (order) => supervise(deps, stop, (control) => mergeBatch(deps, order, control)) };
}

export function createControlActivities(
  deps: Dependencies,
  stop: AbortSignal,
  signaller: Signaller,
): ControlActivities {
  const { postgres, layers } = deps;
  const run = <T>(work: (control: Control) => Promise<T>): Promise<T> =>
    supervise(deps, stop, (control) => work({ ...control, yields: true }));
  return {
    locate: ({ table, partition }) => run(async () => addressOf(await findTable(postgres, table), partition)),
    // Sealing is part of the look, so that a workflow whose code is still that of 0.1 has it done too.
    assess: (key) =>
      run(async (control) => {
        try {
          await sealIfDue(deps, key, control);
          return await assessPartition(deps, key);
        } catch (error) {
          // It is retried for ever, so the reason must come on show. While the database is away, that fails too.
          const isLasting = error instanceof PermanentError || Context.current().info.attempt >= TRIES_TO_INSPECT;
          if (!isLasting || control.signal?.aborted) throw error;
          // The database may have come back just now.
          const assessment = await assessPartition(deps, key).catch(() => assessPartition(deps, key, error));
          const workflow = Context.current().info.workflowExecution?.workflowId;
          if (assessment.state === "parked") deps.log.error({ workflow, reason: assessment.why }, "parked");
          return assessment;
        }
      }),
    planRequest: (key, request) => run(() => planRequest(deps, key, request)),
    commit: (order) =>
      run(async (control) => {
        const outcome = await concludePlan(deps, order, control);
        return outcome.waiting ? outcome : { ...outcome, after: await assessPartition(deps, order) };
      }),
    undo: (key) => run((control) => undoIfDue(deps, key, control)),
    clean: (key) => run((control) => cleanIfDue(deps, key, control)),
    sweep: (key) => run(async () => void (await deleteLeftovers(deps, key))),
    park: (key, reason) =>
      run(async () => {
        const context = await loadContext(postgres, layers, key.tableId);
        if (context) await park(deps, key, context.label, reason);
      }),
    setPaused: (key, paused) =>
      run(async () => {
        if (paused) return void (await pause(postgres, key));
        await resume(postgres, key);
        await retryAtOnce(postgres, key.tableId);
        await requestInspection(postgres, key.tableId);
      }),
    reweighChangedTables: (scope) => run((control) => inspectChangedTables(deps, scope, control)),
    signalDue: (scope, after) => run(() => signalDue(deps, signaller, scope, after)),
    tidyUp: () => run(() => tidyUp(deps)),
  };
}
