import { truncate } from "node:fs/promises";
import { describe, expect, test } from "vitest";
import { ensureTools } from "../../../../dev/tools.js";
import { canonicalPath, fileName, folderOf } from "../../../../lake/paths.js";
import { newLake } from "../../../support/lake.js";
import { copy, looseEnds, namedFiles, stepsOn, uncommitted } from "../../../support/steps.js";
import {
  compactions,
  DAY,
  keyedTable,
  levels,
  partitionedTable,
  upsert,
  versionNumbers,
  writeUpserts,
} from "../../../support/tables.js";

process.env.DREDGE_VORTEX_PYTHON = (await ensureTools()).python;

const ABC = { columns: { k: "int64", a: "int64", b: "int64" }, primaryKeys: ["k"] };
const CDC = {
  columns: { op: "string", k: "int64", v: "int64" },
  primaryKeys: ["k"],
  properties: { lakesoul_cdc_change_column: "op" },
};
const TWO_FILES = { conf: { "compaction.level0.file.number.limit": 2 } };

async function start(options?: Parameters<typeof newLake>[0]) {
  const lake = await newLake(options);
  return { lake, peer: lake.peer, steps: await stepsOn(lake) };
}

describe("levels", () => {
  test("with small limits, a few dozen commits climb to level 3, and no level ever rises", async () => {
    const { lake, peer, steps } = await start();
    const properties = {
      "compaction.level0.file.number.limit": "2",
      "spark.dmetasoul.lakesoul.compaction.level.file.number.limit": "2",
      "compaction.level.file.merge.num.limit": "2",
      "compaction.pick.next.level.min.file.size": "4KB",
      "compaction.pick.next.level.min.file.size.multiplier": "2",
    };
    await keyedTable(lake, "t", 0, { properties });
    const model = new Map();
    let highest = 0;
    for (let n = 0; n < 36; n++) {
      const rows = upsert(n, {}, 60).map(({ id }) => ({ id, value: (Math.sin(id * 37 + n) * 1e15).toString(36) }));
      for (const row of rows) model.set(row.id, row);
      await peer.write("t", rows);
      await steps.compact("t");
      const now = await levels(lake, "t");
      expect(now).toEqual(now.toSorted((a, b) => b - a));
      highest = Math.max(highest, now[0]!);
    }
    expect(highest).toBeGreaterThanOrEqual(3);
    expect(await peer.read("t")).toEqual([...model.values()]);
  });

  test("a bucket under its threshold is carried over, and still falls due by the age of its own commits", async () => {
    const { lake, peer, steps } = await start();
    await keyedTable(lake, "t", 2, { buckets: 2 });
    await peer.writeEach(
      "t",
      [1, 2].map((n) => [{ id: 0, value: `hot ${n}` }]),
    );
    await lake.metadata.backdate("t", 3.5 * 3_600_000);
    const rows = await peer.read("t");

    await steps.compact("t", { conf: { "compaction.level0.file.number.limit": 4 } });
    expect((await levels(lake, "t")).toSorted()).toEqual([0, 0, 1]);
    expect((await steps.assess("t")).wakeIn).toBeLessThanOrEqual(1_800_000);
    expect(await peer.read("t")).toEqual(rows);
  });

  test("a table without a key is concatenated, duplicates and all", async () => {
    const { lake, peer, steps } = await start();
    await keyedTable(lake, "t", 10, { primaryKeys: [] });
    const rows = await peer.read("t");
    await steps.compact("t");
    expect(await levels(lake, "t")).toEqual([1]);
    expect(rows).toHaveLength(80);
    expect(await peer.read("t")).toEqual(rows);
  });
});

describe("rows", () => {
  test("partial upserts merged alone leave the other columns to the file beneath", async () => {
    const { lake, peer, steps } = await start();
    await peer.create("t", ABC);
    await peer.writeEach("t", [[{ k: 1, a: 1, b: 2 }], [{ k: 2, a: 1, b: 3 }]]);
    await steps.compact("t", { full: true });
    await peer.writeEach(
      "t",
      Array.from({ length: 10 }, (_, a) => [{ k: 1, a }]),
      { columns: ["a"] },
    );

    await steps.compact("t");

    expect((await lake.metadata.liveFiles("t")).map(({ columns }) => columns)).toEqual([
      ["k", "a", "b"],
      ["k", "a"],
    ]);
    expect(await peer.read("t")).toEqual([
      { k: 1, a: 9, b: 2 },
      { k: 2, a: 1, b: 3 },
    ]);
  });

  test.each([
    ["recorded", "f.file_exist_cols", "f.size"],
    ["unknown, as DataFusion leaves them", "''", "0"],
    ["recorded wrongly", "'k,a,b'", "f.size"],
  ])("mixed column sets merge further down and settle, with columns %s", async (_, columns, size) => {
    const { lake, peer, steps } = await start();
    await peer.create("t", ABC);
    await peer.writeEach("t", [[{ k: 1, a: 1, b: 1 }], [{ k: 2, a: 2, b: 2 }]]);
    await steps.compact("t", { full: true });
    await peer.write("t", [{ k: 1, a: 10 }], { columns: ["a"] });
    await peer.write("t", [{ k: 2, b: 20 }], { columns: ["b"] });
    await lake.sql.query(
      `update data_commit_info set file_ops = array(select (f.path, f.file_op, ${size}, ${columns})::data_file_op from unnest(file_ops) f)`,
    );

    expect(await steps.compact("t", TWO_FILES)).toMatchObject([{ compaction: { filesIn: 3 }, problem: undefined }]);
    expect(await peer.read("t")).toEqual([
      { k: 1, a: 10, b: 1 },
      { k: 2, a: 2, b: 20 },
    ]);
    expect(await lake.files("t")).toEqual(await namedFiles(lake, "t"));
  });

  test("a CDC delete stays until the merge holds the bucket's oldest file", async () => {
    const { peer, steps } = await start();
    await peer.create("t", CDC);
    await peer.writeEach("t", [[{ op: "insert", k: 1, v: 1 }], [{ op: "insert", k: 2, v: 2 }]]);
    await steps.compact("t", { full: true });
    await peer.writeEach("t", [[{ op: "delete", k: 1, v: 1 }], [{ op: "update", k: 2, v: 3 }]]);

    await steps.compact("t", TWO_FILES);
    expect(await peer.read("t")).toEqual([
      { op: "delete", k: 1, v: 1 },
      { op: "update", k: 2, v: 3 },
    ]);
    await steps.compact("t", { full: true });
    expect(await peer.read("t")).toEqual([{ op: "update", k: 2, v: 3 }]);
  });

  test("a bucket whose every row is deleted still reads, and takes new rows", async () => {
    const { peer, steps } = await start();
    await peer.create("t", CDC);
    await peer.writeEach("t", [[{ op: "insert", k: 1, v: 1 }], [{ op: "delete", k: 1, v: 1 }]]);
    await steps.compact("t", { full: true });
    expect(await peer.read("t")).toEqual([]);
    await peer.write("t", [{ op: "insert", k: 1, v: 5 }]);
    expect(await peer.read("t")).toEqual([{ op: "insert", k: 1, v: 5 }]);
  });

  test("a file that was removed and added again is live once, and one that was only removed is not", async () => {
    const { lake, peer, steps } = await start();
    await keyedTable(lake, "t", 1, { primaryKeys: [] });
    const [f] = await uncommitted(lake, "t", [{ id: 100, value: "F" }]);
    const [g] = await uncommitted(lake, "t", [{ id: 101, value: "G" }]);
    await lake.metadata.commit("t", { files: [f!, g!] });
    await lake.metadata.commit("t", { files: [f!, g!].map((path) => ({ path, op: "del" })) });
    await lake.metadata.commit("t", { files: [g!] });

    await steps.compact("t", { full: true });

    expect(await peer.read("t")).toEqual([...upsert(0), { id: 101, value: "G" }]);
  });

  test("a del in another spelling cancels no more for us than for LakeSoul's reader", async () => {
    const { lake, peer, steps } = await start();
    await keyedTable(lake, "t", 3, { primaryKeys: [] });
    const [first, second] = await lake.metadata.liveFiles("t");
    const paths = [first!.path, second!.path.replace("file:///", "file:/")];
    await lake.metadata.commit("t", { files: paths.map((path) => ({ path, op: "del" })) });
    const rows = await peer.read("t");
    await steps.compact("t", { full: true });
    expect(rows).toHaveLength(16);
    expect(await peer.read("t")).toEqual(rows);
  });

  test("a key that two engines put in two buckets stays in both", async () => {
    const { lake, peer, steps } = await start();
    await keyedTable(lake, "t", 2, { buckets: 2 });
    const [file] = await uncommitted(lake, "t", [{ id: 1, value: "astray" }]);
    const elsewhere = file!.replace(/_000(\d)\.parquet/, (_, bucket) => `_0000${1 - bucket}.c000.snappy.parquet`);
    await lake.metadata.commit("t", { files: [await copy(lake, file!, elsewhere)] });
    const rows = await peer.read("t");

    await steps.compact("t", { full: true });

    expect(rows.filter(({ id }) => id === 1)).toHaveLength(2);
    expect(await levels(lake, "t")).toEqual([1, 1]);
    expect(await peer.read("t")).toEqual(rows);
  });

  test("a column added after the plan is read by the merge, and a dropped column keeps its values", async () => {
    const { lake, peer, steps } = await start();
    await keyedTable(lake, "t", 2, { properties: { droppedColumn: "value" } });
    await lake.metadata.changeSchema("t", (schema: any) => ({
      ...schema,
      fields: [...schema.fields, { ...schema.fields[1], name: "added" }],
    }));
    await peer.write("t", [{ id: 0, value: "x", added: "y" }]);
    const rows = await peer.read("t");

    await steps.compact("t", { full: true });

    expect(rows[0]).toEqual({ id: 0, value: "x", added: "y" });
    expect(await levels(lake, "t")).toEqual([1]);
    expect(await peer.read("t")).toEqual(rows);
  });

  test("a corrupt file parks its partition by name; its bucket is untouched, and the other is compacted", async () => {
    const { lake, steps } = await start();
    await keyedTable(lake, "t", 10, { buckets: 2 });
    const inBucket0 = async () =>
      (await lake.metadata.liveFiles("t")).filter(({ path }) => path.endsWith("_0000.parquet"));
    const before = await inBucket0();
    await truncate(canonicalPath(before[3]!.path), 100);

    expect(await steps.compact("t")).toMatchObject([
      { compaction: { filesOut: 1 }, problem: expect.stringContaining(fileName(before[3]!.path)) },
    ]);
    expect(await inBucket0()).toEqual(before);
    expect(await steps.assess("t")).toMatchObject({
      state: "parked",
      why: expect.stringContaining(fileName(before[3]!.path)),
      plan: undefined,
    });
    expect(await lake.files("t")).toEqual(await namedFiles(lake, "t"));
    expect(await looseEnds(lake)).toEqual([]);
  });
});

describe("formats", () => {
  const formats = async (lake: any) =>
    (await lake.metadata.liveFiles("t")).map(({ path }: any) => path.split(".").at(-1));

  test("alternating formats merge in true order, and leave nothing that the next upsert would sandwich", async () => {
    const { lake, peer, steps } = await start();
    await keyedTable(lake, "t", 0);
    const write = (value: string, format: any) =>
      peer.write(
        "t",
        [
          { id: 1, value },
          { id: value.length + 1, value },
        ],
        { format },
      );
    await write("a", "vortex");
    await write("bb", "vortex-compact");
    await steps.compact("t", {
      full: true,
      conf: { "compaction.pick.next.level.min.file.size": 1, "max.num.levels.limit": 2 },
    });
    await write("ccc", "vortex");
    await write("dddd", "vortex");
    await steps.compact("t", TWO_FILES);
    await write("eeeee", "vortex");
    expect(await levels(lake, "t")).toEqual([2, 1, 0]);
    expect(await formats(lake)).toEqual(Array(3).fill("vortex"));
    expect((await peer.read("t"))[0]).toEqual({ id: 1, value: "eeeee" });

    await write("ffffff", "parquet");
    await write("ggggggg", "vortex");
    await write("hhhhhhhh", "parquet");
    await steps.compact("t", TWO_FILES);
    await write("iiiiiiiii", "vortex");

    expect(await formats(lake)).toEqual(["parquet", "vortex"]);
    expect((await peer.read("t")).map(({ value }) => (value as string)[0]).join("")).toBe("iabcdefghi");
  });

  test("dredge.compaction.format converts a table, even a bucket of one file", async () => {
    const { lake, peer, steps } = await start();
    await keyedTable(lake, "t", 1, { properties: { "dredge.compaction.format": "vortex" } });
    await steps.compact("t", { full: true });
    expect(await formats(lake)).toEqual(["vortex"]);
    expect(await peer.read("t")).toEqual(upsert(0));
  });
});

describe("names and paths", () => {
  test.each(["disk", "s3"] as const)(
    "any partition value stays opaque, and its output stays in the table: %s",
    async (storage) => {
      const { lake, peer, steps } = await start({ storage });
      const { path } = await partitionedTable(lake, "t", { plain: 2 });
      const files = await lake.metadata.liveFiles("t");
      const values = [
        "it's",
        'say "hi"',
        "back\\slash",
        "a/b",
        "../../up",
        "50%25",
        "a b",
        "日本語",
        "x#y?z",
        "__L@KE$OUL_NULL__",
        "__L@KE$OUL_EMPTY_STRING__",
        "x".repeat(300),
        "'; drop table partition_info; --",
      ];
      for (const value of values)
        for (const file of files) await lake.metadata.commit("t", { partition: `p=${value}`, files: [file] });
      const rows = await peer.read("t");
      // A comma makes a description that LakeSoul's reader cannot parse back.
      for (const file of files) await lake.metadata.commit("t", { partition: "p=a,b", files: [file] });

      for (const partition of await lake.metadata.partitions("t")) await steps.compact("t", { partition, full: true });

      const outputs = (await lake.metadata.liveFiles("t")).map((file) => file.path);
      expect(
        outputs.filter((output) => output.startsWith(`${path}/compactdir1/`) && !output.includes("/..")),
      ).toHaveLength(values.length + 2);
      await lake.sql.query("delete from partition_info where partition_desc = 'p=a,b'");
      expect(await peer.read("t")).toEqual(rows);
    },
  );

  test("a table inside a folder named like a level has level-0 files, and outputs are spelled as the inputs are", async () => {
    const { lake, peer, steps } = await start();
    await keyedTable(lake, "t", 2, { path: `${lake.root}/compact_orders/compactdir9/t` });
    await lake.sql.query(
      "update data_commit_info set file_ops = array(select (replace(f.path, 'file:///', 'file:/'), f.file_op, f.size, f.file_exist_cols)::data_file_op from unnest(file_ops) f)",
    );
    const rows = await peer.read("t");
    await steps.compact("t", TWO_FILES);
    expect((await lake.metadata.liveFiles("t"))[0]!.path).toMatch(/^file:\/[^/].*\/compactdir9\/t\/compactdir1\/part-/);
    expect(await peer.read("t")).toEqual(rows);
  });

  test("a table with a vector index keeps its files beside the index, with the level in the name", async () => {
    const { lake, peer, steps } = await start();
    await partitionedTable(lake, "t", { a: 10 });
    const [rows, [input]] = [await peer.read("t"), await lake.metadata.liveFiles("t")];
    await lake.metadata.setProperties("t", { vector_index_columns: "embedding" });

    await steps.compact("t", { partition: "p=a" });

    const [output] = await lake.metadata.liveFiles("t");
    expect(folderOf(output!.path)).toBe(folderOf(input!.path));
    expect((await steps.assess("t", "p=a")).levels).toMatchObject([{ level: 1, files: 1 }]);
    await lake.metadata.setProperties("t", { vector_index_columns: null });
    expect(await peer.read("t")).toEqual(rows);
  });
});

describe("metadata of other releases", () => {
  test("LakeSoul 2.3, with its compact_<time> folder and a table known by path only, is compacted and cleaned", async () => {
    const { lake, peer, steps } = await start({ lakesoul: "2.3" });
    const { path } = await keyedTable(lake, "t", 1);
    const [first] = await lake.metadata.liveFiles("t");
    const old = await copy(lake, first!.path, `${path}/compact_1700000000000/${fileName(first!.path)}`);
    await lake.metadata.commit("t", { op: "CompactionCommit", files: [{ ...first!, path: old }] });
    await writeUpserts(lake, "t", 10, 1);
    const rows = await peer.read("t");
    await lake.sql.query("update table_info set table_name = ''");

    await steps.compact(path);
    await lake.metadata.backdate(path, 2 * DAY);
    await steps.clean(path, { "compaction.ttl": 1, "dredge.clean.keep.hive": "false" });

    await lake.sql.query("update table_info set table_name = 't'");
    expect(await versionNumbers(lake, "t")).toEqual([12, 13]);
    expect(await lake.files("t")).toEqual([expect.stringContaining("/compactdir1/")]);
    expect(await peer.read("t")).toEqual(rows);
  });

  test("our rows take the partition's domain", async () => {
    const { lake, steps } = await start();
    await keyedTable(lake, "t", 10);
    await lake.sql.query(
      "update partition_info set domain = 'finance'; update data_commit_info set domain = 'finance'",
    );
    await steps.compact("t");
    const { rows } = await lake.sql.query(
      "select domain from partition_info union select domain from data_commit_info",
    );
    expect(rows).toEqual([{ domain: "finance" }]);
    expect(await compactions(lake, "t")).toBe(1);
  });

  test("a snapshot that names a lost commit is parked, not compacted without it", async () => {
    const { lake, steps } = await start();
    await keyedTable(lake, "t", 11);
    await lake.sql.query(
      "delete from data_commit_info where commit_id = (select snapshot[3] from partition_info where version = 10)",
    );
    await expect(steps.compact("t")).rejects.toThrow(/Version 10 names the commit .* which data_commit_info lacks/);
    expect(await steps.assess("t")).toMatchObject({ state: "parked", plan: undefined, wakeIn: undefined });
  });
});
