/** Inputs that are not as a merge expects them: of older types, with dropped columns, of another size, or unsorted. */
import { randomInt } from "node:crypto";
import { describe, expect, test } from "vitest";
import { ensureTools } from "../../../../dev/tools.js";
import { canonicalPath } from "../../../../lake/paths.js";
import { newLake } from "../../../support/lake.js";
import { stepsOn, uncommitted } from "../../../support/steps.js";
import { keyedTable, report } from "../../../support/tables.js";

const DREDGE_VORTEX_PYTHON = (await ensureTools()).python;
process.env.DREDGE_VORTEX_PYTHON = DREDGE_VORTEX_PYTHON;

async function start(storage: "disk" | "s3" = "disk") {
  const lake = await newLake({ storage });
  const steps = await stepsOn(lake);
  const live = async () => (await lake.metadata.liveFiles("t")).map(({ path }) => path);
  /** Changes the list of the table's columns, or of the fields of its struct `s`. */
  const alter = (change: (fields: any[]) => any[], within?: "s") =>
    lake.metadata.changeSchema("t", (schema: any) => ({
      ...schema,
      fields: within
        ? schema.fields.map((field: any) =>
            field.name === within ? { ...field, children: change(field.children) } : field,
          )
        : change(schema.fields),
    }));
  return { lake, peer: lake.peer, steps, live, alter };
}

const COLUMNS = { id: "int64", s: "struct<a:int64,b:int64>" };
const gainsField = (fields: any[]) => [...fields, { ...fields[0], name: "c" }];
const rowsOf = (from: number, count: number, s: object = { a: 1, b: 2 }) =>
  Array.from({ length: count }, (_, index) => [{ id: from + index, s }]);

describe("after a struct gains a field", () => {
  /** Two files at a higher level, which a merge of level 0 leaves alone. */
  async function withBase(primaryKeys: string[]) {
    const started = await start();
    await started.peer.create("t", { columns: COLUMNS, primaryKeys });
    for (const from of [0, 10]) {
      await started.peer.writeEach("t", rowsOf(from, 10));
      await started.steps.compact("t");
    }
    expect(await started.live()).toHaveLength(2);
    return started;
  }
  const gained = (count: number) => rowsOf(0, count, { a: 1, b: 2, c: null }).flat();

  test("a table without a key reads the same, though its merge had only the newest files due", async () => {
    const { peer, steps, alter } = await withBase([]);
    await peer.writeEach("t", rowsOf(20, 10));
    await alter(gainsField, "s");
    expect(await peer.read("t")).toEqual(gained(30));
    expect(await steps.compact("t")).toMatchObject([{ problem: undefined }]);
    expect(await peer.read("t")).toEqual(gained(30));
  });

  test.each([[[]], [["id"]]])(
    "with the key %j, a merge of new files repairs the old ones that stop LakeSoul",
    async (keys) => {
      const { lake, peer, steps, alter } = await withBase(keys);
      await alter(gainsField, "s");
      await peer.writeEach("t", rowsOf(20, 10, { a: 1, b: 2, c: null }));
      await expect(peer.read("t")).rejects.toThrow("Fail to merge schema field");
      expect((await lake.dredge(["verify", "--deep"])).stdout).toContain(`has other fields in "s" than an older file`);
      expect(await steps.compact("t")).toMatchObject([{ problem: undefined }]);
      expect(await peer.read("t")).toEqual(gained(30));
    },
  );
});

test("every piece of a table without a key gets a field that only some of its files still hold", async () => {
  const { peer, steps, alter, live } = await start();
  const properties = { "compaction.level.max.file.size": "64KB" };
  await peer.create("t", { columns: COLUMNS, properties });
  const noise = (from: number) =>
    Array.from({ length: 3000 }, (_, at) => ({ id: from + at, s: { a: randomInt(2 ** 47), b: 2 } }));
  await peer.writeEach("t", [noise(0), noise(3000)]);
  await alter((fields) => fields.slice(0, 1), "s");
  await peer.writeEach("t", [6000, 9000, 12_000, 15_000].map(noise));
  await steps.compact("t", { full: true });
  expect((await live()).length).toBeGreaterThan(1);
  expect(await peer.read("t")).toHaveLength(18_000);
});

test("a number that was widened is no reason to rewrite the base", async () => {
  const { peer, steps, live, alter } = await start();
  await peer.create("t", { columns: { id: "int64", n: "int32" }, primaryKeys: ["id"] });
  const commits = Array.from({ length: 10 }, (_, id) => [{ id, n: id }]);
  await peer.writeEach("t", commits);
  await steps.compact("t");
  const [base] = await live();
  await peer.writeEach("t", commits);
  await alter(([id]) => [id, { ...id, name: "n" }]);
  await steps.compact("t");
  expect(await live()).toEqual([base, expect.stringContaining("compactdir")]);
});

test.each(["parquet", "vortex"] as const)(
  "what was taken out of the schema stays through a merge, and goes with a rewrite, which says so: %s",
  async (format) => {
    const { lake, peer, steps, alter, live } = await start();
    await peer.create("t", { columns: { ...COLUMNS, old: "string", cased: "string" }, primaryKeys: ["id"] });
    const row = { id: 1, s: { a: 1, b: 2 }, old: "secret", cased: "kept" };
    await peer.writeEach("t", [[row], [row]], { format });
    let whole: any[] = [];
    await alter((fields) => [...(whole = fields).slice(0, 2), { ...fields[3], name: "CASED" }]);
    await alter((fields) => fields.slice(0, 1), "s");
    await steps.compact("t", { full: true });
    expect((await steps.deps.merger.inspect(await live()))[0]!.columns).toContain("old");

    const { stdout } = await lake.dredge(["compact", "t", "--rewrite"], { env: { DREDGE_VORTEX_PYTHON } });
    expect(stdout).toContain(`dropped "old", "s.b", which the schema no longer has`);
    const { entries } = await report(lake, ["history", "t"]);
    expect(entries.flatMap(({ droppedColumns = [] }) => droppedColumns)).toEqual(["old", "s.b"]);
    await alter(() => whole);
    expect(await (await steps.merge("t", { rewrite: true }))!.commit()).toMatchObject({ problem: undefined });
    expect(await peer.read("t")).toEqual([{ id: 1, s: { a: 1, b: null }, old: null, cased: "kept" }]);
  },
);

describe.each(["disk", "s3"] as const)("on %s", (storage) => {
  test.each(["parquet", "vortex"] as const)(
    "an input of %s with another size than its commit's is refused",
    async (format) => {
      const { lake, peer, steps, live } = await start(storage);
      await keyedTable(lake, "t", 0);
      await peer.write("t", [{ id: 1, value: "a" }], { format });
      const [path] = await uncommitted(lake, "t", [{ id: 2, value: "b" }], { format });
      const size = (await lake.store.size(path!))!;
      await lake.metadata.commit("t", { files: [{ path: path!, op: "add", size: size + 1 }] });
      const before = await live();
      const [outcome] = await steps.compact("t", { full: true });
      expect(outcome!.problem).toContain(`${path} has ${size} bytes, but its commit records ${size + 1}`);
      expect(await live()).toEqual(before);

      await lake.sql.query("update data_commit_info set file_ops[1].size = 0");
      expect(await steps.compact("t", { full: true }), "0 is unknown").toMatchObject([{ problem: undefined }]);
    },
  );
});

describe("the unsorted file of Spark's compaction with a fileNumLimit", () => {
  const upsert = (value: string) => [1, 2].map((id) => ({ id, value }));
  const RIGHT = [...upsert("d"), { id: 3, value: "e" }];

  async function parked() {
    const started = await start();
    const { lake, peer, steps } = started;
    const { path: folder } = await keyedTable(lake, "t", 0);
    await peer.writeEach("t", [..."abcd"].map(upsert));
    const path = `${canonicalPath(folder)}/part-00000-unsorted_00000.c000.parquet`;
    await peer.exec(
      `import pyarrow.parquet as pq; pq.write_table(pa.table({"id": [1, 2, 1, 2], "value": list("bbdd")}), args)`,
      path,
    );
    await lake.metadata.commit("t", { op: "CompactionCommit", files: [`file://${path}`] });
    await peer.write("t", RIGHT.slice(2));
    const [outcome] = await steps.compact("t", { full: true });
    expect(outcome!.problem).toMatch(/is not sorted.*fileNumLimit.*Roll the partition back.*A file that is not sorted/);
    return started;
  }

  test("is fixed by a rollback, with the later writes repeated", async () => {
    const { lake, peer, steps } = await parked();
    await lake.metadata.rollback("t", 3);
    await peer.write("t", RIGHT.slice(2));
    expect(await steps.compact("t", { full: true })).toMatchObject([{ problem: undefined }]);
    expect(await peer.read("t")).toEqual(RIGHT);
  });

  test("is fixed by an overwrite with each key's last row", async () => {
    const { lake, peer, steps } = await parked();
    await lake.metadata.commit("t", { op: "UpdateCommit", files: await uncommitted(lake, "t", RIGHT) });
    await peer.write("t", RIGHT);
    expect(await steps.compact("t", { full: true })).toMatchObject([{ problem: undefined }]);
    expect(await peer.read("t")).toEqual(RIGHT);
  });
});
