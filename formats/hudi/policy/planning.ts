/**
 * Whether Dredge may make a plan, and under which time. A write that overlaps the making of a plan can land in a log
 * file that the plan leaves behind, and be lost; and an optimistic writer fails its commit for a plan newer than itself.
 */
import { CONFLICT_STRATEGY } from "../../../policy/engine-keys.js";
import { formatDuration, formatTime } from "../../../util/units.js";
import { timeBetween } from "./clock.js";
import type { Facts, Need } from "./facts.js";
import { LOCK_FIX, sharesALock } from "./lock.js";
import type { HudiSettings } from "./settings.js";
import { completedCommits, pendingPlans, positionOf, writesInFlight } from "./timeline.js";

const HAVE_WRITER_PLAN = 'Have the writer plan ("dredge doctor" prints its options)';

/** From Hudi 1.1, a writer overlooks compactions, unless it has another strategy than these. */
function toleratesPlans({ config }: Facts, settings: HudiSettings): boolean {
  const strategy = settings.engine[CONFLICT_STRATEGY];
  const isUsual = !strategy || /\.(Simple|BucketIndex)ConcurrentFileWrites/.test(strategy);
  return config.version >= 9 && isUsual && sharesALock(settings);
}

/** `cause` starts the sentence. */
export function planSafely(facts: Facts, settings: HudiSettings, cause: string): Need {
  const blocked = (why: string, at?: number): Need => ({ isDue: false, isBlocked: true, why: `${cause}, ${why}`, at });
  if (!sharesALock(settings) && !settings.values.hudiPlansUnlocked) {
    return blocked(
      `and Dredge can plan beside a writer only under its lock. ${HAVE_WRITER_PLAN}. ${LOCK_FIX} ` +
        "If no writer runs, set dredge.hudi.plan.unlocked=true.",
    );
  }
  const due = { isDue: true, why: `${cause}.` };
  if (toleratesPlans(facts, settings)) return due;
  const writes = writesInFlight(facts.timeline);
  const [first] = writes;
  if (!first) return { ...due, terms: { inFlight: [] } };

  // Flink begins its next write as it commits, and leaves that in flight when it stops or has no rows. A plan that is
  // dated before that write is no conflict to it. On version 6, the write must not have touched a log file.
  const { timeline, markedAt, config, now } = facts;
  const newest = [...completedCommits(timeline), ...pendingPlans(timeline)].map(positionOf).sort().at(-1) ?? "";
  const hasWritten = config.version === 6 && writes.some(({ time }) => markedAt.has(time));
  const instant = hasWritten ? undefined : timeBetween(newest, first.time);
  const harm = `but the write ${first.time} is in flight, and a plan now could lose it or fail it. ${HAVE_WRITER_PLAN}`;
  if (!instant) return blocked(`${harm}, or roll that write back if it has failed.`);

  const { hudiIdleAfter } = settings.values;
  const at =
    Math.max(...writes.map(({ time, modifiedAt }) => Math.max(modifiedAt, markedAt.get(time) ?? 0))) + hudiIdleAfter;
  if (at > now) {
    const wait = `${formatDuration(hudiIdleAfter)} (dredge.hudi.idle.after), at ${formatTime(at)}`;
    return blocked(`${harm}. Dredge plans once that write has ended, or has lain still for ${wait}.`, at);
  }
  return { ...due, terms: { inFlight: writes.map(({ time }) => time), instant } };
}
