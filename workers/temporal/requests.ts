/** A Temporal for one command's compaction requests: the configured one, the service's, or one of its own. */
import { setTimeout as sleep } from "node:timers/promises";
import type { Client } from "@temporalio/client";
import type { Workflows } from "../../formats/session.js";
import { readLakeId } from "../../lake/database/lake.js";
import { describeUnserved } from "../../policy/pools.js";
import { PermanentError } from "../../util/errors.js";
import type { ProcessSession } from "../process-session.js";
import { startEmbeddedTemporal } from "./embedded.js";
import { ATTRIBUTE_NAMES, configuredEndpoint, connectClient, embeddedEndpoint, type Endpoint } from "./endpoint.js";
import { servedPools } from "./pools.js";
import { requireGlibc } from "./requirements.js";
import { requireOwnNamespace } from "./schedule.js";
import { recordedEndpoint } from "./shared-server.js";
import { compactAndWait } from "./starting.js";

const WAIT_FOR_A_WORKER = 30_000;

/** Watches one pool on a shared server. */
class PoolWatch {
  /** Resolves once a worker of the pool has been seen. */
  readonly served: Promise<void>;
  /** Rejects when there has been no sign of one for too long. */
  readonly deserted: Promise<never>;
  /** Temporal lists a worker that died for a while longer, so until one has answered, the list proves nothing. */
  hasAnswered = false;

  constructor(
    private readonly client: Client,
    private readonly address: string,
    private readonly pool: string,
  ) {
    let markServed = (): void => undefined;
    this.served = new Promise((resolve) => (markServed = resolve));
    this.deserted = this.watch(markServed);
  }

  private async watch(markServed: () => void): Promise<never> {
    let wasListed = false;
    for (let seenAt = Date.now(); Date.now() < seenAt + WAIT_FOR_A_WORKER; await sleep(1000)) {
      if (!(await servedPools(this.client).catch(() => undefined))?.has(this.pool)) continue;
      if (this.hasAnswered || !wasListed) seenAt = Date.now();
      wasListed = true;
      markServed();
    }
    throw new PermanentError(
      `Waited ${WAIT_FOR_A_WORKER / 1000} s on Temporal at ${this.address}. ${describeUnserved(this.pool)}`,
    );
  }
}

/** Asks only once a worker is there, and stops waiting for the answer if all of the pool's workers leave. */
async function onSharedServer({ deps }: ProcessSession, endpoint: Endpoint): Promise<Workflows> {
  const client = await connectClient(endpoint);
  await requireOwnNamespace(client, await readLakeId(deps.postgres));
  const watches = new Map<string, PoolWatch>();
  return {
    async compact(address, pool, request) {
      const watch = watches.get(pool) ?? new PoolWatch(client, endpoint.options.address, pool);
      watches.set(pool, watch);
      await Promise.race([watch.served, watch.deserted]);
      return Promise.race([compactAndWait(client, address, request, () => (watch.hasAnswered = true)), watch.deserted]);
    },
    close: () => client.connection.close(),
  };
}

async function onOwnServer(session: ProcessSession, pools: string[]): Promise<Workflows> {
  requireGlibc();
  session.deps.merger.keepReady();
  const [server, { startWorkers }] = await Promise.all([
    startEmbeddedTemporal({ ui: false, searchAttributes: ATTRIBUTE_NAMES }),
    import("./workers.js"),
  ]);
  try {
    const endpoint = embeddedEndpoint(server);
    const client = await connectClient(endpoint);
    const workers = await startWorkers(session, endpoint, client, pools, true);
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
export async function openWorkflows(session: ProcessSession, pools: string[]): Promise<Workflows> {
  const endpoint = configuredEndpoint() ?? (await recordedEndpoint(session.database.name));
  return endpoint ? onSharedServer(session, endpoint) : onOwnServer(session, pools);
}
