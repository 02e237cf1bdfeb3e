/** What there is to do on a Hudi table, judged by its timeline alone, so that Spark starts only for work. */
import { counted, formatDuration, formatTime } from "../quantities.js";
import { momentOf } from "./clock.js";
import type { Facts, Memory, Need } from "./facts.js";
import { LOCK_MEND, sharesALock } from "./options.js";
import { archiveNeed, cleanNeed, stuckWrite } from "./retention.js";
import type { HudiSettings } from "./settings.js";
import {
  completedCommits,
  deltaCommitsAfter,
  type Instant,
  lastCompaction,
  pendingPlans,
  writesInFlight,
} from "./timeline.js";

export interface Work {
  plans: { instant: string; state: Instant["state"]; plannedAt: number }[];
  /** Since the last compaction. */
  deltaCommits: number;
  /** Completed commits on the active timeline: what `hoodie.keep.*` limit. */
  commits: number;
  compactedThrough: string;
  uncompactedSince?: number;
  compact: Need;
  plan: Need;
  clean: Need;
  archive: Need;
  /** Why cleaning and archiving get nowhere. */
  stuck?: string;
}

const NOT_MERGED: Need = { isDue: false, why: "A copy-on-write table has nothing to compact." };

function compactNeed({ timeline, markedAt, now }: Facts, { values }: HudiSettings, { begun }: Memory): Need {
  const plans = pendingPlans(timeline);
  if (!plans.length) return { isDue: false, why: "No plan is pending." };
  for (const { time, state, modifiedAt } of plans) {
    const at = Math.max(modifiedAt, markedAt.get(time) ?? 0) + values.hudiTakeover;
    if (state !== "inflight" || time === begun || !values.hudiTakeover || at <= now) continue;
    const why =
      `Another job has begun the plan ${time}, and two would collide. Dredge takes over at ${formatTime(at)} unless ` +
      "that job shows life. If it is dead, dredge.hudi.takeover=0 does so now; if it is the writer, have it only plan.";
    return { isDue: false, isBlocked: true, why, at };
  }
  return { isDue: true, why: `${counted(plans.length, "plan")} pending.` };
}

/** A write that overlaps the making of a plan can land in a log file that the plan leaves behind, and be lost. */
function planNeed(facts: Facts, settings: HudiSettings, since: number | undefined, isAsked: boolean): Need {
  const { hudiPlanAfter, hudiPlansUnlocked } = settings.values;
  if (since === undefined) return { isDue: false, why: "No write waits for a plan." };
  const at = since + hudiPlanAfter;
  if (!isAsked && at > facts.now) return { isDue: false, why: `The writer has until ${formatTime(at)} to plan.`, at };

  const waited = `Writes have had no plan for ${formatDuration(facts.now - since)}`;
  const isLocked = sharesALock(settings);
  if (!isLocked && !hudiPlansUnlocked) {
    const why =
      `${waited}, and Dredge can plan beside a writer only under its lock. Have the writer plan ("dredge doctor" ` +
      `prints its options). ${LOCK_MEND} If no writer runs, set dredge.hudi.plan.unlocked=true.`;
    return { isDue: false, isBlocked: true, why };
  }
  const [write] = writesInFlight(facts.timeline);
  if (write && (facts.config.version === 6 || !isLocked)) {
    const why =
      `${waited}, but the write ${write.time} is in flight, and a plan now could lose it. ` +
      'Have the writer plan ("dredge doctor" prints its options), or roll that write back if it has failed.';
    return { isDue: false, isBlocked: true, why };
  }
  return { isDue: true, why: `${waited}.` };
}

/** With `asksForPlan`, every write needs a plan now, however young. */
export function findHudiWork(facts: Facts, settings: HudiSettings, memory: Memory, asksForPlan = false): Work {
  const { config, timeline, zone } = facts;
  const merges = config.type === "MERGE_ON_READ";
  const plans = pendingPlans(timeline);
  const compactedAt = lastCompaction(timeline)?.time ?? "";
  const remembered = memory.compactedThrough ?? "";
  const compactedThrough = compactedAt > remembered ? compactedAt : remembered;
  const oldestAfter = (time: string): number | undefined => {
    const [oldest] = deltaCommitsAfter(timeline, time);
    const earlier = time === remembered ? memory.uncompactedSince : undefined;
    return oldest && Math.min(momentOf(oldest, zone), earlier ?? Infinity);
  };
  const plannedThrough = [compactedThrough, ...plans.map(({ time }) => time)].sort().at(-1)!;
  const waiting = [oldestAfter(compactedThrough), ...plans.map((plan) => momentOf(plan, zone))];
  const uncompactedSince = Math.min(...waiting.map((moment) => moment ?? Infinity));
  return {
    plans: plans.map((plan) => ({ instant: plan.time, state: plan.state, plannedAt: momentOf(plan, zone) })),
    deltaCommits: deltaCommitsAfter(timeline, compactedAt).length,
    commits: completedCommits(timeline).length,
    compactedThrough,
    uncompactedSince: uncompactedSince === Infinity ? undefined : uncompactedSince,
    compact: merges ? compactNeed(facts, settings, memory) : NOT_MERGED,
    plan: merges ? planNeed(facts, settings, oldestAfter(plannedThrough), asksForPlan) : NOT_MERGED,
    clean: cleanNeed(facts, settings, memory),
    archive: archiveNeed(facts, settings, memory),
    stuck: stuckWrite(facts, settings),
  };
}
