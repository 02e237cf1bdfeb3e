import { readFile, rename, writeFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { readHudiTimeline, readIndexDetails, readTableConfig } from "../../../../formats/hudi/catalog/read.js";
import { momentOf } from "../../../../formats/hudi/policy/clock.js";
import { resolveHudiSettings } from "../../../../formats/hudi/policy/settings.js";
import { findHudiWork } from "../../../../formats/hudi/policy/work.js";
import { openStore } from "../../../../lake/storage/index.js";
import { packageFile } from "../../../../util/package-file.js";
import { newFolder } from "../../../support/cleanup.js";
import { fixtureTable } from "../../../support/hudi.js";

const store = openStore({});
const fixture = (name: string) => packageFile(`test/fixtures/hudi/${name}`);

async function read(path: string) {
  const config = await readTableConfig(store, path);
  const facts = { config, zone: "UTC", now: 0, ...(await readHudiTimeline(store, path, config)) };
  const steps = facts.timeline.map(({ action, state }) => (state === "completed" ? action : `${action} ${state}`));
  return { ...facts, steps, work: findHudiWork(facts, resolveHudiSettings([]), {}) };
}

test.each([6, 8, 9])("reads the timeline that Hudi wrote for table version %i", async (version) => {
  const { config, timeline, steps, work } = await read(fixture(`v${version}`));
  expect(config).toMatchObject({ version, type: "MERGE_ON_READ", indexes: [] });
  const two = ["deltacommit", "deltacommit"];
  expect(steps).toEqual([...two, "commit", ...two, "compaction requested", "deltacommit"]);
  expect(work).toMatchObject({
    plans: [{ instant: timeline[5]!.time, state: "requested" }],
    deltaCommits: 3,
    commits: 6,
    uncompactedSince: momentOf(timeline[3]!, "UTC"),
    compact: { isDue: true },
  });
  expect(timeline[0]!.completionTime !== undefined).toBe(version >= 8);
});

test("a copy-on-write table's commits are no compactions", async () => {
  const { steps, work } = await read(fixture("v6-copy-on-write"));
  expect(steps).toEqual(["commit", "commit", "commit"]);
  expect(work.compact.isDue).toBe(false);
  expect(work.plan.isDue).toBe(false);
  expect(work.uncompactedSince).toBeUndefined();
});

test("reads a table's indexes, and the columns that its writer chose", async () => {
  const { config } = await read(fixture("v9-indexed"));
  expect(config.indexes).toEqual(["column_stats", "files"]);
  expect(await readIndexDetails(store, fixture("v9-indexed"), config)).toMatchObject({ columnsWithStats: ["name"] });
});

test("reads the copy of hoodie.properties while Hudi replaces it", async () => {
  const path = await fixtureTable("v8");
  await rename(`${path}/.hoodie/hoodie.properties`, `${path}/.hoodie/hoodie.properties.backup`);
  expect((await readTableConfig(store, path)).version).toBe(8);
});

test.each([
  ["hoodie.table.version=5", "Upgrade its writer first"],
  ["hoodie.table.version=10", "Dredge knows 6, 8 and 9"],
  ["", "names no hoodie.table.version"],
])("refuses a table with %j", async (line, message) => {
  const path = await fixtureTable("v6");
  const file = `${path}/.hoodie/hoodie.properties`;
  await writeFile(file, (await readFile(file, "utf8")).replace("hoodie.table.version=6", line));
  await expect(readTableConfig(store, path)).rejects.toThrow(message);
});

test("refuses a folder that holds no table", async () => {
  await expect(readTableConfig(store, await newFolder())).rejects.toThrow("is no Hudi table");
});
