/** What `status` and `explain` both say of a partition. It comes from PostgreSQL alone. */
import { readUnservedPools } from "../../../lake/database/lake.js";
import { isFault } from "../../../policy/blockers.js";
import { type LevelSummary, summarizeLevels } from "../../../policy/compaction.js";
import { LONGEST_WAIT, type MaintenanceState } from "../../../policy/next-step.js";
import { describeUnserved } from "../../../policy/pools.js";
import { formatTime, isoTime, sum } from "../../../util/units.js";
import type { Session } from "../../session.js";
import { storedBytes } from "../catalog/reachability.js";
import { describeCleanup } from "../compaction/plan.js";
import type { Inspection } from "../discovery/inspect.js";
import type { TableContext } from "../table-context.js";
import { inspectEach } from "./select.js";

export interface PartitionView {
  partition: string;
  state: MaintenanceState;
  why: string;
  cleanup: string;
  /** Whether `why` or `cleanup` needs somebody's attention. */
  troubled: { compaction: boolean; cleanup: boolean };
  version?: number;
  pool: string;
  files: number;
  bytes: number;
  levels: LevelSummary[];
  commitsSinceCompaction: number;
  /** Of the oldest commit that still needs compacting. */
  uncompactedSeconds?: number;
  overdue: boolean;
  /** Of files that only old versions, or the deletion queue, hold. */
  reclaimableBytes: number;
  /** The highest trigger's ratio to its limit, while there is something to merge. */
  urgency: number;
  nextAt?: string;
}

function whyOf(
  { lake }: TableContext,
  { step, partitionState, undo }: Inspection,
  unserved: string | undefined,
): { why: string; isHeldUp: boolean } {
  if (undo)
    return {
      why: "A DELETE landed after a compaction that it had not seen. The service undoes the compaction next.",
      isHeldUp: true,
    };
  if (step.state === "parked") {
    const retry =
      step.at === undefined ? "" : ` It is tried again at ${formatTime(step.at)}, or now by "dredge compact".`;
    return { why: step.why + retry, isHeldUp: true };
  }
  if (step.state !== "due") return { why: step.why, isHeldUp: step.state === "paused" || step.state === "held" };
  const failure = partitionState.parked_reason && `The last try failed: ${partitionState.parked_reason}`;
  const noService = lake.services.size ? undefined : 'No service has run on this lake yet: start "dredge run".';
  const obstacle = unserved ?? partitionState.commit_wait ?? failure;
  return { why: [step.why, obstacle ?? noService].filter(Boolean).join(" "), isHeldUp: obstacle !== undefined };
}

export async function* viewPartitions(
  session: Session,
  context: TableContext,
  partitions: string[],
): AsyncGenerator<[PartitionView, Inspection]> {
  const { table, lake, settings, blocked } = context;
  const { pool } = settings.values;
  const stored = await storedBytes(session.deps.postgres, table.id, partitions);
  const isUnserved = lake.features.installed && (await readUnservedPools(session.deps.postgres)).includes(pool);
  for await (const inspection of inspectEach(session, context, partitions)) {
    const { key, head, layout, choice, step, partitionState, wakeAt } = inspection;
    const levels = summarizeLevels(layout);
    const bytes = sum(levels, (level) => level.bytes);
    const needsMerging = choice.tasks.length > 0 || choice.dueByAgeAt !== undefined;
    const waited =
      needsMerging && layout.pendingSince !== undefined ? Math.max(0, lake.now - layout.pendingSince) : undefined;
    const { why, isHeldUp } = whyOf(context, inspection, isUnserved ? describeUnserved(pool) : undefined);
    const view: PartitionView = {
      partition: key.partition,
      state: step.state === "due" && partitionState.parked_reason ? "parked" : step.state,
      why,
      cleanup: describeCleanup(context, inspection),
      troubled: {
        compaction: isHeldUp,
        cleanup: isFault(blocked.cleanup) || partitionState.clean_problem !== undefined,
      },
      version: head?.version,
      pool,
      files: sum(levels, (level) => level.files),
      bytes,
      levels,
      commitsSinceCompaction: layout.commits,
      uncompactedSeconds: waited === undefined ? undefined : Math.floor(waited / 1000),
      overdue: !blocked.service && (waited ?? 0) >= LONGEST_WAIT,
      reclaimableBytes: inspection.blocker ? 0 : Math.max(0, (stored.get(key.partition) ?? 0) - bytes),
      urgency: needsMerging ? Math.max(...choice.triggers.map(({ score }) => score)) : 0,
      nextAt: isoTime(wakeAt === undefined ? undefined : Math.max(wakeAt, lake.now)),
    };
    yield [view, inspection];
  }
}

const WORST_FIRST: MaintenanceState[] = ["parked", "paused", "due", "held", "waiting", "idle", "gone", "off"];

export function worseFirst(a: PartitionView, b: PartitionView): number {
  return (
    Number(b.overdue) - Number(a.overdue) ||
    WORST_FIRST.indexOf(a.state) - WORST_FIRST.indexOf(b.state) ||
    Number(b.troubled.cleanup) - Number(a.troubled.cleanup) ||
    b.urgency - a.urgency ||
    b.reclaimableBytes - a.reclaimableBytes
  );
}
