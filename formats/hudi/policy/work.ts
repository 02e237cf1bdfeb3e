/** What there is to do on a Hudi table, judged by its timeline, so that Spark starts only for work. */
import { MOST_WHILE_PENDING } from "../../../policy/engine-keys.js";
import { counted, formatDuration, formatTime, parseCount } from "../../../util/units.js";
import { type Backlog, backlogOf, isInDoubt } from "./backlog.js";
import { momentOf } from "./clock.js";
import type { Facts, Ledger, Memory, Need } from "./facts.js";
import { planSafely } from "./planning.js";
import { archiveNeed, cleanNeed, stuckWrite } from "./retention.js";
import type { HudiSettings } from "./settings.js";
import { completedCommits, deltaCommitsAfter, type Instant, lastCompaction, pendingPlans } from "./timeline.js";

export interface Work {
  plans: { instant: string; state: Instant["state"]; plannedAt: number }[];
  /** Since the last compaction. */
  deltaCommits: number;
  /** Completed commits on the active timeline: what `hoodie.keep.*` limit. */
  commits: number;
  ledger?: Ledger;
  uncompactedSince?: number;
  compact: Need;
  plan: Need;
  clean: Need;
  archive: Need;
  /** Why cleaning and archiving get nowhere. */
  stuck?: string;
}

const NOT_MERGED: Need = { isDue: false, why: "A copy-on-write table has nothing to compact." };

/**
 * On version 6 a pending plan stops the metadata table's own compaction, and the writer throws once that table has had
 * 1,000 commits without one. Half of that leaves as long again for the round.
 */
function urgency({ config, timeline, metadataCommits = 0 }: Facts, { engine }: HudiSettings): string | undefined {
  const [oldest] = pendingPlans(timeline);
  if (config.version !== 6 || !config.indexes.length || !oldest) return undefined;
  const limit = parseCount(engine[MOST_WHILE_PENDING] ?? "") ?? 1000;
  const commits = Math.max(metadataCommits, deltaCommitsAfter(timeline, oldest.time).length);
  if (commits < limit / 2) return undefined;
  return `Plans have kept the metadata table uncompacted for ${counted(commits, "commit")}, and the writer fails at ${limit}.`;
}

function compactNeed(facts: Facts, settings: HudiSettings, { begun, overlapped }: Memory): Need {
  const { timeline, markedAt, now } = facts;
  const { values } = settings;
  const plans = pendingPlans(timeline);
  if (!plans.length) return { isDue: false, why: "No plan is pending." };
  if (plans.some(({ time }) => time === overlapped)) {
    const why =
      `An idle write woke while Dredge made the plan ${overlapped}, and running the plan could lose its rows. ` +
      `Stop the writer, and take the plan back with Hudi's CLI: compaction unschedule --instant ${overlapped}`;
    return { isDue: false, isBlocked: true, why };
  }
  for (const { time, state, modifiedAt } of plans) {
    const at = Math.max(modifiedAt, markedAt.get(time) ?? 0) + values.hudiTakeover;
    if (state !== "inflight" || time === begun || !values.hudiTakeover || at <= now) continue;
    const why =
      `Another job has begun the plan ${time}, and two would collide. Dredge takes over at ${formatTime(at)} unless ` +
      "that job shows life. If it is dead, dredge.hudi.takeover=0 does so now; if it is the writer, have it only plan.";
    return { isDue: false, isBlocked: true, why, at };
  }
  const urgent = urgency(facts, settings);
  return { isDue: true, why: `${counted(plans.length, "plan")} pending. ${urgent ?? ""}`.trim(), isUrgent: !!urgent };
}

function planNeed(facts: Facts, settings: HudiSettings, memory: Memory, backlog: Backlog, isAsked: boolean): Need {
  const { unplannedSince: since, ledger } = backlog;
  const { hudiPlanAfter } = settings.values;
  const hasWaited = (from: number): boolean => isAsked || from + hudiPlanAfter <= facts.now;
  if (since !== undefined && hasWaited(since))
    return planSafely(facts, settings, `Writes have had no plan for ${formatDuration(facts.now - since)}`);

  // It may well be that nothing waits there, so where Dredge cannot ask, that is no fault.
  if (isInDoubt({ ...memory, ledger }) && hasWaited(ledger.doubtSince!) && !pendingPlans(facts.timeline).length) {
    const need = planSafely(facts, settings, "Commits were archived before Dredge saw them, and may have had no plan");
    if (need.isDue) return need;
  }
  if (since === undefined) return { isDue: false, why: "No write waits for a plan." };
  const at = since + hudiPlanAfter;
  return { isDue: false, why: `The writer has until ${formatTime(at)} to plan.`, at };
}

/** With `asksForPlan`, every write needs a plan now, however young. */
export function findHudiWork(facts: Facts, settings: HudiSettings, memory: Memory, asksForPlan = false): Work {
  const { config, timeline, zone } = facts;
  const plans = pendingPlans(timeline);
  const backlog = config.type === "MERGE_ON_READ" ? backlogOf(facts, memory) : undefined;
  const since = Math.min(backlog?.uncompactedSince ?? Infinity, ...plans.map((plan) => momentOf(plan, zone)));
  return {
    plans: plans.map((plan) => ({ instant: plan.time, state: plan.state, plannedAt: momentOf(plan, zone) })),
    deltaCommits: deltaCommitsAfter(timeline, lastCompaction(timeline)?.time ?? "").length,
    commits: completedCommits(timeline).length,
    ledger: backlog?.ledger,
    uncompactedSince: since === Infinity ? undefined : since,
    compact: backlog ? compactNeed(facts, settings, memory) : NOT_MERGED,
    plan: backlog ? planNeed(facts, settings, memory, backlog, asksForPlan) : NOT_MERGED,
    clean: cleanNeed(facts, settings, memory),
    archive: archiveNeed(facts, settings, memory),
    stuck: stuckWrite(facts, settings),
  };
}
