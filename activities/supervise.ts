/** What every activity does around its work: it heartbeats, and tells Temporal which failures are worth a retry. */
import { ApplicationFailure, Context } from "@temporalio/activity";
import type { Control, Dependencies } from "../formats/dependencies.js";
import { messageOf, PermanentError } from "../util/errors.js";

const HEARTBEAT_EVERY = 2000;

/** `stop` ends the work at once, as when a worker has drained for long enough. */
export async function supervise<T>(
  { log, count }: Pick<Dependencies, "log" | "count">,
  stop: AbortSignal,
  work: (control: Control) => Promise<T>,
): Promise<T> {
  const context = Context.current();
  // Not AbortSignal.any, which in Node 20 holds on to every activity for as long as `stop` lives.
  const cancelled = new AbortController();
  const { signal } = cancelled;
  const cancel = (): void => cancelled.abort(new Error("The activity was cancelled, or its worker is stopping."));
  for (const source of [context.cancellationSignal, stop]) source.addEventListener("abort", cancel);
  let progress: unknown;
  const timer = setInterval(() => context.heartbeat(progress), HEARTBEAT_EVERY);
  try {
    return await work({ signal, report: (latest) => (progress = latest) });
  } catch (error) {
    const reason = messageOf(error);
    // Programs that read histories know the failure by this type.
    if (error instanceof PermanentError) throw ApplicationFailure.nonRetryable(reason, "Refusal");
    if (!signal.aborted) {
      const { activityType, attempt, workflowExecution } = context.info;
      count("failures");
      log.warn({ workflow: workflowExecution?.workflowId, attempt, reason }, `${activityType} failed`);
      log.debug(error);
    }
    // Only the message: the error itself may carry a connection's settings into the workflow's history.
    throw ApplicationFailure.retryable(reason);
  } finally {
    clearInterval(timer);
    stop.removeEventListener("abort", cancel);
  }
}
