import { execFileSync } from "node:child_process";
import { readdir } from "node:fs/promises";
import { describe, expect, test } from "vitest";
import { DredgeClient } from "../../client/index.js";
import { whenTestEnds } from "../support/cleanup.js";
import { recordHistories } from "../support/histories.js";
import { type Lake, newLake } from "../support/lake.js";
import { isAlive, startProcess } from "../support/process.js";
import { lapseLeases, namedFiles, stepsOn } from "../support/steps.js";
import {
  compactions,
  conf,
  DAY,
  keyedTable,
  levels,
  partitionedTable,
  refusal,
  report,
  startService,
  untilCompacted,
  versionNumbers,
  writeUpserts,
} from "../support/tables.js";
import { newTemporal } from "../support/temporal.js";
import { until } from "../support/wait.js";

function descendants(pid: number): number[] {
  const rows = execFileSync("ps", ["-A", "-o", "pid=,ppid="], { encoding: "utf8" })
    .trim()
    .split("\n")
    .map((line) => line.trim().split(/\s+/).map(Number));
  const below = (parent: number): number[] =>
    rows.flatMap(([child, of]) => (of === parent ? [child!, ...below(child!)] : []));
  return below(pid);
}

async function temporalCli(lake: Lake, address: string, ...args: string[]) {
  const { code, stdout, stderr } = await startProcess("temporal", [...args, "--address", address], { env: lake.env })
    .exited;
  expect(code, stderr).toBe(0);
  return stdout;
}

async function withTemporal(options?: Parameters<typeof newLake>[0]) {
  const [lake, temporal] = await Promise.all([newLake(options), newTemporal()]);
  const dredge = new DredgeClient(temporal.client);
  whenTestEnds(() => recordHistories(temporal.client));
  const untilState = (table: string, state: string, partition?: string) =>
    until(`${table} is ${state}`, async () => {
      const status = await dredge.partition(table, partition).status();
      return status?.state === state && status;
    });
  return { lake, temporal, dredge, untilState };
}

describe("dredge run, with its embedded Temporal", () => {
  test("compacts the backlog, new tables and what comes during a reconnect; Ctrl-C leaves nothing behind", async () => {
    const lake = await newLake();
    await keyedTable(lake, "backlog", 10);
    await lake.metadata.backdate("backlog", 600_000);
    await keyedTable(lake, "far", 10);
    await lake.sql.query("update table_info set table_path = 'oss://bucket/far' where table_name = 'far'");
    const service = await startService(lake, [
      "run",
      "--metrics",
      "0",
      "--slotName=flink",
      ...conf({ "spark.executor.memory": "4g" }),
    ]);
    await untilCompacted(lake, "backlog");

    // The quote makes the trigger's notification invalid JSON, and the eleventh commit fires it.
    await partitionedTable(lake, "fresh", { 'say "hi"': 11 });
    await untilCompacted(lake, "fresh", 'p=say "hi"');
    await keyedTable(lake, "t", 9);
    await lake.dropConnections();
    await until("LakeSoul has reconnected", () => writeUpserts(lake, "t", 1, 9));
    await untilCompacted(lake, "t");

    await writeUpserts(lake, "t", 1, 10);
    await report(lake, ["compact", "t", "--full"]);
    expect(await temporalCli(lake, service.temporal, "workflow", "show", "-w", "default.t")).toContain(
      "WorkflowExecutionUpdateCompleted",
    );
    const metrics = await (await fetch(`${service.metrics}/metrics`)).text();
    expect(metrics).toMatch(/^dredge_compactions_total 4$/m);
    expect(metrics).toMatch(/^dredge_parked_partitions 1$/m);
    expect((await fetch(`${service.metrics}/healthz`)).status).toBe(200);
    const { rows } = await lake.sql.query(
      "select distinct application_name as name from pg_stat_activity where datname = current_database() and application_name like 'dredge%'",
    );
    expect(rows).toEqual(expect.arrayContaining([{ name: "dredge-run" }, { name: "dredge-listen" }]));

    const children = descendants(service.pid);
    expect((await service.pressCtrlC()).code).toBe(0);
    expect(children.length).toBeGreaterThan(1);
    await until("every child has gone", async () => !(await Promise.all(children.map(isAlive))).includes(true));
    expect(await readdir(`${lake.cwd}/.dredge`)).toEqual([]);
    for (const said of [/default\.far.*on oss/, /Ignoring --slotName/, /Ignoring spark\.executor\.memory/])
      expect(service.output()).toMatch(said);
    expect(service.output()).not.toContain(lake.env.LAKESOUL_PG_PASSWORD!);
    expect(await compactions(lake, "far")).toBe(0);
  });
});

describe("the partition workflow", () => {
  test("obeys compact, pause and resume from Temporal's own command line, and a pause outlasts everything", async () => {
    const { lake, temporal, dredge, untilState } = await withTemporal();
    await keyedTable(lake, "t", 3, { namespace: "sales" });
    await keyedTable(lake, "elsewhere", 10);
    await keyedTable(lake, "quiet", 1, { namespace: "sales" });
    const args = ["run", "--database", "sales"];
    const service = await startService(lake, args, temporal.env);
    const signal = (name: string) =>
      temporalCli(lake, temporal.address, "workflow", "signal", "-w", "sales.t", "--name", name);

    expect(await untilState("sales.t", "waiting")).toMatchObject({
      levels: [{ level: 0, files: 3 }],
      why: expect.stringContaining("3 of 10"),
    });
    await signal("compact");
    expect(await untilState("sales.t", "idle")).toMatchObject({
      levels: [{ level: 1, files: 1 }],
      lastCompaction: { filesIn: 3 },
    });
    await until(
      "the workflow can be found",
      async () =>
        (
          await temporal.client.workflow.count(
            "DredgeTable = 't' and DredgeNamespace = 'sales' and DredgeState = 'idle'",
          )
        ).count,
    );
    expect(await dredge.partition("sales.quiet").status()).toBeUndefined();
    expect(await dredge.partition("elsewhere").status()).toBeUndefined();

    await signal("pause");
    await untilState("sales.t", "paused");
    await service.stop();
    await recordHistories(temporal.client);
    await temporal.restartEmpty();
    await writeUpserts(lake, "sales.t", 10, 3);
    await startService(lake, args, temporal.env);
    await untilState("sales.t", "paused");
    expect(await refusal(lake, ["compact", "sales.t"], 1, temporal.env)).toContain("dredge resume");
    expect(await compactions(lake, "sales.t")).toBe(1);
    await signal("resume");
    await untilCompacted(lake, "sales.t", undefined, 2);

    // The client starts a workflow that is not running.
    expect(await compactions(lake, "elsewhere")).toBe(0);
    await dredge.partition("elsewhere").compact();
    await untilCompacted(lake, "elsewhere");
  });

  test("compacts by age on a timer, continues as new, and follows a table that is made again", async () => {
    const { lake, temporal, dredge, untilState } = await withTemporal();
    await startService(lake, ["run"], temporal.env);
    await keyedTable(lake, "t", 2, { properties: { "dredge.compaction.interval": "3s" } });
    const { lastCompaction } = await until("it is compacted", () =>
      dredge
        .partition("t")
        .status()
        .then((status) => status?.lastCompaction && status),
    );
    expect(lastCompaction!.cause).toMatch(/^age of the oldest/);

    const handle = temporal.client.workflow.getHandle("default.t");
    const { runId } = await handle.describe();
    await until("it continues as new", async () => {
      await Promise.all(Array.from({ length: 50 }, () => handle.signal("commit")));
      return (await handle.describe()).runId !== runId;
    });
    expect((await temporal.client.workflow.getHandle("default.t", runId).describe()).status.name).toBe(
      "CONTINUED_AS_NEW",
    );
    expect((await untilState("t", "idle")).lastCompaction).toEqual(lastCompaction);

    await writeUpserts(lake, "t", 1, 2);
    await untilCompacted(lake, "t", undefined, 2);

    await lake.metadata.dropTable("t");
    await keyedTable(lake, "t", 10);
    await untilCompacted(lake, "t");
  });

  test("holds merges for the window or for a request, and parks a partition until it is asked again", async () => {
    const { lake, temporal, dredge, untilState } = await withTemporal();
    const hour = (new Date().getUTCHours() + 6) % 24;
    const window = { "dredge.compaction.window": `${hour}:00-${hour}:30 UTC` };
    await keyedTable(lake, "windowed", 10, { properties: window });
    await keyedTable(lake, "overdue", 2, { properties: window });
    await lake.metadata.backdate("overdue", DAY);
    await keyedTable(lake, "planned", 10, { properties: { "compaction.async.enabled": "false" } });
    await keyedTable(lake, "manual", 10, { properties: { "compaction.schedule.enabled": "false" } });
    await keyedTable(lake, "off", 10, { properties: { "dredge.enabled": "false" } });
    await lake.peer.create("vortex", { columns: { id: "int64" }, primaryKeys: ["id"] });
    await lake.peer.writeEach(
      "vortex",
      Array.from({ length: 10 }, (_, id) => [{ id }]),
      { format: "vortex" },
    );
    await startService(lake, ["run"], temporal.env);

    await untilCompacted(lake, "overdue");
    expect((await untilState("windowed", "held")).why).toMatch(new RegExp(`holds it until .*T0?${hour}:00:00Z`));
    await untilState("manual", "held");
    await untilState("planned", "held");
    const parked = await untilState("vortex", "parked");
    expect(parked).toMatchObject({
      why: expect.stringContaining("dredge setup vortex"),
      nextLookAt: expect.any(String),
    });
    await dredge.partition("vortex").compact();
    await until(
      "it has been tried again",
      async () => (await lake.sql.query("select from dredge.partitions where parked_count = 2")).rowCount,
    );
    for (const table of ["windowed", "planned", "manual", "off", "vortex"])
      expect(await compactions(lake, table), table).toBe(0);

    await report(lake, ["compact", "planned", "--planned"], temporal.env);
    expect(await levels(lake, "planned")).toEqual([1]);
    expect(await refusal(lake, ["compact", "off"], 1, temporal.env)).toContain("dredge.enabled is false");
  });
});

describe("the expiry workflow", () => {
  test("with no listener, notices a changed TTL, a late DELETE and an abandoned output, and starts their workflows", async () => {
    const { lake, temporal } = await withTemporal();
    const steps = await stepsOn(lake);
    for (const table of ["old", "deleted", "abandoned"]) await keyedTable(lake, table, 2);
    await lake.metadata.backdate("old", 10 * DAY);
    await lake.metadata.setProperties("old", { "compaction.schedule.enabled": "false" });
    const [file] = await lake.metadata.liveFiles("deleted");
    await steps.compact("deleted", { full: true });
    await startService(lake, ["worker", ...conf({ "dredge.clean.grace": 0 })], temporal.env);
    const expire = (workflowId: string) =>
      temporal.client.workflow.execute("expiryWorkflow", { taskQueue: "dredge", workflowId });
    expect(await expire("first")).toEqual({ changedTables: 3, signalled: 0 });

    await lake.metadata.setProperties("old", { "partition.ttl": 7 });
    await lake.metadata.commit("deleted", { files: [{ ...file!, op: "del" }] });
    await steps.merge("abandoned", { full: true });
    await lapseLeases(lake);
    await lake.metadata.backdate("abandoned", 1);
    expect(await expire("second")).toEqual({ changedTables: 1, signalled: 3 });

    await until("the partition is gone", async () => !(await lake.files("old")).length);
    await until("the compaction is undone", async () => (await levels(lake, "deleted")).join() === "0");
    await until("the output is gone", async () => (await lake.files("abandoned")).length === 2);
    await temporal.client.workflow.getHandle("default.old").result();
  });
});

describe("the service's cleanup", () => {
  test("follows a compaction by a timer, notices a changed TTL, and keeps to its scope, as do other processes", async () => {
    const { lake, temporal, untilState } = await withTemporal();
    await keyedTable(lake, "timed", 10, { properties: { only_save_once_compaction: "true" } });
    await keyedTable(lake, "by_hand", 10, { properties: { "compaction.ttl": "0", "clean.async.enabled": "false" } });
    await keyedTable(lake, "untargeted", 10, { properties: { "compaction.ttl": "0" } });
    await keyedTable(lake, "kept", 10);
    await keyedTable(lake, "old", 1);
    await lake.metadata.backdate("old", 10 * DAY);
    const scope = "--targetTableName=default.timed,default.by_hand,default.kept,default.old";
    await startService(
      lake,
      ["run", scope, "--dataExpiredTime", "30", "--ontimer_interval", "600", ...conf({ "dredge.clean.grace": "2s" })],
      temporal.env,
    );

    await until("the old files are gone", async () => (await lake.files("timed")).length === 1);
    expect(await versionNumbers(lake, "timed")).toEqual([10, 11]);
    expect(await lake.files("timed")).toEqual(await namedFiles(lake, "timed"));
    expect((await untilState("by_hand", "idle")).cleanup).toContain('only by "dredge clean"');
    await untilState("untargeted", "idle");
    await untilState("kept", "idle");

    await lake.metadata.setProperties("old", { "partition.ttl": 7 });
    await temporalCli(lake, temporal.address, "schedule", "trigger", "--schedule-id", "dredge-expiry");
    await until("the partition is gone", async () => !(await lake.files("old")).length);
    expect(await lake.metadata.partitions("old")).toEqual([]);

    await lake.metadata.backdate("kept", 10 * DAY);
    await lake.sql.query("update dredge.lake set known_since = 0");
    const { tables } = await report(lake, ["clean"]);
    expect(Object.fromEntries(tables.map(({ table, files }: any) => [table, files]))).toMatchObject({
      "default.by_hand": 10,
      "default.kept": 0,
      "default.untargeted": 0,
    });
  });
});

describe("pools", () => {
  test("a table with a long backlog does not keep a later one waiting", async () => {
    const [lake, temporal] = await Promise.all([newLake(), newTemporal()]);
    const properties = { "dredge.pool": "narrow", "dredge.compaction.commits": "2" };
    await partitionedTable(lake, "busy", {}, { properties });
    await lake.peer.writeEach(
      "busy",
      [0, 1].map((id) => Array.from({ length: 40 }, (_, p) => ({ id, value: "v", p: String(p) }))),
    );
    await startService(lake, ["run"], temporal.env);
    const untilQueued = (count: number) =>
      until(
        "the merges are queued",
        async () => (await temporal.client.workflow.count("DredgeState = 'compacting'")).count === count,
      );
    await untilQueued(40);
    await keyedTable(lake, "late", 2, { properties });
    await untilQueued(41);

    await startService(lake, ["worker", "--pool", "narrow", "--threadpool.size", "1"], temporal.env);

    await untilCompacted(lake, "late");
    const { rows } = await lake.sql.query("select table_id from dredge.timeline order by id");
    const { id } = await lake.metadata.table("late");
    expect(rows.findIndex((row) => row.table_id === id)).toBeLessThan(30);
  });

  test("a table's merges wait for its pool, which is reported, until a worker joins it", async () => {
    const { lake, temporal } = await withTemporal();
    await keyedTable(lake, "big", 10, { properties: { "dredge.pool": "large" } });
    await keyedTable(lake, "small", 10);
    await keyedTable(lake, "mistyped", 10, { properties: { "dredge.pool": "lrage" } });
    const unanswered = refusal(lake, ["compact", "big"], 1, temporal.env);
    const [listener, usual] = await Promise.all([
      startService(lake, ["listen", "--metrics=0"], temporal.env),
      startService(lake, ["worker"], temporal.env),
    ]);

    await untilCompacted(lake, "small");
    await until("the pool is reported", () => listener.output().includes("dredge worker --pool large"));
    expect((await lake.dredge(["status"])).stdout).toContain("No worker polls the pool large");
    expect(await (await fetch(`${listener.metrics}/metrics`)).text()).toMatch(
      /^dredge_pool_backlog\{pool="large"\} 1$/m,
    );
    expect((await lake.dredge(["doctor"], { env: temporal.env })).stdout).toMatch(/FAIL +pools .*\n.*--pool large/);
    await lake.metadata.setProperties("mistyped", { "dredge.pool": null });
    await untilCompacted(lake, "mistyped");
    expect(await unanswered).toContain("No worker polls the pool large");
    expect((await usual.stop("SIGTERM")).code).toBe(0);

    const large = await startService(lake, ["worker", "--pool", "large", "--memory", "100m"], temporal.env);
    await untilCompacted(lake, "big");
    expect(large.output()).toContain("Memory is too small");
  });
});
