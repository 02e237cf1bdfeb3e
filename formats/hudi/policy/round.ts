/** When the service next works on a Hudi table, and why. */
import type { Blocked } from "../../../policy/blockers.js";
import { nextOpening } from "../../../policy/compaction-hours.js";
import { LONGEST_WAIT, type MaintenanceState } from "../../../policy/next-step.js";
import type { RoundStep } from "../../../policy/round.js";
import { earliest, formatTime, MINUTE, SECOND } from "../../../util/units.js";
import type { HudiValues } from "./settings.js";
import type { Work } from "./work.js";

export interface Standing {
  blocked?: Blocked;
  isPaused: boolean;
  /** Of the last round. */
  failure?: { reason: string; retryAt: number };
  /** When the last round ended. */
  servedAt?: number;
}

export interface Round {
  state: MaintenanceState;
  why: string;
  /** What to do now. */
  steps: RoundStep[];
  /** A round's time has come, and it has nothing to do. */
  isEmpty?: boolean;
  /** When the answer changes with no further commit. */
  at?: number;
}

const UNSCHEDULED = 'compaction.schedule.enabled is false. "dredge compact" compacts it.';
export const PAUSED = 'Someone paused the table. "dredge resume" ends that.';

/** A compaction leaves old files and lengthens the timeline, so the later steps follow it, and judge for themselves. */
function stepsOf(work: Work, { schedules, cleans, archives }: HudiValues): RoundStep[] {
  const steps: RoundStep[] = [];
  if (schedules && work.compact.isDue) steps.push("compact");
  if (schedules && work.plan.isDue) steps.push("plan", "compact");
  if (cleans && (steps.length || work.clean.isDue)) steps.push("clean");
  if (archives && (steps.length || work.archive.isDue)) steps.push("archive");
  return steps;
}

/** Rounds fall on the same moments for all tables of one interval, so that those can share a Spark session. */
function nextTurn(servedAt: number, interval: number): number {
  const length = Math.max(SECOND, interval);
  return (Math.floor(servedAt / length) + 1) * length;
}

export function nextRound(work: Work | undefined, standing: Standing, values: HudiValues, now: number): Round {
  const { blocked: { service, compaction, cleanup } = {}, isPaused, failure, servedAt } = standing;
  if (service) return { state: "off", why: service.message, steps: [] };
  if (isPaused) return { state: "paused", why: PAUSED, steps: [] };
  if (compaction || !work) return { state: "parked", why: compaction?.message ?? "", steps: [] };

  const steps = stepsOf(work, cleanup ? { ...values, cleans: false, archives: false } : values);
  const turn = servedAt === undefined ? now : nextTurn(servedAt, values.interval);
  const blocked = [work.compact, work.plan].find(({ isBlocked }) => isBlocked)?.why ?? work.stuck;
  const changesAt = earliest([work.compact.at, work.plan.at]);
  if (!steps.length) {
    const resting = { steps, isEmpty: turn <= now, at: earliest([changesAt, nextTurn(now, values.interval)]) };
    if (blocked) return { ...resting, state: "held", why: blocked };
    if (work.compact.isDue || work.plan.isDue)
      return {
        ...resting,
        state: "held",
        why: work.compact.isUrgent ? `${UNSCHEDULED} ${work.compact.why}` : UNSCHEDULED,
      };
    const isWaiting = work.plan.at !== undefined;
    return { ...resting, state: isWaiting ? "waiting" : "idle", why: (isWaiting ? work.plan : work.compact).why };
  }
  if (failure && failure.retryAt > now) return { state: "parked", why: failure.reason, steps: [], at: failure.retryAt };

  const causes = [...new Set(steps)].flatMap((step) => (work[step].isDue ? work[step].why : [])).join(" ");
  const why = blocked ? `${blocked} ${causes}` : causes;
  // Neither the interval nor the compaction hours keep a write waiting for over a day.
  const overdueAt = work.compact.isUrgent ? now : (work.uncompactedSince ?? now) + LONGEST_WAIT;
  const latest = steps.includes("compact") ? overdueAt : Infinity;
  // Should a round leave its work undone without failing, the next must not follow at once.
  const rested = failure || servedAt === undefined ? now : Math.min(turn, servedAt + MINUTE);
  const wanted = Math.max(now, failure || steps.includes("plan") ? rested : turn);
  const opening = values.hours ? nextOpening(values.hours, wanted) : wanted;
  const at = Math.max(rested, Math.min(opening, latest));
  if (at <= now) return { state: "due", why, steps };
  const isHeld = opening > wanted;
  return {
    state: isHeld || blocked ? "held" : "waiting",
    why: `${why} ${isHeld ? "dredge.compaction.window holds the round until" : "The next round is at"} ${formatTime(at)}.`,
    steps: [],
    at: earliest([at, changesAt]),
  };
}
