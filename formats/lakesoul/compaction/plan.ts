/** What a partition's workflow is told: a bounded summary, and the plan if one is due. */
import { chooseMerges, type LevelSummary, summarizeLevels, type Trigger } from "../../../policy/compaction.js";
import { causeOf, type PartitionState } from "../../../policy/next-step.js";
import { withOldFoldersEmptied } from "../../../policy/old-folders.js";
import { batchTasks, type Plan, priorityOf } from "../../../policy/plan.js";
import { formatTime } from "../../../util/units.js";
import { SETTINGS } from "../../../policy/setting-table.js";
import type { PartitionKey } from "../../../lake/database/database.js";
import { writeConclusions, writeNotes } from "../catalog/partition-state.js";
import { basisOf, stillHolds } from "../catalog/snapshots.js";
import { forgetPartition } from "../catalog/timeline.js";
import { pathsLiveIn, planRewrite } from "./rewrite.js";
import type { Parts } from "../../dependencies.js";
import { Refusal } from "../../../util/errors.js";
import { type Conf, loadContext, type TableContext } from "../table-context.js";
import { conclusionOf, failedLook, type Look, lookAtPartition } from "../discovery/inspect.js";

export interface Outlook {
  state: PartitionState;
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

export interface CompactRequest {
  /** Merge every bucket into one file, whatever is due. */
  full?: boolean;
  /** Replace every live file, a bucket's lone one too. */
  rewrite?: boolean;
  /** In the later rounds of a rewrite: the version whose files it replaces. Those written since are left alone. */
  rewriteOf?: number;
  /** Run the saved plan, if it still holds. */
  planned?: boolean;
  conf?: Conf;
}

export interface RequestedPlan {
  plan?: Plan;
  /** The settings to run it under. */
  conf: Conf;
  /** A late DELETE must take effect first. */
  undo: boolean;
}

const GONE: Outlook = {
  state: "gone",
  why: "The table has been dropped.",
  cleanup: "Nothing is left to clean.",
  levels: [],
  triggers: [],
  undo: false,
  clean: false,
  sweep: false,
};

function planOf(context: TableContext, { head, layout, choice, notes }: Look, full = false): Plan | undefined {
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
    priority: priorityOf(tasks, Math.max(0, context.lake.now - (notes.due_since ?? Infinity))),
    batches: batchTasks(tasks),
  };
}

/** What a request would run. It overrides windows and parking, but not a pause or an order to keep off. */
export function planFor(
  context: TableContext,
  look: Look,
  { full, rewrite, planned, conf = {} }: CompactRequest,
  oldPaths?: Set<string>,
): RequestedPlan {
  const { paused, saved_plan: saved } = look.notes;
  const refusal =
    context.off ?? look.broken ?? look.damage ?? (paused && `Someone paused ${paused}. Run "dredge resume" first.`);
  if (refusal) throw new Refusal(refusal);
  const undo = look.undo !== undefined;
  if (rewrite) return { plan: planRewrite(context, look, oldPaths), conf, undo };
  if (!planned) return { plan: planOf(context, look, full), conf, undo };
  const holds = saved && stillHolds(saved.plan.basis, look.head);
  const plan = holds ? { ...saved.plan, pool: context.settings.values.pool } : undefined;
  return { plan, conf: { ...saved?.conf, ...conf }, undo };
}

export function describeCleanup({ uncleanable, settings, lake }: TableContext, look: Look): string {
  const { notes, retention } = look;
  if (uncleanable) return `Nothing is deleted. ${uncleanable.reason}`;
  if (notes.paused) return `Nothing is deleted while ${notes.paused} is paused.`;
  if (look.damage) return "Nothing is deleted while the partition is damaged.";
  if (notes.clean_problem) return `The last cleanup failed. ${notes.clean_problem}`;
  const dueAt = look.cleanupDueAt;
  const forHive = notes.hasHeld ? ` Expired files stay for Hive until ${SETTINGS.keepsHive.key} is false.` : "";
  const isPinned = settings.values.partitionTtl !== undefined && look.versions.some(({ pinned }) => pinned);
  const remarks = forHive + (isPinned ? " A pinned version keeps partition.ttl from removing it." : "");
  if (dueAt === undefined) return `No version is waiting to expire.${remarks}`;
  const what = notes.hasQueue
    ? "Queued files are deleted"
    : dueAt === retention.emptyAt
      ? "partition.ttl removes it"
      : "Old versions expire";
  const when = dueAt <= lake.now ? "now" : `at ${formatTime(dueAt)}`;
  return settings.values.cleans
    ? `${what} ${when}.${remarks}`
    : `${what} ${when}, but only by "dredge clean": ${SETTINGS.cleans.key} is false.${remarks}`;
}

async function keepSavedPlanFresh({ pool }: Parts, context: TableContext, look: Look): Promise<void> {
  const { key, head, step, notes } = look;
  const saved = notes.saved_plan;
  const holds = saved !== undefined && stillHolds(saved.plan.basis, head);
  if (holds && (saved.requested || saved.plan.basis.version === head.version)) return;
  const plan = step.action === "save-plan" ? planOf(context, look) : undefined;
  if (plan) await writeNotes(pool, key, { saved_plan: { plan, requested: false, conf: {} } });
  else if (saved && !holds) await writeNotes(pool, key, { saved_plan: null });
}

/** With `failure`, the partition is not read, but parked with that reason. */
export async function outlookOf(parts: Parts, key: PartitionKey, failure?: unknown): Promise<Outlook> {
  const { pool, layers } = parts;
  const context = await loadContext(pool, layers, key.tableId);
  if (!context) return GONE;
  const look = failure ? failedLook(context, key, failure) : await lookAtPartition(pool, context, key.partition);
  const { head, step, cleanAt = Infinity, leftoversAt = Infinity, wakeAt } = look;
  const { now } = context.lake;

  await writeConclusions(pool, key.tableId, [conclusionOf(context, look)]);
  await keepSavedPlanFresh(parts, context, look);
  if (!head) await forgetPartition(pool, key, context.settings.values.archiveLifetime);
  return {
    state: step.state,
    why: step.why,
    cleanup: describeCleanup(context, look),
    version: head?.version,
    levels: summarizeLevels(look.layout),
    triggers: look.choice.triggers,
    undo: look.undo !== undefined,
    plan: step.action === "compact" ? planOf(context, look) : undefined,
    clean: cleanAt <= now,
    sweep: leftoversAt <= now,
    wakeIn: wakeAt === undefined ? undefined : Math.max(0, wakeAt - now),
  };
}

export async function planRequest(
  { pool, layers }: Parts,
  key: PartitionKey,
  request: CompactRequest,
): Promise<RequestedPlan> {
  const context = await loadContext(pool, layers, key.tableId, request.conf);
  if (!context) throw new Refusal(GONE.why);
  const oldPaths = await pathsLiveIn(pool, key, request.rewriteOf);
  return planFor(context, await lookAtPartition(pool, context, key.partition), request, oldPaths);
}
