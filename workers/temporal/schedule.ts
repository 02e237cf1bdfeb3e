/** The one Schedule of a lake, which all its listeners share. It also says whose the Temporal namespace is. */
import {
  type Client,
  ScheduleAlreadyRunning,
  type ScheduleDescription,
  ScheduleNotFoundError,
} from "@temporalio/client";
import type { ExpiryScope } from "../../formats/lakesoul/discovery/signal-due.js";
import type { Queryable } from "../../lake/database/database.js";
import { readLake, readLakeId } from "../../lake/database/lake.js";
import { resolveSettings } from "../../policy/settings.js";
import { PermanentError } from "../../util/errors.js";
import { CONTROL_QUEUE, EXPIRY_SCHEDULE, EXPIRY_WORKFLOW } from "../../workflows/messages.js";
import { pollingWorkers } from "./pools.js";

async function describeSchedule(client: Client): Promise<ScheduleDescription | undefined> {
  try {
    return await client.withDeadline(Date.now() + 10_000, () => client.schedule.getHandle(EXPIRY_SCHEDULE).describe());
  } catch (error) {
    if (error instanceof ScheduleNotFoundError) return undefined;
    throw error;
  }
}

export async function hasSchedule(client: Client): Promise<boolean> {
  return (await describeSchedule(client)) !== undefined;
}

/** Dredge 0.1 did not say. */
function lakeOf(schedule: ScheduleDescription | undefined): string | undefined {
  return (schedule?.action.args?.[0] as ExpiryScope | undefined)?.lake;
}

function refuseOthers(client: Client, own: string, owners: (string | undefined)[]): void {
  if (owners.every((owner) => owner === undefined || owner === own)) return;
  throw new PermanentError(
    `The Temporal namespace "${client.options.namespace}" serves another lake, and the two would take each other's tasks. ` +
      "Give this one its own with TEMPORAL_NAMESPACE. If the other is gone for good, stop its workers and run: " +
      `temporal schedule delete --schedule-id ${EXPIRY_SCHEDULE}`,
  );
}

/** Workers can be there before any listener has made the Schedule, so they are asked too. */
export async function requireOwnNamespace(client: Client, lakeId: string): Promise<void> {
  const [schedule, workers] = await Promise.all([describeSchedule(client), pollingWorkers(client)]);
  refuseOthers(client, lakeId, [lakeOf(schedule), ...workers.map(({ lake }) => lake)]);
}

/** Creates the Schedule, or brings it up to date. One that somebody has paused stays paused. */
export async function ensureSchedule(client: Client, db: Queryable): Promise<void> {
  const lake = await readLakeId(db);
  const services = [...(await readLake(db, "")).services.values()];
  const horizon = Math.min(...services.map((layers) => resolveSettings(layers).values.expiryInterval));
  const scope: ExpiryScope = { horizon, lake };
  const wanted = {
    spec: { intervals: [{ every: Math.round(horizon / 1000) * 1000 }] },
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
    await client.schedule.getHandle(EXPIRY_SCHEDULE).update((present) => {
      refuseOthers(client, lake, [lakeOf(present)]);
      return { ...wanted, state: present.state };
    });
  }
}
