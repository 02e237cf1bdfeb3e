/** What a partition's workflow is told: a bounded summary, and the plan if one is due. */
import type { PartitionKey } from "../../../lake/database/database.js";
import { chooseMerges, type LevelSummary, summarizeLevels, type Trigger } from "../../../policy/compaction.js";
import { causeOf, type MaintenanceState } from "../../../policy/next-step.js";
import { withOldFoldersEmptied } from "../../../policy/old-folders.js";
import { batchTasks, type Plan, priorityOf } from "../../../policy/plan.js";
import { SETTINGS } from "../../../policy/setting-table.js";
import type { Conf } from "../../../policy/settings.js";
import { PermanentError } from "../../../util/errors.js";
import { formatTime } from "../../../util/units.js";
import type { Dependencies } from "../../dependencies.js";
import { recordInspections, updatePartitionState } from "../catalog/partition-state.js";
import { basisOf, stillHolds } from "../catalog/snapshots.js";
import { forgetPartition } from "../catalog/timeline.js";
import { failedInspection, type Inspection, inspectPartition, summaryOf } from "../discovery/inspect.js";
import { loadContext, type TableContext } from "../table-context.js";
import type { CompactRequest } from "./request.js";
import { pathsLiveIn, planRewrite } from "./rewrite.js";

export interface Assessment {
  state: MaintenanceState;
  why: string;
  cleanup: string;
  version?: number;
  levels: LevelSummary[];
  triggers: Trigger[];
  /** Work that is due now. */
  undo: boolean;
  plan?: Plan;
  clean: boolean;
  sweep: boolean;
  /** Milliseconds until more is due with no further commit. Relative, since only the database's clock counts. */
  wakeIn?: number;
}

export interface RequestedPlan {
  plan?: Plan;
  /** The settings to run it under. */
  conf: Conf;
  /** A late DELETE must take effect first. */
  undo: boolean;
}

const GONE: Assessment = {
  state: "gone",
  why: "The table has been dropped.",
  cleanup: "Nothing is left to clean.",
  levels: [],
  triggers: [],
  undo: false,
  clean: false,
  sweep: false,
};

function planOf(
  context: TableContext,
  { head, layout, choice, partitionState }: Inspection,
  full = false,
): Plan | undefined {
  const { values } = context.settings;
  const { tasks, triggers } = full
    ? withOldFoldersEmptied(chooseMerges(layout, values, context.lake.now, true), layout, values)
    : choice;
  if (!head || !tasks.length) return undefined;
  return {
    basis: basisOf(head),
    cause: full ? "a full compaction was asked for" : causeOf(choice),
    urgency: Math.max(...triggers.map(({ score }) => score)),
    pool: values.pool,
    priority: priorityOf(tasks, Math.max(0, context.lake.now - (partitionState.due_since ?? Infinity))),
    batches: batchTasks(tasks),
  };
}

/** What a request would run. It overrides the compaction hours and parking, but not a pause or an order to keep off. */
export function planFor(
  context: TableContext,
  inspection: Inspection,
  { full, rewrite, planned, conf = {} }: CompactRequest,
  oldPaths?: Set<string>,
): RequestedPlan {
  const { paused, saved_plan: saved } = inspection.partitionState;
  const obstacle =
    context.blocked.all?.message ??
    inspection.blocker?.message ??
    inspection.damage ??
    (paused && `Someone paused ${paused}. Run "dredge resume" first.`);
  if (obstacle) throw new PermanentError(obstacle, "blocked");
  const undo = inspection.undo !== undefined;
  if (rewrite) return { plan: planRewrite(context, inspection, oldPaths), conf, undo };
  if (!planned) return { plan: planOf(context, inspection, full), conf, undo };
  const holds = saved && stillHolds(saved.plan.basis, inspection.head);
  const plan = holds ? { ...saved.plan, pool: context.settings.values.pool } : undefined;
  return { plan, conf: { ...saved?.conf, ...conf }, undo };
}

export function describeCleanup({ blocked, settings, lake }: TableContext, inspection: Inspection): string {
  const { partitionState, retention } = inspection;
  if (blocked.cleanup) return `Nothing is deleted. ${blocked.cleanup.message}`;
  if (partitionState.paused) return `Nothing is deleted while ${partitionState.paused} is paused.`;
  if (inspection.damage) return "Nothing is deleted while the partition is damaged.";
  if (partitionState.clean_problem) return `The last cleanup failed. ${partitionState.clean_problem}`;
  const dueAt = inspection.cleanupDueAt;
  const forHive = partitionState.hasHeld
    ? ` Expired files stay for Hive until ${SETTINGS.keepsHive.key} is false.`
    : "";
  const isPinned = settings.values.partitionTtl !== undefined && inspection.versions.some(({ pinned }) => pinned);
  const remarks = forHive + (isPinned ? " A pinned version keeps partition.ttl from removing it." : "");
  if (dueAt === undefined) return `No version is waiting to expire.${remarks}`;
  const what = partitionState.hasQueue
    ? "Queued files are deleted"
    : dueAt === retention.emptyAt
      ? "partition.ttl removes it"
      : "Old versions expire";
  const when = dueAt <= lake.now ? "now" : `at ${formatTime(dueAt)}`;
  return settings.values.cleans
    ? `${what} ${when}.${remarks}`
    : `${what} ${when}, but only by "dredge clean": ${SETTINGS.cleans.key} is false.${remarks}`;
}

async function keepSavedPlanFresh(
  { postgres }: Dependencies,
  context: TableContext,
  inspection: Inspection,
): Promise<void> {
  const { key, head, step, partitionState } = inspection;
  const saved = partitionState.saved_plan;
  const holds = saved !== undefined && stillHolds(saved.plan.basis, head);
  if (holds && (saved.requested || saved.plan.basis.version === head.version)) return;
  const plan = step.action === "save-plan" ? planOf(context, inspection) : undefined;
  if (plan) await updatePartitionState(postgres, key, { saved_plan: { plan, requested: false, conf: {} } });
  else if (saved && !holds) await updatePartitionState(postgres, key, { saved_plan: null });
}

/** With `failure`, the partition is not read, but parked with that reason. */
export async function assessPartition(deps: Dependencies, key: PartitionKey, failure?: unknown): Promise<Assessment> {
  const { postgres, layers } = deps;
  const context = await loadContext(postgres, layers, key.tableId);
  if (!context) return GONE;
  const inspection = failure
    ? failedInspection(context, key, failure)
    : await inspectPartition(postgres, context, key.partition);
  const { head, step, cleanAt = Infinity, leftoversAt = Infinity, wakeAt } = inspection;
  const { now } = context.lake;

  await recordInspections(postgres, key.tableId, [summaryOf(context, inspection)]);
  await keepSavedPlanFresh(deps, context, inspection);
  if (!head) await forgetPartition(postgres, key, context.settings.values.archiveLifetime);
  return {
    state: step.state,
    why: step.why,
    cleanup: describeCleanup(context, inspection),
    version: head?.version,
    levels: summarizeLevels(inspection.layout),
    triggers: inspection.choice.triggers,
    undo: inspection.undo !== undefined,
    plan: step.action === "compact" ? planOf(context, inspection) : undefined,
    clean: cleanAt <= now,
    sweep: leftoversAt <= now,
    wakeIn: wakeAt === undefined ? undefined : Math.max(0, wakeAt - now),
  };
}

export async function planRequest(
  { postgres, layers }: Dependencies,
  key: PartitionKey,
  request: CompactRequest,
): Promise<RequestedPlan> {
  const context = await loadContext(postgres, layers, key.tableId, request.conf);
  if (!context) throw new PermanentError(GONE.why);
  const oldPaths = await pathsLiveIn(postgres, key, request.rewriteOf);
  return planFor(context, await inspectPartition(postgres, context, key.partition), request, oldPaths);
}
