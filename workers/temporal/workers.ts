import { setMaxListeners } from "node:events";
import type { Client } from "@temporalio/client";
import { DefaultLogger, NativeConnection, Runtime, Worker, type WorkerOptions } from "@temporalio/worker";
import type { Logger } from "pino";
import { createControlActivities, createMergeActivities } from "../../activities/partitions.js";
import { createStepActivities, createTableActivities } from "../../activities/tables.js";
import { ROUND_FORMATS } from "../../formats/index.js";
import { readLakeId } from "../../lake/database/lake.js";
import { messageOf } from "../../util/errors.js";
import { CONTROL_QUEUE, mergeQueue } from "../../workflows/messages.js";
import { roundQueue } from "../../workflows/table-messages.js";
import type { ProcessSession } from "../process-session.js";
import { WORKFLOW_BUNDLE } from "./bundle.js";
import { type Endpoint, workerOptions } from "./endpoint.js";
import { workerIdentity } from "./pools.js";
import { createSignaller } from "./starting.js";

export interface Workers {
  /** Rejects if a worker fails for good. */
  running: Promise<unknown>;
  /** Takes no more work, and lets what runs finish until `hurry` is aborted. */
  drain(hurry: AbortSignal): Promise<void>;
}

/** A cached workflow costs about a third of a megabyte. */
const CACHED_WORKFLOWS = 400;
/** These mostly wait for PostgreSQL, or for their turn to commit. */
const LIGHT_ACTIVITIES = 32;
/** We log each failed activity ourselves, with its reason. The rest is the usual noise of retries and shutdowns. */
const NOISE =
  /Activity failed|No workflows registered|not found|Worker state changed|gRPC call|Failed to poll|Network error|heartbeat/i;

function installRuntime(log: Logger): void {
  const logger = new DefaultLogger("WARN", ({ message, meta }) => {
    const { error, workflowId: workflow } = meta ?? {};
    log[NOISE.test(message) ? "debug" : "warn"]({ workflow, reason: error && messageOf(error) }, message);
  });
  Runtime.install({
    logger,
    shutdownSignals: [],
    telemetryOptions: { logging: { filter: { core: "ERROR", other: "ERROR" }, forward: {} } },
  });
}

/**
 * One worker for workflows and light activities, and one for the merges of each pool. One that `isBrief` runs its few
 * workflows on the main thread, since a thread of their own takes most of a second to start.
 */
export async function startWorkers(
  session: ProcessSession,
  endpoint: Endpoint,
  client: Client,
  pools: string[],
  isBrief = false,
): Promise<Workers> {
  const { deps, capacity } = session;
  const rounds = ROUND_FORMATS.map((format) => ({ format, worker: format.rounds.open(session) }));
  installRuntime(deps.log);
  const connection = await NativeConnection.connect(workerOptions(endpoint));
  const stop = new AbortController();
  setMaxListeners(0, stop.signal);
  const shared = {
    connection,
    namespace: endpoint.namespace,
    identity: workerIdentity(await readLakeId(deps.postgres), pools),
    maxHeartbeatThrottleInterval: "3s",
    // `drain` decides when to cancel.
    shutdownGraceTime: "24h",
  } satisfies Partial<WorkerOptions>;
  const workers = await Promise.all([
    Worker.create({
      ...shared,
      taskQueue: CONTROL_QUEUE,
      workflowBundle: { codePath: WORKFLOW_BUNDLE },
      activities: {
        ...createControlActivities(deps, stop.signal, createSignaller(client)),
        ...Object.fromEntries(rounds.flatMap((each) => Object.entries(createTableActivities(deps, stop.signal, each)))),
      },
      debugMode: isBrief,
      maxCachedWorkflows: CACHED_WORKFLOWS,
      maxConcurrentActivityTaskExecutions: LIGHT_ACTIVITIES,
      stickyQueueScheduleToStartTimeout: "5s",
    }),
    ...pools.map((pool) =>
      Worker.create({
        ...shared,
        taskQueue: mergeQueue(pool),
        activities: createMergeActivities(deps, stop.signal),
        maxConcurrentActivityTaskExecutions: capacity.slots,
      }),
    ),
    // A round's job is sized for the whole worker.
    ...(isBrief ? [] : pools).flatMap((pool) =>
      rounds.map((each) =>
        Worker.create({
          ...shared,
          taskQueue: roundQueue(each.format.name, pool),
          activities: createStepActivities(deps, stop.signal, each),
          maxConcurrentActivityTaskExecutions: 1,
        }),
      ),
    ),
  ]);

  const running = Promise.all(workers.map((worker) => worker.run()));
  const drain = async (hurry: AbortSignal): Promise<void> => {
    const cancel = (): void => stop.abort(new Error("The worker is shutting down."));
    if (hurry.aborted) cancel();
    hurry.addEventListener("abort", cancel);
    for (const worker of workers) if (worker.getState() === "RUNNING") worker.shutdown();
    await running.catch(() => undefined);
    for (const { worker } of rounds) await worker.close();
  };
  return { running, drain };
}
