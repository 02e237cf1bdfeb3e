/** The real workflows on a real Temporal, with activities whose answers a test scripts. */
import { randomUUID } from "node:crypto";
import { readFile } from "node:fs/promises";
import { dirname } from "node:path";
import { bundleWorkflowCode, DefaultLogger, NativeConnection, Runtime, Worker } from "@temporalio/worker";
import { onTestFinished } from "vitest";
import { packageFile } from "../../../util/package-file.js";
import { recordHistories } from "../../support/histories.js";
import { buildRelease, type Release } from "../../support/release.js";
import { newTemporal } from "../../support/temporal.js";
import { until } from "../../support/wait.js";

type Script = Record<string, (...args: any[]) => unknown>;

const logger = new DefaultLogger("ERROR");
Runtime.install({ logger, shutdownSignals: [], telemetryOptions: { logging: { filter: "off" } } });

export const ADDRESS = { tableId: "id", namespace: "default", name: "t", path: "/t", partition: "-5" };
export const IDLE = {
  state: "idle",
  why: "",
  cleanup: "",
  levels: [],
  triggers: [],
  undo: false,
  clean: false,
  sweep: false,
};
export const PLAN = {
  basis: { version: 1, commits: 2, digest: "" },
  cause: "a test",
  urgency: 1,
  pool: "default",
  batches: [[{ bucket: 0, from: 0, to: 2, bytes: 1, level: 1, format: "parquet" }]],
};
export const MERGED = { attempts: ["a"], outputs: 1 };
export const AT_REST = { state: "idle", why: "", steps: [], upkeep: ["clean", "archive"], pool: "default" };
export const DONE = { events: [], why: "" };

/** Gives these answers in turn, and then the last one again. */
export function inTurn(...answers: unknown[]) {
  return () => (answers.length > 1 ? answers.shift() : answers[0]);
}

export function bundleWithClock() {
  const workflowInterceptorModules = [packageFile("test/workflows/support/clock.ts")];
  return bundleWorkflowCode({
    workflowsPath: packageFile("dist/workflows/index.js"),
    workflowInterceptorModules,
    logger,
  });
}

/** Today's, or with `RELEASE` that release's. */
export async function shippedBundle() {
  const release = process.env.RELEASE as Release | undefined;
  const dist = release ? dirname(dirname(await buildRelease(release))) : packageFile("dist");
  return { code: await readFile(`${dist}/workflow-bundle.js`, "utf8") };
}

/** `calls` lists the activities that have started. Only the pool `default` has a worker. */
export async function startWorkflow(workflowBundle: { code: string }, type: string, address: object, script: Script) {
  const { client, address: server } = await newTemporal();
  const connection = await NativeConnection.connect({ address: server });
  const calls: string[] = [];
  const activities = Object.fromEntries(
    Object.entries(script).map(([name, answer]) => [
      name,
      async (...args: unknown[]) => (calls.push(name), answer(...args)),
    ]),
  );
  const shared = { connection, activities, maxHeartbeatThrottleInterval: 50, shutdownGraceTime: 1 };
  // In a context that workflows share, `Date` is frozen, and the clock could not move it.
  const workers = await Promise.all([
    Worker.create({ ...shared, taskQueue: "dredge", workflowBundle, reuseV8Context: false }),
    ...["dredge-merge-default", "dredge-hudi-default"].map((taskQueue) => Worker.create({ ...shared, taskQueue })),
  ]);
  const running = Promise.all(workers.map((worker) => worker.run()));
  onTestFinished(async () => {
    await recordHistories(client);
    for (const worker of workers) worker.shutdown();
    await running;
    await connection.close();
  });
  const start = { workflowId: randomUUID(), taskQueue: "dredge", args: [address], signal: "commit", signalArgs: [] };
  const workflow = await client.workflow.signalWithStart(type, start);
  const count = (name: string) => calls.filter((each) => each === name).length;
  return {
    workflow,
    calls,
    count,
    status: () => workflow.query<any>("status"),
    untilCalled: (name: string, times = 1) =>
      until(`${name} has been called ${times} times`, () => count(name) >= times),
    /** Waits for the timer with this summary, and then lets time pass. */
    async advance(timer: string, milliseconds: number) {
      await until(`the timer "${timer}" runs`, async () => (await workflow.query<string[]>("timers")).includes(timer));
      await workflow.signal("advance", milliseconds);
    },
  };
}
