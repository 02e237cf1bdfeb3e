/** What there is to do on a Hudi table, judged by its timeline alone, so that Spark starts only for work. */
import { counted, formatDuration, formatTime, HOUR } from "../quantities.js";
import { momentOf } from "./clock.js";
import { LOCK_MEND, sharesALock } from "./options.js";
import { CLEAN_HOURS, CLEAN_POLICY, CLEAN_VERSIONS, type HudiSettings } from "./settings.js";
import type { TableConfig } from "./table.js";
import {
  completedCommits,
  deltaCommitsAfter,
  type Instant,
  lastCompaction,
  pendingPlans,
  writesInFlight,
} from "./timeline.js";

/** What Dredge remembers of a table, where the timeline cannot tell. */
export interface Memory {
  /** The plan that Dredge last began. Any other that is in flight is someone else's. */
  begun?: string;
  /** No write up to this instant needs compacting. */
  compactedThrough?: string;
  /** The oldest write after it, which may have been archived since. */
  uncompactedSince?: number;
  /** The `mark` of the last clean and the last archiving. With the same mark, Hudi would do nothing more. */
  cleaned?: string;
  archived?: string;
}

export interface Facts {
  config: TableConfig;
  timeline: Instant[];
  /** By instant, when its newest marker was written: the sign of life of whoever runs it. */
  markedAt: Map<string, number>;
  zone: string;
  now: number;
}

export interface Need {
  isDue: boolean;
  why: string;
  /** It is wanted, but would do harm. `why` has the mend. */
  isBlocked?: boolean;
  /** When it falls due with no further commit. */
  at?: number;
  mark?: string;
}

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

/** The newest commit whose file versions the policy no longer keeps. */
function lastToClean({ timeline, zone, now }: Facts, { values, engine }: HudiSettings): [Instant | undefined, string] {
  const commits = completedCommits(timeline);
  if (engine[CLEAN_POLICY] === "KEEP_LATEST_FILE_VERSIONS")
    return [commits.slice(1).at(-1), `${counted(Number(engine[CLEAN_VERSIONS] ?? 3), "version")} of each file`];
  if (engine[CLEAN_POLICY] === "KEEP_LATEST_BY_HOURS") {
    const hours = Number(engine[CLEAN_HOURS] ?? 24);
    return [commits.findLast((commit) => momentOf(commit, zone) < now - hours * HOUR), counted(hours, "hour")];
  }
  return [commits.at(-values.retainedVersions - 1), `the newest ${counted(values.retainedVersions, "commit")}`];
}

/** Hudi cleans and archives nothing past a pending instant or a savepoint, so there is more to do once those go. */
function obstacles(timeline: Instant[], before: string): string[] {
  const standing = timeline.filter(({ action, state }) => state !== "completed" || action === "savepoint");
  return standing.filter(({ time }) => time <= before).map(({ time }) => time);
}

function cleanNeed(facts: Facts, settings: HudiSettings, { cleaned }: Memory): Need {
  const { timeline } = facts;
  const [last, kept] = lastToClean(facts, settings);
  // By the end of a compaction, the files that it replaced are old too.
  const mark = last && [last.time, kept, lastCompaction(timeline)?.time, ...obstacles(timeline, last.time)].join();
  if (timeline.some(({ action, state }) => action === "clean" && state !== "completed"))
    return { isDue: true, why: "An earlier clean is unfinished.", mark };
  if (!last) return { isDue: false, why: `Nothing is older than what is kept: ${kept}.` };
  if (mark === cleaned) return { isDue: false, why: `Cleaned, keeping ${kept}.` };
  return { isDue: true, why: `Files may be older than what is kept: ${kept}.`, mark };
}

function archiveNeed({ timeline, config }: Facts, { values }: HudiSettings, { archived }: Memory): Need {
  const { archiveMin, archiveMax } = values;
  const commits = completedCommits(timeline);
  const length = `The timeline has ${counted(commits.length, "commit")}`;
  if (commits.length <= archiveMax) return { isDue: false, why: `${length}, within its ${archiveMax}.` };
  const newest = commits.at(-1)!.time;
  const held = obstacles(timeline, newest);
  const done = timeline.findLast(({ state }) => state === "completed")!.time;
  const mark = [done, lastCompaction(timeline)?.time, archiveMin, archiveMax, ...held].join();
  if (mark !== archived) return { isDue: true, why: `${length}, over its ${archiveMax}.`, mark };
  const reasons = [
    ...held.slice(0, 1).map((time) => `the pending instant or savepoint ${time}`),
    ...(config.indexes.length ? ["the metadata table's last compaction"] : []),
    "what the cleaner and the next plan need",
  ];
  return {
    isDue: false,
    why: `${length}, over its ${archiveMax}: Hudi archives nothing past ${reasons.join(", or ")}.`,
  };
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
  };
}
