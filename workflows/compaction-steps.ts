/** Running one plan, and serving one request, inside a partition's workflow. */
import { CancellationScope, log, sleep, uuid4 } from "@temporalio/workflow";
import type { CommitOrder, Outcome } from "../formats/lakesoul/compaction/commit.js";
import type { Merged, MergeOrder } from "../formats/lakesoul/compaction/merge.js";
import type { Assessment } from "../formats/lakesoul/compaction/plan.js";
import type { CompactRequest, CompactResult } from "../formats/lakesoul/compaction/request.js";
import { describeTask } from "../policy/compaction.js";
import { MAX_TASKS, type Plan } from "../policy/plan.js";
import { SETTINGS } from "../policy/setting-table.js";
import type { Conf } from "../policy/settings.js";
import type { Task } from "../policy/tasks.js";
import { inParallel } from "../util/concurrency.js";
import { counted, formatSize, formatTime, SECOND, sum } from "../util/units.js";
import type { PartitionWorkflowState } from "./partition-state.js";
import { neverStarted, onPool, reasonOf, retryBounded, retryForever } from "./proxies.js";

/** One partition cannot fill a pool's queue ahead of all others. */
const BATCHES_AT_ONCE = 16;
/** Ends a request beside a writer that never stops. Each round climbs a level or more, so it is ample to settle. */
const ROUNDS_A_REQUEST = 12;
/** About an hour. */
const TRIES_TO_COMMIT = 360;

function summarize(tasks: Task[]): string {
  const files = counted(
    sum(tasks, ({ from, to }) => to - from),
    "file",
  );
  if (tasks.length === 1) return `Merge ${describeTask(tasks[0]!)}`;
  return `Merge ${files} into ${tasks.length}, ${formatSize(sum(tasks, ({ bytes }) => bytes))}`;
}

async function mergeBatches(
  state: PartitionWorkflowState,
  plan: Plan,
  order: Omit<MergeOrder, "tasks">,
): Promise<Merged[]> {
  const { batches, pool, cause } = plan;
  const progress = { done: 0, total: batches.length };
  state.show({ state: "compacting", why: `${summarize(batches.flat())}, on the pool ${pool} (${cause}).`, progress });

  const merges = new CancellationScope();
  let hasMoved = false;
  state.onPoolNamed = (named) => {
    if (named === pool || SETTINGS.pool.key in order.conf) return;
    hasMoved = true;
    merges.cancel();
  };
  const merge = async (tasks: Task[]): Promise<Merged> => {
    try {
      return await merges.run(() => onPool(plan, order.tableId, summarize(tasks)).merge({ ...order, tasks }));
    } catch (error) {
      return { attempts: [], outputs: 0, problem: hasMoved || neverStarted(error) ? undefined : reasonOf(error) };
    } finally {
      progress.done++;
    }
  };
  return inParallel(batches, BATCHES_AT_ONCE, merge).finally(() => (state.onPoolNamed = undefined));
}

/** A commit that has to wait, as for a vacuum, gives its slot back. The rests are well within its outputs' lease. */
async function commit(state: PartitionWorkflowState, order: CommitOrder): Promise<Outcome & { after?: Assessment }> {
  for (let tries = 1; ; tries++) {
    const outcome = await retryBounded("Commit").commit(order);
    if (outcome.waiting === undefined) return outcome;
    if (tries === TRIES_TO_COMMIT) {
      const problem = `Found no moment to commit. ${outcome.waiting}`;
      await retryForever("Park").park(state.key, problem);
      return { problem };
    }
    state.show({ why: `Waiting to commit. ${outcome.waiting}` });
    await sleep(Math.min(10, tries) * SECOND, { summary: "Wait to commit" });
  }
}

/** Merges the plan's batches on its pool, then makes one commit of whatever was merged. */
export async function runPlan(
  state: PartitionWorkflowState,
  plan: Plan,
  conf: Conf = {},
): Promise<Outcome & { after?: Assessment }> {
  const { key } = state;
  const { basis, cause } = plan;
  const commitId = uuid4();
  const startedAt = Date.now();
  const hasOtherBatches = plan.batches.length > 1;
  const merged = await mergeBatches(state, plan, { ...key, commitId, basis, conf, hasOtherBatches });
  try {
    const outcome = await commit(state, {
      ...key,
      commitId,
      basis,
      cause,
      conf,
      durationMs: Date.now() - startedAt,
      attempts: merged.flatMap(({ attempts }) => attempts),
      outputs: sum(merged, ({ outputs }) => outputs),
      problem: merged.find(({ problem }) => problem)?.problem,
    });
    if (outcome.compaction) state.status.lastCompaction = { ...outcome.compaction, at: formatTime(Date.now()) };
    return outcome;
  } catch (error) {
    // The outcome is unknown, so nothing is deleted here. The cleanup finds the outputs if no commit consumed them.
    const problem = `The commit failed: ${reasonOf(error)}`;
    await retryForever("Park").park(key, problem);
    return { problem };
  }
}

/** Compacts until nothing more is due, or in a rewrite, until none of the files that it first saw is live. */
async function compactAsAsked(state: PartitionWorkflowState, request: CompactRequest): Promise<CompactResult> {
  const result: CompactResult = { compactions: [] };
  let { full } = request;
  let rewriteOf: number | undefined;
  try {
    for (let round = 1; round <= ROUNDS_A_REQUEST; round++) {
      const { plan, conf, undo } = await retryBounded("Plan").planRequest(state.key, { ...request, full, rewriteOf });
      if (undo) await retryBounded("Undo for a late DELETE").undo(state.key);
      else if (!plan) return { ...result, problem: undefined };
      else {
        if (request.rewrite) rewriteOf ??= plan.basis.version;
        const { compaction, conflict, problem } = await runPlan(state, plan, conf);
        result.problem = problem ?? conflict;
        if (compaction) result.compactions.push(compaction);
        if (problem) break;
        if (conflict) await sleep(100 * round, { summary: "Plan again" });
        else if (plan.batches.flat().length < MAX_TASKS) full = false;
      }
    }
  } catch (error) {
    result.problem = reasonOf(error);
  }
  return result;
}

export async function serveRequest(state: PartitionWorkflowState): Promise<void> {
  const { request, reply } = state.takeRequest();
  const result = await compactAsAsked(state, request);
  if (reply) reply(result);
  else if (result.problem) log.warn(`The compact signal failed: ${result.problem}`);
  state.inspectAgain();
}
