import { expect, test } from "vitest";
import { DredgeClient } from "../../client/index.js";
import { oldReaderConcatenates } from "../support/client-rules.js";
import { newLake } from "../support/lake.js";
import { buildRelease, hasRelease } from "../support/release.js";
import {
  compactions,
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
  skip(!hasRelease && !process.env.CI, "It needs this project's git history, to build 0.1.");
  const [lake, temporal, program] = await Promise.all([newLake(), newTemporal(), buildRelease()]);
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
  expect((await report(lake, ["clean", "busy", "--dry-run", "--at", "+4d"])).tables[0].files).toBe(10);
  expect((await lake.sql.query("select max(version) from dredge.migrations")).rows).toEqual([{ max: 2 }]);

  // This compaction bears a stamp of a month ago, from which 0.1 would count its window.
  await report(lake, ["compact", "quiet", "--full"]);
  await dredge.partition("quiet").commit();
  await until(
    "0.1 says that it has stopped",
    () => /assess failed/.test(old.output()) && /A newer Dredge/.test(old.output()),
  );
  expect([await versionNumbers(lake, "quiet"), (await lake.files("quiet")).length]).toEqual([[0, 1, 2, 3], 3]);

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

  expect([await peer.read("busy"), await compactions(lake, "busy")]).toEqual([rows, 1]);
  await writeUpserts(lake, "busy", 10, 10);
  await untilCompacted(lake, "busy", undefined, 2);
  expect((await temporal.client.workflow.getHandle("default.busy").describe()).runId).toBe(runId);
  const history = (await report(lake, ["history", "busy"])).entries;
  expect(history).toMatchObject([entries[0], { kind: "seal" }, { kind: "compaction" }]);
  expect([await compactions(lake, "paused"), await versionNumbers(lake, "quiet")]).toEqual([0, [0, 1, 2, 3]]);
}, 600_000);
