/**
 * Makes a plan's outputs part of the table. That is right only while the snapshot that the plan read is still a prefix
 * of the newest and no later commit deletes anything: the new snapshot is then our commit, followed by the later ones.
 */
import { databaseNow, type PartitionKey } from "../../../lake/database/database.js";
import { canonicalPath } from "../../../lake/paths.js";
import { IS_A_COPY } from "../../../policy/blockers.js";
import { parkedFor } from "../../../policy/next-step.js";
import { type Basis, MAX_TASKS } from "../../../policy/plan.js";
import type { Conf } from "../../../policy/settings.js";
import { sum } from "../../../util/units.js";
import type { Control, Dependencies } from "../../dependencies.js";
import {
  claimStaged,
  consumeOutputs,
  findLanded,
  listDiscarded,
  notPaused,
  stageCompaction,
} from "../catalog/compactions.js";
import { bucketsOf, type FileOp, holdsDelete, type LiveFile, oldCompactionOf, replay } from "../catalog/files.js";
import type { Verdict } from "../catalog/guard.js";
import { type FinishedOutput, finishedOutputs, renewLease } from "../catalog/outputs.js";
import { countParking, unpark, updatePartitionState } from "../catalog/partition-state.js";
import { readCommits, startsWith, stillHolds } from "../catalog/snapshots.js";
import { forgetVanishedVersions } from "../catalog/timeline.js";
import { deleteLeftovers } from "../cleanup/delete-leftovers.js";
import { type Inspection, inspectPartition, lagsOf } from "../discovery/inspect.js";
import { loadContext, type TableContext } from "../table-context.js";
import { findFaultyFiles } from "../verification/files.js";
import { withLease } from "./lease.js";
import type { Merged } from "./merge.js";
import { remarksOn } from "./remarks.js";
import type { Compaction } from "./request.js";

export interface CommitOrder extends PartitionKey, Merged {
  /** Fixed before the first attempt, so that a retry finds its own commit. */
  commitId: string;
  basis: Basis;
  cause: string;
  durationMs: number;
  conf: Conf;
}

export interface Outcome {
  compaction?: Compaction;
  /** Why nothing was committed, when planning again may help. */
  conflict?: string;
  /** Why some or all buckets could not be merged. The partition is parked with it. */
  problem?: string;
  /** Why the commit must wait. The plan has not ended: call again within its lease. */
  waiting?: string;
}

const OVERTAKEN = "A delete, update, rollback or another compaction landed during the merge.";
const OVERTAKEN_VERDICT = { refused: OVERTAKEN, isOvertaken: true };

/** Each task's outputs take the place of its inputs. */
function splice(buckets: Map<number, LiveFile[]>, tasks: FinishedOutput[][]): { files: FileOp[]; replaced: FileOp[] } {
  const entries = new Map([...buckets].map(([bucket, files]) => [bucket, files.map(({ entry }) => entry)]));
  const replaced = tasks
    .toSorted((a, b) => b[0]!.task.from - a[0]!.task.from)
    .flatMap((outputs) => {
      const { bucket, from, to } = outputs[0]!.task;
      const added = outputs.map(({ path, bytes, columns }) => ({
        path,
        file_op: "add",
        size: bytes,
        file_exist_cols: columns.join(","),
      }));
      return entries.get(bucket)!.splice(from, to - from, ...added);
    });
  return { files: [...entries].sort(([a], [b]) => a - b).flatMap(([, files]) => files), replaced };
}

async function commitOutputs(
  deps: Dependencies,
  context: TableContext,
  inspection: Inspection,
  order: CommitOrder,
  control: Control,
): Promise<Verdict> {
  const { postgres, guard } = deps;
  const { table, lake } = context;
  const { commitId, basis } = order;
  const tasks = await finishedOutputs(postgres, commitId, order.attempts);
  if (tasks.length !== order.outputs) return { refused: "An output was deleted as a leftover." };
  const outputs = tasks.flat();

  const read = inspection.head!.commits.slice(0, basis.commits);
  const { files, replaced } = splice(bucketsOf(table, replay(read).live), tasks);
  // policy/old-folders.ts says why. A plan that was cut short at its limit leaves the rest to the next, which is due at once.
  const atRisk = tasks.length < MAX_TASKS && files.find(({ path }) => oldCompactionOf(path, table.path) !== undefined);
  if (atRisk) return { refused: `${atRisk.path} would stay live in a folder that LakeSoul's compaction may delete.` };
  const live = new Set(files.map(({ path }) => canonicalPath(path)));
  const discarded = replaced.map(({ path }) => path).filter((path) => !live.has(canonicalPath(path)));
  const summary = {
    cause: order.cause,
    durationMs: order.durationMs,
    filesIn: replaced.length,
    filesOut: outputs.length,
    bytesIn: sum(tasks, ([first]) => first!.task.bytes),
    bytesOut: sum(outputs, ({ bytes }) => bytes),
    ...remarksOn(outputs),
  };
  await stageCompaction(postgres, order, lake.features, {
    commitId,
    files,
    replaced: read.map(({ id }) => id),
    summary,
    ...lagsOf(context, inspection),
  });

  const harmless = new Set(inspection.head!.snapshot.slice(basis.commits));
  return guard.change(
    order,
    async ({ version, snapshot }) => {
      if (version < 0) return { refused: "The partition was dropped." };
      if (!startsWith(snapshot, basis)) return OVERTAKEN_VERDICT;
      const later = snapshot.slice(basis.commits);
      const unread = later.filter((id) => !harmless.has(id));
      if (unread.length && (await readCommits(postgres, order, unread)).some(holdsDelete)) return OVERTAKEN_VERDICT;
      for (const id of unread) harmless.add(id);
      return {
        action: "commit",
        snapshot: [commitId, ...later],
        entry: { kind: "compaction", details: summary },
        lastCheck: async () => {
          const [fault] = await findFaultyFiles(
            deps.store,
            outputs.map(({ path, bytes }) => ({ path, size: bytes })),
          );
          return fault && `An output did not stay whole, so it is merged again. ${fault}`;
        },
        steps: [
          notPaused(order),
          claimStaged(order, commitId),
          consumeOutputs(outputs.map(({ path }) => path)),
          ...(lake.features.discards ? [listDiscarded(table.path, order, discarded)] : []),
        ],
      };
    },
    {
      signal: control.signal,
      yields: control.yields,
      onWait: async (reason) => {
        control.report?.({ waiting: reason });
        deps.log.info({ table: context.label, partition: order.partition, reason }, "waiting to commit");
        await updatePartitionState(postgres, order, { commit_wait: reason });
      },
    },
  );
}

export async function park(
  { postgres, log, count }: Dependencies,
  key: PartitionKey,
  table: string,
  reason: string,
): Promise<void> {
  const times = await countParking(postgres, key);
  const retryAt = (await databaseNow(postgres)) + parkedFor(times);
  await updatePartitionState(postgres, key, {
    parked_reason: reason,
    parked_count: times,
    retry_at: retryAt,
    commit_wait: null,
  });
  count("failures");
  log.error({ table, partition: key.partition, reason }, "parked");
}

/** Ends a plan, whichever way: commits what was merged, removes what is left over, and parks for what failed. */
export async function concludePlan(deps: Dependencies, order: CommitOrder, control: Control): Promise<Outcome> {
  const { postgres, log, count } = deps;
  const context = await loadContext(postgres, deps.layers, order.tableId, order.conf);
  const where = { table: context?.label, partition: order.partition };
  if (context?.lake.isCopy) return { problem: IS_A_COPY };
  let conflict = context ? context.blocked.all?.message : "The table has been dropped.";
  if (context && !conflict) {
    const inspection = await inspectPartition(postgres, context, order.partition);
    if (!stillHolds(order.basis, inspection.head)) conflict = OVERTAKEN;
    else if (order.outputs) {
      const verdict = await withLease(deps, order.commitId, () =>
        commitOutputs(deps, context, inspection, order, control),
      );
      // A bucket that failed may be the reason, and planning again would not fix that.
      if ("refused" in verdict && (!order.problem || verdict.isOvertaken)) conflict = verdict.refused;
      if ("waiting" in verdict) {
        await renewLease(postgres, order.commitId);
        await updatePartitionState(postgres, order, { commit_wait: verdict.waiting });
        return { waiting: verdict.waiting };
      }
    } else if (!order.problem) conflict = `No worker of the pool ${context.settings.values.pool} took the merges.`;
  }

  await deleteLeftovers(deps, order, order.commitId);
  // Asked last, when nothing can land any more: what looked like a rival may have been an earlier attempt at this.
  const landed = await findLanded(postgres, order.commitId);
  if (conflict && !landed) {
    count("conflicts");
    log.info({ ...where, reason: conflict }, "committed nothing");
    await updatePartitionState(postgres, order, { commit_wait: null });
    return { conflict };
  }

  const compaction = landed && { version: landed.version, ...landed.summary };
  if (compaction) {
    count("compactions");
    count("rewrittenBytes", compaction.bytesOut);
    log.info({ ...where, ...compaction }, "compacted");
  }
  const settings = context?.settings.values;
  if (settings && !settings.cleans) await forgetVanishedVersions(postgres, order, settings.archiveLifetime);
  if (order.problem) await park(deps, order, context?.label ?? order.tableId, order.problem);
  else await unpark(postgres, order);
  return { compaction, problem: order.problem };
}
