/**
 * Which pools have a worker. A worker with every slot taken stops polling its pool's queue, so that queue cannot tell.
 * All workers keep polling for workflow tasks, though, under an identity that names their pools.
 */
import { hostname } from "node:os";
import type { Client } from "@temporalio/client";
import { CONTROL_QUEUE } from "../../workflows/messages.js";

const WORKFLOW_TASKS = 1;
/** A long poll lasts a minute. */
const POLLED_WITHIN = 75_000;

export function workerIdentity(pools: string[]): string {
  return `${process.pid}@${hostname()} pools=${pools.join(",")}`;
}

export async function servedPools(client: Client): Promise<Set<string>> {
  const { pollers } = await client.withDeadline(Date.now() + 10_000, () =>
    client.workflowService.describeTaskQueue({
      namespace: client.options.namespace,
      taskQueue: { name: CONTROL_QUEUE },
      taskQueueType: WORKFLOW_TASKS,
    }),
  );
  const live = pollers.filter(
    ({ lastAccessTime }) => Number(lastAccessTime?.seconds) * 1000 > Date.now() - POLLED_WITHIN,
  );
  return new Set(live.flatMap(({ identity }) => /pools=(\S*)$/.exec(identity ?? "")?.[1]?.split(",") ?? []));
}
