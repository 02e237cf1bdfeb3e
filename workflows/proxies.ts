/** How each kind of activity is called: its timeouts, retries and queue. */
import { ActivityFailure, type ActivityOptions, proxyActivities, TimeoutFailure } from "@temporalio/workflow";
import type { ControlActivities, MergeActivities } from "../activities/partitions.js";
import { type Plan, shareOf, WORKER_TIMEOUT } from "../policy/plan.js";
import { mergeQueue } from "./messages.js";

/** With the retry's delay and the next poll, a dead worker's task is taken over within 30 seconds. */
const SUPERVISED = { heartbeatTimeout: "15s", cancellationType: "TRY_CANCEL" } satisfies ActivityOptions;

/** Retries for ever: these fail only while the database is away, and nothing else can be done then. */
export function retryForever(summary: string): ControlActivities {
  return proxyActivities({ ...SUPERVISED, summary, startToCloseTimeout: "30m", retry: { maximumInterval: "5s" } });
}

/** Gives up after about half a minute, so that the reason can be put on show. */
export function retryBounded(summary: string): ControlActivities {
  const retry = { maximumInterval: "5s", maximumAttempts: 8 } as const;
  return proxyActivities({ ...SUPERVISED, summary, startToCloseTimeout: "30m", retry, priority: { priorityKey: 2 } });
}

export function onPool(plan: Plan, tableId: string, summary: string): MergeActivities {
  return proxyActivities({
    ...SUPERVISED,
    summary,
    taskQueue: mergeQueue(plan.pool),
    // Then the partition commits what has been merged, and plans again from a fresh snapshot.
    scheduleToStartTimeout: WORKER_TIMEOUT,
    startToCloseTimeout: "24h",
    retry: { maximumInterval: "8s", maximumAttempts: 6 },
    priority: { priorityKey: plan.priority, fairnessKey: tableId.slice(-64), fairnessWeight: shareOf(plan) },
  });
}

/** Rethrows what is not an activity's failure, such as the workflow's own cancellation. */
export function reasonOf(error: unknown): string {
  if (!(error instanceof ActivityFailure) || error.cause?.name === "CancelledFailure") throw error;
  const { cause } = error;
  if (cause instanceof TimeoutFailure)
    return `The worker stopped answering at every try of ${error.activityType}. Is it out of memory?`;
  return (cause?.message ?? error.message).slice(0, 2000);
}

export function neverStarted(error: unknown): boolean {
  return (
    error instanceof ActivityFailure &&
    error.cause instanceof TimeoutFailure &&
    error.cause.timeoutType === "SCHEDULE_TO_START"
  );
}
