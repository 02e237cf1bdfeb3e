import { expect, test } from "vitest";
import { DredgeClient } from "../../client/index.js";
import { priorityOf } from "../../policy/plan.js";
import { freePorts } from "../../util/supervised.js";
import { pollingWorkers, workerIdentity } from "../../workers/temporal/pools.js";
import { requireGlibc, requireServerVersion } from "../../workers/temporal/requirements.js";
import { newLake } from "../support/lake.js";
import { stepsOn } from "../support/steps.js";
import {
  conf,
  DAY,
  keyedTable,
  refusal,
  report,
  startService,
  untilCompacted,
  writeUpserts,
} from "../support/tables.js";
import { newTemporal } from "../support/temporal.js";
import { until } from "../support/wait.js";

test("listeners of two scopes share the Schedule, another lake is refused, and a deleted namespace is unhealthy", async () => {
  const [lake, other, temporal] = await Promise.all([newLake(), newLake(), newTemporal()]);
  for (const namespace of ["a", "b", "unwatched"]) {
    await keyedTable(lake, "t", 1, { namespace, properties: { "partition.ttl": "7" } });
  }
  const worker = await startService(lake, ["worker", "--metrics=0"], temporal.env);
  await until("the worker polls", async () => (await pollingWorkers(temporal.client)).length);
  expect(await refusal(other, ["listen"], 1, temporal.env)).toMatch(/serves another lake.*TEMPORAL_NAMESPACE/);
  for (const namespace of ["a", "b"]) {
    await (await startService(lake, ["listen", "--database", namespace], temporal.env)).stop();
  }

  for (const namespace of ["a", "b", "unwatched"]) await lake.metadata.backdate(`${namespace}.t`, 8 * DAY);
  await new DredgeClient(temporal.client).triggerExpiry();

  for (const table of ["a.t", "b.t"])
    await until(`${table} has expired`, async () => !(await lake.metadata.partitions(table)).length);
  expect(await lake.metadata.partitions("unwatched.t")).toEqual(["-5"]);
  expect(await refusal(other, ["worker"], 1, temporal.env)).toContain("serves another lake");

  const health = async () => (await fetch(`${worker.metrics}/healthz`)).status;
  expect(await health()).toBe(200);
  await (temporal.client.connection as any).operatorService.deleteNamespace({ namespace: "default" });
  await until("it says that it is unhealthy", async () => (await health()) === 503);
});

test("workers are found on every partition of the task queue", async () => {
  const config = {
    "matching.numTaskqueueReadPartitions": 8,
    "matching.numTaskqueueWritePartitions": 8,
    "matching.forwarderMaxOutstandingPolls": 0,
  };
  const { client } = await newTemporal({ config });
  const pools = ["a", "b", "c", "d", "e", "f"];
  const leave = new AbortController();
  const polls = pools.map((pool) => {
    const poll = { namespace: "default", taskQueue: { name: "dredge" }, identity: workerIdentity("x", [pool]) };
    const call = () => client.withAbortSignal(leave.signal, () => client.workflowService.pollWorkflowTaskQueue(poll));
    return client.withDeadline(Date.now() + 60_000, call).catch(() => {});
  });
  await until(
    "all are seen",
    async () => new Set((await pollingWorkers(client)).flatMap((worker) => worker.pools)).size === 6,
  );
  const root = await client.workflowService.describeTaskQueue({
    namespace: "default",
    taskQueue: { name: "dredge" },
    taskQueueType: 1,
  });
  leave.abort();
  await Promise.all(polls);
  expect(root.pollers.length).toBeLessThan(6);
});

test("a commit that waits for a vacuum holds no slot, and lands once the vacuum is over", async () => {
  const [lake, temporal] = await Promise.all([newLake(), newTemporal()]);
  await keyedTable(lake, "t", 10);
  const { deps } = await stepsOn(lake);
  const vacuum = await lake.sql.connect();
  await vacuum.query("begin; lock table data_commit_info in share update exclusive mode");
  await startService(lake, ["run"], temporal.env);

  await until("the workflow rests with no activity", async () => {
    const status = await new DredgeClient(temporal.client).partition("t").status();
    const { raw } = await temporal.client.workflow.getHandle("default.t").describe();
    return /Waiting to commit.*vacuum/.test(status!.why) && !raw.pendingActivities!.length;
  });
  const { rows: outputs } = await deps.postgres.query("select path from dredge.outputs");
  await vacuum.query("commit").finally(() => vacuum.release());

  await untilCompacted(lake, "t");
  expect(await lake.metadata.liveFiles("t")).toMatchObject(outputs);
});

test("the service follows the database to another host, hears of a resume without NOTIFY, and outlives its Temporal's bound", async () => {
  const lake = await newLake({ ownPostgres: true });
  await keyedTable(lake, "t", 10);
  await keyedTable(lake, "later", 9);
  await report(lake, ["pause", "t"]);
  const [otherPort] = await freePorts([0]);
  const { port, database } = lake.database;
  const env = { LAKESOUL_PG_URL: `jdbc:postgresql://127.0.0.1:${port},127.0.0.1:${otherPort}/${database}` };
  const service = await startService(lake, ["run", "--metrics=0", ...conf({ "dredge.temporal.disk": "100k" })], env);
  const metrics = await (await fetch(`${service.metrics}/metrics`)).text();
  for (const gauge of [
    'memory_bytes{part="service"}',
    'memory_bytes{part="temporal"}',
    'stored_bytes{part="schema"}',
    'stored_bytes{part="temporal"}',
  ]) {
    expect(Number(metrics.split(`dredge_${gauge} `)[1]?.split("\n")[0]), gauge).toBeGreaterThan(100_000);
  }

  await lake.restartPostgres(undefined, otherPort);
  await report(lake, ["resume", "t"], env);
  await until("it has compacted on the other host", () => /"compacted"/.test(service.output()), 120_000);

  await lake.restartPostgres();
  await until("its Temporal has been started afresh", () =>
    /reached its bound[^]*forgotten the Schedule/.test(service.output()),
  );
  await until("LakeSoul has reconnected", () => writeUpserts(lake, "later", 1, 9));
  await untilCompacted(lake, "later");
  expect(service.output().match(/has failed over/g)).toHaveLength(2);
}, 400_000);

test("an old server and musl are named, with the fix", () => {
  expect(() => requireServerVersion("1.25.2", "host:7233")).toThrow(/version 1\.25\.2.*1\.26 or later/);
  for (const version of ["1.26.0", "1.100.1-rc", "2.0.0", ""]) requireServerVersion(version, "host:7233");
  expect(() => requireGlibc("7f00-7f10 r-xp 0 0:0 1 /lib/ld-musl-x86_64.so.1")).toThrow(/musl.*glibc/);
  requireGlibc();
});

test("many small files go before few large ones, until those have waited", () => {
  const task = (files: number, megabytes: number) => [
    { bucket: 0, from: 0, to: files, bytes: megabytes * 2 ** 20, level: 1, format: "parquet" as const },
  ];
  const places = [
    priorityOf(task(100, 10), 0),
    priorityOf(task(10, 100), 0),
    priorityOf(task(2, 1000), 0),
    priorityOf(task(2, 1000), 40 * 60_000),
  ];
  expect(places).toEqual([2, 3, 5, 1]);
});
