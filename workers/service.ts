/** `dredge run`, `listen` and `worker`: the long-lived process, from its start to its last child's end. */
import { setTimeout as sleep } from "node:timers/promises";
import { hasRunningMerges } from "../formats/lakesoul/catalog/outputs.js";
import { readLakeId } from "../lake/database/lake.js";
import { isOwner } from "../lake/database/ownership.js";
import { IS_A_COPY } from "../policy/blockers.js";
import { formatDuration, SECOND } from "../util/units.js";
import { listen, prepareListener } from "./listener/index.js";
import { createLog } from "./log.js";
import { createMetrics } from "./metrics.js";
import { type Binding, serveMonitoring } from "./monitoring.js";
import { aborted } from "./repeat.js";
import { openSession } from "./session.js";
import { type CommonOptions, configure } from "./settings/configuration.js";
import { configuredEndpoint, connectClient } from "./temporal/endpoint.js";
import { requireGlibc } from "./temporal/requirements.js";
import { requireOwnNamespace } from "./temporal/schedule.js";
import { SharedServer } from "./temporal/shared-server.js";

export interface ServiceOptions extends CommonOptions {
  metrics?: Binding;
  /** Milliseconds for running merges to finish after SIGTERM. */
  drain?: number;
  temporalPort?: number;
  uiPort?: number;
}

export interface Role {
  name: string;
  listens: boolean;
  /** Empty for a process with no worker. */
  pools: string[];
}

/** Within Kubernetes' default of 30 seconds. A merge that is cut off is done again by another worker. */
const USUAL_DRAIN = 25 * SECOND;
/** Work that has been cancelled, but waits for a server that is away, is not waited for any longer. */
const LAST_CALL = 3 * SECOND;

/** SIGTERM drains. Ctrl-C, or a second signal, hurries. */
function watchSignals(drain: number): { stopping: AbortSignal; hurry: AbortSignal } {
  const stopping = new AbortController();
  const hurry = new AbortController();
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
    process.on(name, () => {
      if (name !== "SIGTERM" || stopping.signal.aborted) hurry.abort();
      stopping.abort();
      setTimeout(() => hurry.abort(), drain).unref();
    });
  }
  return { stopping: stopping.signal, hurry: hurry.signal };
}

export async function runService(role: Role, options: ServiceOptions): Promise<void> {
  const configuration = configure(options, process.env, true);
  const log = createLog(options);
  for (const notice of configuration.notices) log.info(notice);
  const works = role.pools.length > 0;
  if (works) requireGlibc();
  const configured = configuredEndpoint();
  const metrics = createMetrics(() => server.footprint());
  const how = { role: role.name, writes: true, log, meters: metrics, embedsTemporal: !configured };
  const session = await openSession(configuration, how);
  const { deps, capacity, database, values } = session;

  const drain = options.drain ?? USUAL_DRAIN;
  const { stopping, hurry } = watchSignals(drain);
  const ports = { port: options.temporalPort, uiPort: options.uiPort };
  const bounds = { memory: values.temporalMemory, disk: values.temporalDisk };
  const server: SharedServer = new SharedServer(database.name, ports, bounds, log);
  try {
    if (works) deps.merger.keepReady();
    const endpoint = configured ?? (await server.start());
    const client = await connectClient(endpoint);
    await requireOwnNamespace(client, await readLakeId(deps.postgres));
    const monitoring = options.metrics && (await serveMonitoring(options.metrics, metrics, deps.postgres, client));
    if (!(await isOwner(deps.postgres))) log.error({ reason: IS_A_COPY }, "only reporting");
    const prepared = role.listens && (await prepareListener(session, client, works));
    const workers = works
      ? await (await import("./temporal/workers.js")).startWorkers(session, endpoint, client, role.pools)
      : undefined;
    if (works && capacity.warning) log.warn(capacity.warning);
    const where = {
      database: database.description,
      temporal: endpoint.options.address,
      ui: endpoint.uiUrl,
      metrics: monitoring?.url,
    };
    log.info(
      { ...where, ...(works && { pools: role.pools.join(","), slots: capacity.slots }) },
      `dredge ${role.name} is ready`,
    );

    const loops = Promise.all([
      prepared && listen(session, client, prepared, stopping),
      !configured && server.keepAlive(stopping, async () => !(await hasRunningMerges(deps.postgres))),
      database.follow(log, stopping),
    ]);
    await Promise.race([aborted(stopping), ...(workers ? [workers.running] : [])]);
    log.info(hurry.aborted || !works ? "stopping" : `stopping; running merges have ${formatDuration(drain)} to finish`);
    const drained = Promise.all([workers?.drain(hurry), Promise.race([loops, sleep(LAST_CALL)])]);
    await Promise.race([drained, aborted(hurry).then(() => sleep(LAST_CALL))]);
  } finally {
    await deps.merger.close();
    await server.stop();
  }
}
