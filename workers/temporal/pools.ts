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

export interface PollingWorker {
  /** Undefined for one of Dredge 0.1. */
  lake?: string;
  pools: string[];
}

export function workerIdentity(lakeId: string, pools: string[]): string {
  return `${process.pid}@${hostname()} lake=${lakeId} pools=${pools.join(",")}`;
}

/** Temporal splits a queue, in four by default, and each part knows only the pollers that have reached it. */
async function partsOfQueue({ workflowService, options }: Client): Promise<string[]> {
  const listed = await workflowService
    .listTaskQueuePartitions({ namespace: options.namespace, taskQueue: { name: CONTROL_QUEUE } })
    // A hosted Temporal may keep that to itself.
    .catch(() => undefined);
  const keys = listed?.workflowTaskQueuePartitions.flatMap(({ key }) => key ?? []) ?? [];
  return [...new Set([CONTROL_QUEUE, ...keys])];
}

export function pollingWorkers(client: Client): Promise<PollingWorker[]> {
  const { namespace } = client.options;
  return client.withDeadline(Date.now() + 10_000, async () => {
    const parts = await Promise.all(
      (await partsOfQueue(client)).map((name) =>
        client.workflowService.describeTaskQueue({ namespace, taskQueue: { name }, taskQueueType: WORKFLOW_TASKS }),
      ),
    );
    return parts
      .flatMap(({ pollers }) => pollers)
      .filter(({ lastAccessTime }) => Number(lastAccessTime?.seconds) * 1000 > Date.now() - POLLED_WITHIN)
      .map(({ identity }) => ({
        lake: / lake=(\w+)/.exec(identity ?? "")?.[1],
        pools: /pools=(\S*)$/.exec(identity ?? "")?.[1]?.split(",") ?? [],
      }));
  });
}

export async function servedPools(client: Client): Promise<Set<string>> {
  return new Set((await pollingWorkers(client)).flatMap(({ pools }) => pools));
}
