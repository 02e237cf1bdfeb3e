import { expect, test } from "vitest";
import { expirePartition } from "../../formats/lakesoul/cleanup/expire-partition.js";
import { inspectPartition } from "../../formats/lakesoul/discovery/inspect.js";
import { newLake } from "../support/lake.js";
import { contextNamed, stepsOn } from "../support/steps.js";
import { DAY, keyedTable, refusal, report, versionNumbers } from "../support/tables.js";

test("what dredge set keeps beats the properties, outlasts their being wiped, and shows in explain", async () => {
  const lake = await newLake();
  await keyedTable(lake, "t", 3, { properties: { "compaction.delta_commits": "50", "dredge.pool": "old" } });
  const steps = await stepsOn(lake);

  await report(lake, ["set", "t", "compaction.delta_commits=3", "dredge.pool = large"]);
  await lake.metadata.setProperties("t", { "dredge.pool": null });

  expect(await steps.assess("t")).toMatchObject({ state: "due", plan: { pool: "large" } });
  const { stdout } = await lake.dredge(["explain", "t"]);
  expect(stdout).toMatch(/dredge\.compaction\.commits +3 +from dredge set/);
  expect(stdout).toMatch(/dredge\.compaction\.interval +4h +from the default/);
  expect(stdout).not.toContain("dredge.archive.retain");
  expect((await lake.dredge(["explain", "t", "--all"])).stdout).toContain("dredge.archive.retain");
  expect((await report(lake, ["unset", "t", "dredge.compaction.commits"])).settings).toEqual([
    { key: "dredge.compaction.commits", value: "50", source: "the table's properties" },
  ]);

  for (const [pair, said] of [
    ["dredge.pol=x", "Did you mean dredge.pool?"],
    ["partition.ttl=soon", "must be a number of days"],
    ["dredge.worker.slots=2", "belongs to a process"],
    ["dredge.archive.min.commits=900", "must be below"],
    ["hunter2", "key=value"],
  ] as const) {
    expect(await refusal(lake, ["set", "t", "dredge.pool=never", pair], 2)).toContain(said);
  }
  expect((await lake.sql.query("select key, value from dredge.table_settings")).rows).toEqual([
    { key: "dredge.pool", value: "large" },
  ]);
});

test("a cancelled TTL stays cancelled when a writer puts it back, and can be set again", async () => {
  const lake = await newLake();
  await keyedTable(lake, "t", 2, { properties: { "partition.ttl": "7" } });
  await lake.metadata.backdate("t", 8 * DAY);
  const steps = await stepsOn(lake);
  const context = await contextNamed(steps.session, "t");
  const inspection = await inspectPartition(steps.deps.postgres, context, "-5");
  const { rows } = await lake.sql.query("select properties::text from table_info");

  await report(lake, ["ttl", "cancel", "t", "--partition"]);
  await lake.sql.query("update table_info set properties = $1", [rows[0].properties]);

  expect(await expirePartition(steps.deps, context, inspection, {})).toEqual({
    refused: expect.stringContaining("settings changed"),
  });
  await steps.clean("t");
  expect(await versionNumbers(lake, "t")).toEqual([0, 1]);
  expect((await lake.dredge(["status"])).stdout).toMatch(
    /partition\.ttl=7, perhaps put back .* cancelled through Dredge/,
  );
  expect(await report(lake, ["ttl", "set", "t", "--partition", "7"])).toMatchObject({ expiredPartitions: 1 });
  await steps.clean("t");
  expect(await versionNumbers(lake, "t")).toEqual([]);
});
