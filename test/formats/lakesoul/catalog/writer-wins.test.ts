/** Behind the fence, a commit that deletes files which only our compactions replaced lands. */
import { describe, expect, test } from "vitest";
import { installFence } from "../../../../formats/lakesoul/catalog/fence.js";
import { incrementalRead, readAsSpark, streamBatch, streamOffset, versionAt } from "../../../support/client-rules.js";
import { type Lake, newLake } from "../../../support/lake.js";
import { beginCompleteBatch, beginDelete, beginUpdate } from "../../../support/spark.js";
import { looseEnds, namedFiles, stepsOn } from "../../../support/steps.js";
import { compactions, DAY, keyedTable, levels, report, startService } from "../../../support/tables.js";
import { until } from "../../../support/wait.js";

const AT_ONCE = { "compaction.ttl": 0, "dredge.clean.grace": 0 };
const rowsOf = (...ids: number[]) => ids.map((id) => ({ id, value: `row ${id}` }));
const range = (from: number, to: number) => Array.from({ length: to - from }, (_, index) => from + index);
/** Each commit has two rows. */
const write = (lake: Lake, table: string, from: number, to: number) =>
  lake.peer.writeEach(
    table,
    range(from / 2, to / 2).map((n) => rowsOf(2 * n, 2 * n + 1)),
  );

const SHAPES = { "without a key": { primaryKeys: [] }, "with a key": { buckets: 2 } };

async function start(shape: object, options?: Parameters<typeof newLake>[0]) {
  const lake = await newLake(options);
  const steps = await stepsOn(lake);
  await keyedTable(lake, "t", 0, shape);
  await write(lake, "t", 0, 6);
  await installFence(steps.deps.postgres);
  return { lake, steps, versions: () => lake.metadata.versions("t") };
}

describe.each(Object.entries(SHAPES))("%s", (_, shape) => {
  test.each(["4.0", "2.3"] as const)(
    "a DELETE lands behind two compactions, and every reader stays right, on %s",
    async (lakesoul) => {
      const { lake, steps, versions } = await start(shape, { lakesoul });
      const from = streamOffset(await versions());
      const commit = await beginDelete(lake, "t", 2);
      await steps.compact("t", { full: true });
      await write(lake, "t", 6, 8);
      const appended = (await versions()).at(-1)!;
      await steps.compact("t", { full: true });

      const { commitId } = await commit();

      const right = rowsOf(0, 1, 3, 4, 5, 6, 7);
      expect(await lake.peer.read("t")).toEqual(right);
      expect(await readAsSpark(lake, "t", { old: true })).toEqual(expect.arrayContaining(right));
      expect(streamBatch(await versions(), appended.timestamp + 1)).toEqual([commitId]);
      expect(incrementalRead(await versions(), from)).toEqual([appended.snapshot.at(-1), commitId]);
      expect(
        await lake.peer.read("t", { asOfVersion: versionAt(await versions(), appended.timestamp)!.version }),
      ).toEqual(rowsOf(...range(0, 8)));
      expect((await report(lake, ["history", "t"])).entries.map(({ kind }: any) => kind)).toEqual([
        "compaction",
        "compaction",
        "undo",
      ]);
      await report(lake, ["verify", "--deep"]);

      await steps.clean("t", AT_ONCE);
      expect(await lake.peer.read("t")).toEqual(right);
      await steps.compact("t", { full: true });
      await steps.clean("t", AT_ONCE);
      expect(await lake.peer.read("t")).toEqual(right);
      expect(await lake.files("t")).toEqual(await namedFiles(lake, "t"));
      expect(await looseEnds(lake)).toEqual([]);
    },
  );

  test("an UPDATE that lists our output among the files that it keeps lands, and doubles nothing", async () => {
    const { lake, steps } = await start(shape);
    const commit = await beginUpdate(lake, "t", 2, "updated");
    await write(lake, "t", 6, 8);
    await steps.compact("t", { full: true });
    await commit();
    expect(await lake.peer.read("t")).toEqual(rowsOf(...range(0, 8)).with(2, { id: 2, value: "updated" }));
    await report(lake, ["verify", "--deep"]);
  });

  test("of two DELETEs that read the same file, the second is refused, and history and the log name it", async () => {
    const { lake, steps } = await start(shape);
    const [first, second] = [await beginDelete(lake, "t", 2), await beginDelete(lake, "t", 3)];
    await steps.compact("t", { full: true });
    await first();

    await expect(second()).rejects.toThrow(
      /fence refused this commit: it deletes .*another client.*Run the statement again/,
    );

    const refusals = async () =>
      (await report(lake, ["history", "t"])).entries.filter(({ kind }: any) => kind === "refusal");
    const [{ commit }] = await refusals();
    const service = await startService(lake, ["listen"]);
    await until("the log names it", () => service.output().includes(`refused the commit ${commit}`));
    expect(await refusals()).toMatchObject([{ commit, cause: expect.stringContaining("another client") }]);
    await (
      await beginDelete(lake, "t", 3)
    )();
    expect(await lake.peer.read("t")).toEqual(rowsOf(0, 1, 4, 5));
  });
});

test("only the merge that holds the DELETE's files is undone, so another DELETE beside it stands", async () => {
  const { lake, steps } = await start({ primaryKeys: [] });
  const late = await beginDelete(lake, "t", 0);
  await steps.compact("t", { full: true });
  await write(lake, "t", 6, 14);
  await steps.compact("t", { conf: { "dredge.compaction.commits": 2 } });
  await write(lake, "t", 14, 18);
  await steps.compact("t", { conf: { "dredge.compaction.commits": 2 } });
  await (
    await beginDelete(lake, "t", 15)
  )();

  await late();

  expect(await levels(lake, "t")).toEqual([0, 0, 1, 0, 0]);
  expect(await lake.peer.read("t")).toEqual(rowsOf(...range(1, 18).filter((id) => id !== 15)));
  const live = (await lake.metadata.liveFiles("t")).map(({ path }) => path);
  expect(
    (await lake.sql.query("select from discard_compressed_file_info where file_path = any($1)", [live])).rowCount,
  ).toBe(0);
});

test("a DELETE whose files have expired is refused, and brings back no file that is gone", async () => {
  const { lake, steps } = await start({ primaryKeys: [] });
  const commit = await beginDelete(lake, "t", 2);
  await steps.compact("t", { full: true });
  await steps.clean("t", AT_ONCE);
  await expect(commit()).rejects.toThrow(/or which has expired/);
  expect(await lake.peer.read("t")).toEqual(rowsOf(...range(0, 6)));
});

test("a partition that loses merge after merge is compacted ever less eagerly, but on request", async () => {
  const { lake, steps } = await start({ primaryKeys: [], properties: { "dredge.compaction.commits": "1" } });
  const waits = [];
  for (let id = 0; id < 4; id++) {
    const commit = await beginDelete(lake, "t", 2 * id);
    await write(lake, "t", 6 + 2 * id, 8 + 2 * id);
    expect(await steps.compact("t")).toMatchObject([{ compaction: {} }]);
    await commit();
    const { state, wakeIn } = await steps.assess("t");
    waits.push([state, Math.ceil(wakeIn! / 15_000) * 15]);
  }
  expect(waits).toEqual([
    ["due", 0],
    ["held", 15],
    ["held", 30],
    ["held", 60],
  ]);
  expect((await steps.assess("t")).why).toContain("have undone 4 compactions");
});

test("dredge run, with no flags, compacts and cleans beside DELETEs in a row and a complete-mode sink", async () => {
  const lake = await newLake();
  await startService(lake);
  /** The statement reads, the service's compaction lands, and then the statement does. */
  const overtaken = async (table: string, begin: () => Promise<() => Promise<unknown>>) => {
    const commit = await begin();
    const before = await compactions(lake, table);
    await report(lake, ["resume", table]);
    await until(`${table} is compacted`, async () => (await compactions(lake, table)) > before);
    await commit();
  };

  async function deleteInARow(table: string, shape: object) {
    await keyedTable(lake, table, 0, shape);
    await report(lake, ["pause", table]);
    await write(lake, table, 0, 20);
    await overtaken(table, () => beginDelete(lake, table, 0));
    for (let id = 1; id < 6; id++) {
      expect(await lake.peer.read(table)).toEqual(rowsOf(...range(id, 20)));
      await (
        await beginDelete(lake, table, id)
      )();
    }
    await write(lake, table, 20, 40);
    return rowsOf(...range(6, 40));
  }

  async function sink(table: string, shape: object) {
    await keyedTable(lake, table, 0, shape);
    await report(lake, ["pause", table]);
    await write(lake, table, 0, 20);
    const op = "primaryKeys" in shape ? "AppendCommit" : "MergeCommit";
    await overtaken(table, () => beginCompleteBatch(lake, table, rowsOf(...range(0, 4)), op));
    for (let batch = 1; batch <= 12; batch++) {
      expect(await lake.peer.read(table)).toEqual(rowsOf(...range(batch - 1, batch + 3)));
      await (
        await beginCompleteBatch(lake, table, rowsOf(...range(batch, batch + 4)), op)
      )();
    }
    await write(lake, table, 16, 36);
    return rowsOf(...range(12, 36));
  }

  const scenes = Object.values(SHAPES).flatMap((shape, index) =>
    [deleteInARow, sink].map(async (scene) => {
      const table = `${scene.name.toLowerCase()}${index}`;
      const right = await scene(table, shape);
      await until(`${table} is compacted again`, async () => (await levels(lake, table)).includes(1));
      await lake.sql.query("update dredge.lake set known_since = 0");
      await lake.metadata.backdate(table, 4 * DAY);
      const stored = (await lake.files(table)).length;
      await report(lake, ["resume", table]);
      await until(`${table} is cleaned`, async () => (await lake.files(table)).length < stored - 15);
      expect(await lake.peer.read(table)).toEqual(right);
    }),
  );
  await Promise.all(scenes);
  await report(lake, ["verify", "--deep"]);
}, 400_000);
