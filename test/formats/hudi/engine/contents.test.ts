import { rm, truncate, writeFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { InstantContents } from "../../../../formats/hudi/catalog/contents.js";
import { readHudiTimeline, readTableConfig, timelineFolder } from "../../../../formats/hudi/catalog/read.js";
import { openStore } from "../../../../lake/storage/index.js";
import { fixtureTable, timelineOf } from "../../../support/hudi.js";

const store = openStore({});

async function open(path: string) {
  const config = await readTableConfig(store, path);
  const { timeline } = await readHudiTimeline(store, path, config);
  const folder = timelineFolder(path, config);
  const groups = async () => {
    const contents = await new InstantContents().read(store, folder, timeline);
    return timeline.map(({ time }) => contents.get(time));
  };
  return { folder, groups };
}

test.each([6, 8, 9])(
  "on version %i, the writes and the plans name one file group, but for the first write",
  async (version) => {
    const [first, ...rest] = await (await open(await fixtureTable(`v${version}`))).groups();
    expect(first).toEqual([]);
    expect(rest).toEqual(Array(6).fill([rest[0]![0]]));
  },
);

test("a file that is cut short, empty or gone is unknown, and the others are read", async () => {
  const path = await fixtureTable("v8");
  const { folder, groups } = await open(path);
  const writes = (await timelineOf(path))
    .filter((name) => name.endsWith(".deltacommit"))
    .map((name) => `${folder}/${name}`);
  await truncate(writes[0]!, 3700);
  await truncate(writes[1]!, 0);
  await rm(writes[2]!);
  expect((await groups()).map((some) => some?.length)).toEqual([undefined, undefined, 1, undefined, 1, 1, 1]);
});

test("an overwrite names the groups that it replaced, as a write names them", async () => {
  const path = await fixtureTable("v6");
  const write = { partitionToWriteStats: { p: [{ fileId: "f", path: "p/.f_1.log.1_0-1-0" }] } };
  await writeFile(`${path}/.hoodie/29990101000000000.deltacommit`, JSON.stringify(write));
  await writeFile(`${path}/.hoodie/29990101000000001.replacecommit`, '{"partitionToReplaceFileIds":{"p":["f"]}}');
  const [written, replaced] = (await (await open(path)).groups()).slice(-2);
  expect(written).toHaveLength(1);
  expect(replaced).toEqual(written);
});
