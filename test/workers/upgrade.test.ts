import { expect, test } from "vitest";
import { DredgeClient } from "../../client/index.js";
import { readFenceState } from "../../formats/lakesoul/catalog/fence.js";
import { oldReaderConcatenates } from "../support/client-rules.js";
import { newLake } from "../support/lake.js";
import { buildRelease, hasReleases } from "../support/release.js";
import { beginDelete } from "../support/spark.js";
import {
  compactions,
  conf,
  DAY,
  keyedTable,
  partitionedTable,
  report,
  startService,
  untilCompacted,
  upsert,
  versionNumbers,
  writeUpserts,
} from "../support/tables.js";
import { newTemporal } from "../support/temporal.js";
import { until } from "../support/wait.js";

test("a lake that the real 0.1 has kept is taken over, while 0.1 still runs", async ({ skip }) => {
  skip(!hasReleases && !process.env.CI, "It needs this project's git history, to build 0.1.");
  const [lake, temporal, program] = await Promise.all([newLake(), newTemporal(), buildRelease("0.1")]);
  const { peer, metadata } = lake;
  const dredge = new DredgeClient(temporal.client);
  const WEEK = { "partition.ttl": "7" };
  await keyedTable(lake, "busy", 10, { properties: { "compaction.ttl": "3" } });
  await keyedTable(lake, "paused", 10);
  await keyedTable(lake, "quiet", 2, { properties: { "compaction.ttl": "3", "compaction.schedule.enabled": "false" } });
  await partitionedTable(
    lake,
    "expired",
    { emptied: 1, rewritten: 1, left: 1, young: 1 },
    { properties: WEEK, primaryKeys: [] },
  );
  await metadata.backdate("quiet", 30 * DAY);
  for (const p of ["emptied", "rewritten", "left"])
    await metadata.backdate("expired", 8 * DAY, { partition: `p=${p}` });
  const rows = await peer.read("busy");

  expect((await lake.dredge(["pause", "paused"], { program })).code).toBe(0);
  const old = lake.start(["run"], { program, env: temporal.env });
  await until(
    "0.1 has compacted and rests",
    async () => (await dredge.partition("busy").status())?.state === "idle",
    120_000,
  );
  await until("0.1 has emptied three partitions", async () => {
    return (await lake.sql.query("select from partition_info where commit_op = 'DeleteCommit'")).rowCount === 3;
  });
  await writeUpserts(lake, "expired", 1, 5, { p: "rewritten" });
  const { runId } = await temporal.client.workflow.getHandle("default.busy").describe();
  expect(oldReaderConcatenates(await metadata.versions("busy"))).toBe(true);

  // Commands that only read leave the schema, and so the running 0.1, alone.
  const { entries } = await report(lake, ["history", "busy"]);
  expect(entries).toMatchObject([{ kind: "compaction", version: 10 }]);
  expect((await report(lake, ["status", "paused"])).tables[0].partitions[0].state).toBe("paused");
  expect((await report(lake, ["status", "--limit", "5"])).overview.states).toEqual([]);
  expect((await report(lake, ["clean", "busy", "--dry-run", "--at", "+4d"])).tables[0].files).toBe(10);
  expect((await lake.sql.query("select max(version) from dredge.migrations")).rows).toEqual([{ max: 2 }]);

  // This compaction bears a stamp of a month ago, from which 0.1 would count its window.
  await report(lake, ["compact", "quiet", "--full"]);
  await dredge.partition("quiet").commit();
  await until(
    "0.1 says that it has stopped",
    () => /assess failed/.test(old.output()) && /A newer Dredge/.test(old.output()),
  );
  expect(await versionNumbers(lake, "quiet")).toEqual([0, 1, 2, 3]);
  expect(await lake.files("quiet")).toHaveLength(3);

  await report(lake, ["restore", "expired", "--partition", "p=emptied"]);
  await startService(lake, ["run"], temporal.env);
  await until(
    "the old compaction is sealed",
    async () => !oldReaderConcatenates(await metadata.versions("busy")),
    150_000,
  );
  await old.stop();
  await until(
    "the empty version is gone",
    async () => !(await metadata.partitions("expired")).includes("p=left"),
    150_000,
  );
  expect(await peer.exec(`result = catalog.table("expired").scan().to_arrow_table().num_rows`)).toBe(24);
  for (const p of ["rewritten", "left"]) await report(lake, ["restore", "expired", "--partition", `p=${p}`]);
  expect(await peer.read("expired", { partition: "p=rewritten" })).toEqual(
    [0, 5].flatMap((n) => upsert(n, { p: "rewritten" })),
  );
  expect(await peer.read("expired")).toHaveLength(40);

  expect(await peer.read("busy")).toEqual(rows);
  expect(await compactions(lake, "busy")).toBe(1);
  await writeUpserts(lake, "busy", 10, 10);
  await untilCompacted(lake, "busy", undefined, 2);
  expect((await temporal.client.workflow.getHandle("default.busy").describe()).runId).toBe(runId);
  const history = (await report(lake, ["history", "busy"])).entries;
  expect(history).toMatchObject([entries[0], { kind: "seal" }, { kind: "compaction" }]);
  expect(await compactions(lake, "paused")).toBe(0);
  expect(await versionNumbers(lake, "quiet")).toEqual([0, 1, 2, 3]);
}, 600_000);

test.for(["with its fence", "without a fence", "whose fence was removed"])(
  "a lake that the real 0.2 has kept, %s, is taken over while 0.2 still runs",
  { timeout: 600_000 },
  async (how, { skip }) => {
    skip(!hasReleases && !process.env.CI, "It needs this project's git history, to build 0.2.");
    const [lake, temporal, program] = await Promise.all([newLake(), newTemporal(), buildRelease("0.2")]);
    const { peer, metadata } = lake;
    const dredge = new DredgeClient(temporal.client);
    const byOld = async (...args: string[]) => expect((await lake.dredge(args, { program })).code).toBe(0);
    await keyedTable(lake, "busy", 10, { primaryKeys: [] });
    await keyedTable(lake, "paused", 10);
    await keyedTable(lake, "cleaned", 10);
    await keyedTable(lake, "expired", 3, { properties: { "partition.ttl": "7" } });
    await metadata.backdate("expired", 8 * DAY);
    const [rows, expiredRows, lateDelete] = [
      await peer.read("busy"),
      await peer.read("expired"),
      await beginDelete(lake, "busy", 0),
    ];
    await byOld("pause", "paused");
    await byOld("set", "cleaned", "compaction.ttl=0", "dredge.clean.grace=0");
    if (how !== "without a fence") await byOld("setup", "fence");
    if (how === "whose fence was removed") await byOld("setup", "fence", "--remove");
    const flags = ["--database", "default", "--retain", "90d"];
    const old = lake.start(["run", ...flags], { program, env: temporal.env });
    await until(
      "0.2 has compacted and rests",
      async () => (await dredge.partition("busy").status())?.state === "idle",
      120_000,
    );
    await until(
      "0.2 has cleaned",
      async () => (await lake.files("cleaned")).length === 1 && !(await versionNumbers(lake, "expired")).length,
    );
    const { runId } = await temporal.client.workflow.getHandle("default.busy").describe();

    // Commands that only read leave the schema, and so the running 0.2, alone.
    const { entries } = await report(lake, ["history", "busy"]);
    for (const command of [["status"], ["explain", "busy"], ["verify"], ["scopes", "list"], ["adopt", "--dry-run"]])
      await report(lake, command);
    expect((await lake.dredge(["doctor"], { env: temporal.env })).stdout).toMatch(
      how === "with its fence" ? /earlier release/ : /Not installed/,
    );
    expect((await report(lake, ["clean", "busy", "--dry-run", "--at", "+91d"])).tables[0].files).toBe(10);
    expect((await lake.sql.query("select max(version) from dredge.migrations")).rows).toEqual([{ max: 7 }]);

    // The saved --retain still holds for a bare command, which is the first to write.
    expect(
      (await report(lake, ["clean", "busy", ...conf({ "dredge.clean.grace": 0 })])).tables[0].partitions[0].nextAt,
    ).toBeDefined();
    expect((await report(lake, ["scopes", "list"])).scopes).toMatchObject([
      { namespaces: ["default"], settings: { "dredge.clean.retain": "90d" } },
    ]);
    await dredge.partition("busy").commit();
    await until(
      "0.2 says that it has stopped",
      () => /assess failed/.test(old.output()) && /A newer Dredge/.test(old.output()),
    );
    await startService(lake, ["run", ...flags], temporal.env);
    await old.stop();

    expect(await readFenceState(lake.sql)).toBe(how === "whose fence was removed" ? "removed" : "installed");
    await lateDelete();
    if (how === "whose fence was removed") await untilCompacted(lake, "busy", undefined, 2);
    expect(await peer.read("busy")).toEqual(rows.slice(1));
    expect((await report(lake, ["history", "busy"])).entries.slice(0, 2)).toMatchObject([entries[0], { kind: "undo" }]);
    expect((await temporal.client.workflow.getHandle("default.busy").describe()).runId).toBe(runId);

    await report(lake, ["restore", "expired"]);
    expect(await peer.read("expired")).toEqual(expiredRows);
    await writeUpserts(lake, "cleaned", 10, 10);
    await until("the next compaction is cleaned after", async () => (await lake.files("cleaned")).length === 2);
    expect(await compactions(lake, "paused")).toBe(0);
  },
);
