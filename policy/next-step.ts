/** What the service does next with a partition, when, and why. */
import { DAY, formatTime, HOUR, MINUTE } from "../util/units.js";
import { nextOpening } from "./compaction-hours.js";
import { type Choice, describeTrigger } from "./compaction.js";
import type { Holdback } from "./contention.js";
import { SETTINGS, type Settings } from "./setting-table.js";

export type MaintenanceState = "idle" | "waiting" | "due" | "held" | "paused" | "parked" | "off" | "gone";

export interface NextStep {
  state: MaintenanceState;
  /** One sentence for people. */
  why: string;
  action?: "compact" | "save-plan";
  /** When the answer changes with no further commit. */
  at?: number;
}

export interface Circumstances {
  /** Why Dredge keeps off the table. */
  off?: string;
  /** What is paused, such as "the table". */
  paused?: string;
  /** Without `retryAt`, only a change to the table can help. */
  parked?: { reason: string; retryAt?: number };
  pendingSince?: number;
  holdback?: Holdback;
}

/** No commit that needs compacting waits longer, whatever the compaction hours. */
export const LONGEST_WAIT = DAY;

export function describeOverdue(table: string): string {
  return `${table} has gone over 24 hours without a needed compaction. "dredge explain" says why.`;
}

export function causeOf({ triggers }: Choice): string {
  return triggers
    .filter(({ score }) => score >= 1)
    .map(describeTrigger)
    .join("; ");
}

/** 1 minute, doubling up to an hour: soon after a hiccup, and almost free when the fault lasts. */
export function parkedFor(failuresInARow: number): number {
  return Math.min(HOUR, MINUTE * 2 ** (failuresInARow - 1));
}

export function nextStep(choice: Choice, circumstances: Circumstances, settings: Settings, now: number): NextStep {
  const { off, paused, parked, pendingSince, holdback } = circumstances;
  if (off) return { state: "off", why: off };
  if (paused) return { state: "paused", why: `Someone paused ${paused}. "dredge resume" ends that.` };
  if (parked && (parked.retryAt ?? Infinity) > now) return { state: "parked", why: parked.reason, at: parked.retryAt };

  if (!choice.tasks.length) {
    if (choice.dueByAgeAt === undefined) return { state: "idle", why: "There is nothing to merge." };
    const closest = choice.triggers.filter(({ score }) => score < 1).reduce((a, b) => (b.score > a.score ? b : a));
    const byAge = `Its age makes it due at ${formatTime(choice.dueByAgeAt)}.`;
    return {
      state: "waiting",
      why: `No trigger has fired; the closest is ${describeTrigger(closest)}. ${byAge}`,
      at: choice.dueByAgeAt,
    };
  }

  const due = `Due (${causeOf(choice)})`;
  if (!settings.schedules) {
    return { state: "held", why: `${due}, but ${SETTINGS.schedules.key} is false. "dredge compact" runs it.` };
  }
  if (!settings.executes) {
    const why = `${due}, but ${SETTINGS.executes.key} is false. "dredge compact --planned" runs the saved plan.`;
    return { state: "held", why, action: "save-plan" };
  }
  if (holdback && holdback.until > now) {
    return {
      state: "held",
      why: `${due}, but ${holdback.why}, until ${formatTime(holdback.until)}.`,
      at: holdback.until,
    };
  }
  const opening = settings.hours ? nextOpening(settings.hours, now) : now;
  const at = Math.min(opening, (pendingSince ?? Infinity) + LONGEST_WAIT);
  if (at > now)
    return { state: "held", why: `${due}, but ${SETTINGS.hours.key} holds it until ${formatTime(at)}.`, at };
  return { state: "due", why: `${due}.`, action: "compact" };
}
