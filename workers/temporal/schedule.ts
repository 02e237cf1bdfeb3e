import { type Client, ScheduleAlreadyRunning, ScheduleNotFoundError } from "@temporalio/client";
import type { ExpiryScope } from "../../activities/discovery/signal-due.js";
import { CONTROL_QUEUE, EXPIRY_SCHEDULE, EXPIRY_WORKFLOW } from "../../workflows/messages.js";
import type { Settings } from "../../policy/setting-table.js";

/** Creates the Schedule, or brings it up to date. One that somebody has paused stays paused. */
export async function ensureSchedule(client: Client, { expiryInterval, namespaces }: Settings): Promise<void> {
  const scope: ExpiryScope = { namespaces, horizon: expiryInterval };
  const wanted = {
    spec: { intervals: [{ every: Math.round(expiryInterval / 1000) * 1000 }] },
    action: {
      type: "startWorkflow" as const,
      workflowType: EXPIRY_WORKFLOW,
      workflowId: EXPIRY_SCHEDULE,
      taskQueue: CONTROL_QUEUE,
      args: [scope],
    },
    // Every run looks at the present, so a missed one is never worth making up.
    policies: { overlap: "BUFFER_ONE" as const, catchupWindow: 60_000, pauseOnFailure: false },
  };
  try {
    await client.schedule.create({ scheduleId: EXPIRY_SCHEDULE, ...wanted });
  } catch (error) {
    if (!(error instanceof ScheduleAlreadyRunning)) throw error;
    await client.schedule.getHandle(EXPIRY_SCHEDULE).update(({ state }) => ({ ...wanted, state }));
  }
}

export async function hasSchedule(client: Client): Promise<boolean> {
  try {
    await client.withDeadline(Date.now() + 10_000, () => client.schedule.getHandle(EXPIRY_SCHEDULE).describe());
    return true;
  } catch (error) {
    if (error instanceof ScheduleNotFoundError) return false;
    throw error;
  }
}
