/**
 * Workflow interceptors with which a test lets days pass: the signal `advance` moves the workflow's clock, and fires the
 * timers that it passes. A task that no worker takes times out after a second.
 */
import { condition, defineQuery, defineSignal, setHandler, type WorkflowInterceptors } from "@temporalio/workflow";

export const advanceSignal = defineSignal<[number]>("advance");
/** The summaries of the timers that are running. */
export const timersQuery = defineQuery<string[]>("timers");

export function interceptors(): WorkflowInterceptors {
  const { now } = Date;
  const timers = new Map<number, string>();
  let skipped = 0;
  Date.now = () => now() + skipped;
  return {
    inbound: [
      {
        execute(input, next) {
          setHandler(advanceSignal, (milliseconds) => void (skipped += milliseconds));
          setHandler(timersQuery, () => [...timers.values()]);
          return next(input);
        },
      },
    ],
    outbound: [
      {
        startTimer(input, next) {
          const end = Date.now() + input.durationMs;
          timers.set(input.seq, input.options?.summary ?? "");
          return Promise.race([next(input), condition(() => Date.now() >= end)]).finally(() =>
            timers.delete(input.seq),
          );
        },
        scheduleActivity: (input, next) =>
          next(
            input.options.scheduleToStartTimeout
              ? { ...input, options: { ...input.options, scheduleToStartTimeout: "1s" } }
              : input,
          ),
      },
    ],
  };
}
