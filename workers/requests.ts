/** A Temporal for one command's compaction requests: the configured one, the service's, or one of its own. */
import { setTimeout as sleep } from "node:timers/promises";
import type { Client } from "@temporalio/client";
import { Refusal } from "../activities/refusal.js";
import { describeUnserved } from "../workflows/policy/pools.js";
import { startEmbeddedTemporal } from "./embedded-temporal.js";
import type { Session } from "./session.js";
import {
  ATTRIBUTE_NAMES,
  configuredEndpoint,
  connectClient,
  embeddedEndpoint,
  type Endpoint,
} from "./temporal/endpoint.js";
import { servedPools } from "./temporal/pools.js";
import { notedEndpoint } from "./temporal/shared-server.js";
import { compactAndWait } from "./temporal/starting.js";
import type { CompactRequest } from "../activities/assessment.js";
import type { CompactResult, PartitionAddress } from "../workflows/messages.js";

export interface Requests {
  compact(address: PartitionAddress, pool: string, request: CompactRequest): Promise<CompactResult>;
  close(): Promise<void>;
}

const WAIT_FOR_A_WORKER = 30_000;

/** Asks only once a worker is there, and stops waiting for the answer if all of the pool's workers leave. */
async function onSharedServer(endpoint: Endpoint): Promise<Requests> {
  const client = await connectClient(endpoint);
  const watches = new Map<string, { served: Promise<void>; deserted: Promise<never> }>();
  const watch = (pool: string): { served: Promise<void>; deserted: Promise<never> } => {
    let markServed = (): void => undefined;
    const served = new Promise<void>((resolve) => (markServed = resolve));
    return { served, deserted: failWhenUnserved(client, endpoint, pool, markServed) };
  };
  return {
    async compact(address, pool, request) {
      if (!watches.has(pool)) watches.set(pool, watch(pool));
      const { served, deserted } = watches.get(pool)!;
      await Promise.race([served, deserted]);
      return Promise.race([compactAndWait(client, address, request), deserted]);
    },
    close: () => client.connection.close(),
  };
}

async function failWhenUnserved(
  client: Client,
  { options }: Endpoint,
  pool: string,
  markServed: () => void,
): Promise<never> {
  for (let seenAt = Date.now(); Date.now() < seenAt + WAIT_FOR_A_WORKER; await sleep(1000)) {
    if (!(await servedPools(client).catch(() => undefined))?.has(pool)) continue;
    seenAt = Date.now();
    markServed();
  }
  throw new Refusal(
    `Waited ${WAIT_FOR_A_WORKER / 1000} s on Temporal at ${options.address}. ${describeUnserved(pool)}`,
  );
}

async function onOwnServer(session: Session, pools: string[]): Promise<Requests> {
  const [server, { startWorkers }] = await Promise.all([
    startEmbeddedTemporal({ ui: false, searchAttributes: ATTRIBUTE_NAMES }),
    import("./temporal/workers.js"),
  ]);
  try {
    const endpoint = embeddedEndpoint(server);
    const client = await connectClient(endpoint);
    const workers = await startWorkers(session, endpoint, client, pools);
    const failed = Promise.race([workers.running, server.exited]).then(() => {
      throw new Error("The embedded Temporal server stopped. Nothing is lost: run the command again.");
    });
    failed.catch(() => undefined);
    return {
      compact: (address, _pool, request) => Promise.race([compactAndWait(client, address, request), failed]),
      // Every request has been answered, and the server holds nothing that lasts.
      close: () => server.stop(),
    };
  } catch (error) {
    await server.stop();
    throw error;
  }
}

/** A worker of the command's own serves all of `pools`. */
export async function openRequests(session: Session, pools: string[]): Promise<Requests> {
  const endpoint = configuredEndpoint() ?? (await notedEndpoint(session.database.description));
  return endpoint ? onSharedServer(endpoint) : onOwnServer(session, pools);
}
