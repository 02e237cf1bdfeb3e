import { createHash } from "node:crypto";
import { rm } from "node:fs/promises";
import { describe, expect, test } from "vitest";
import type { Merger } from "../../../../lake/merge/merger.js";
import { canonicalPath } from "../../../../lake/paths.js";
import { newLake } from "../../../support/lake.js";
import { type Fault, plant } from "../../../support/planted-faults.js";
import { looseEnds, namedFiles, stepsOn } from "../../../support/steps.js";
import { compactions, keyedTable, report, writeUpserts } from "../../../support/tables.js";

async function start() {
  const lake = await newLake();
  const live = (table = "t") => lake.metadata.liveFiles(table);
  return { lake, peer: lake.peer, steps: await stepsOn(lake), live };
}

describe("with default settings", () => {
  test("a fault in the middle of an output is never committed, and costs a retry", async () => {
    const { lake, peer, steps, live } = await start();
    await keyedTable(lake, "t", 0);
    const rows = Array.from({ length: 30_000 }, (_, id) => ({ id, value: "abcd"[id % 4] }));
    await peer.writeEach("t", [rows, rows.slice(0, 9)]);
    const inputs = await live();

    /** The writer makes these faults, one in each of its next outputs. */
    const compactWith = async (faults: Fault[]) => {
      const { merger } = steps.deps;
      const faulty: Merger = {
        inspect: (paths) => merger.inspect(paths),
        close: () => merger.close(),
        merge: async (request) =>
          plant(
            (code) => peer.exec(code),
            canonicalPath(request.output),
            await merger.merge(request),
            faults.shift()!,
            15_000,
          ),
      };
      const outcome = await (await steps.using({ ...steps.deps, merger: faulty }).merge("t", { full: true }))!.commit();
      expect(faults).toEqual([]);
      return outcome;
    };

    for (const [fault, said] of [
      ["page size", /is corrupt: in "value"/],
      ["dropped row", /differs from a plain merge of its inputs in row 15001, column "id"/],
      ["swapped rows", /differs from a plain merge of its inputs in row 15001, column "id"/],
      ["dictionary index", /differs from a plain merge of its inputs in row 150\d\d, column "value"/],
      ["page bound", /has statistics of "id" that hide rows from filters/],
    ] as const) {
      expect(await compactWith([fault, fault]), fault).toEqual({ problem: expect.stringMatching(said) });
      expect(await steps.assess("t"), fault).toMatchObject({ state: "parked", why: expect.stringMatching(said) });
      expect(await live()).toEqual(inputs);
      expect(await lake.files("t")).toEqual(await namedFiles(lake, "t"));
      expect(await looseEnds(lake)).toEqual([]);
    }
    expect((await lake.dredge(["explain", "t"])).stdout).toMatch(/failed its check 2 times.*hide rows from filters/);

    expect(await compactWith(["dropped row", "none"])).toMatchObject({
      compaction: { filesOut: 1 },
      problem: undefined,
    });
    expect(await peer.read("t")).toEqual(rows);
    expect(await lake.files("t")).toEqual(await namedFiles(lake, "t"));
  });

  test("an output that cannot be checked is not committed, and is not called wrong", async () => {
    const { lake, steps, live } = await start();
    await keyedTable(lake, "t", 2);
    const inputs = await live();
    const { merger } = steps.deps;
    // Between the merge and the check, the output goes.
    const merge: Merger["merge"] = async (request) => {
      const result = await merger.merge(request);
      await rm(canonicalPath(request.output));
      return result;
    };
    const vanishing = steps.using({ ...steps.deps, merger: Object.assign(Object.create(merger), { merge }) });
    const { problem } = await (await vanishing.merge("t", { full: true }))!.commit();
    expect(problem).toMatch(/^Nothing is known to be wrong with the output of bucket 0.* could not be checked/);
    expect(await live()).toEqual(inputs);
  });

  test("history says how each compaction was checked", async () => {
    const { lake, steps } = await start();
    await keyedTable(lake, "t", 2);
    await steps.compact("t", { full: true });
    await writeUpserts(lake, "t", 1);
    await steps.compact("t", { full: true, conf: { "dredge.compaction.verify": "sample" } });
    const { entries } = await report(lake, ["history", "t"]);
    expect(entries.filter(({ kind }) => kind === "compaction").map(({ check }) => check)).toEqual(["full", "sample"]);
    expect((await lake.dredge(["history", "t"])).stdout).toMatch(/CHECK[^]* full {2}[^]* sample {2}/);
  });
});

describe("a table without a key", () => {
  const TARGET = 100 * 1024;
  const properties = {
    "compaction.level.file.merge.size.limit": "100KB",
    "compaction.level.max.file.size": "100KB",
  };
  let nextId = 0;
  /** About 33 bytes each in a file. */
  const noise = (rows: number) =>
    Array.from({ length: rows }, () => ({
      id: nextId++,
      value: createHash("sha256").update(String(nextId)).digest("hex"),
    }));

  test("gets files of the target size in the order of its rows, and leaves alone those that have it", async () => {
    const { lake, peer, steps, live } = await start();
    await peer.create("t", { columns: { id: "int64", value: "string" }, properties });
    const commits = [3600, ...Array<number>(11).fill(1000), 3600, 3600, 10, 10].map(noise);
    await peer.writeEach("t", commits);
    const before = await live();
    const [outcome, ...later] = await steps.compact("t");

    const after = await live();
    const kept = after.flatMap(({ path }) => before.findIndex((file) => file.path === path));
    expect(kept).toEqual([0, -1, -1, -1, -1, 12, 13, -1]);
    expect(later).toEqual([]);
    for (const { size } of after.slice(1, 4)) expect(Math.abs(size / TARGET - 0.925)).toBeLessThanOrEqual(0.175);
    const bytesIn = before.filter((_, index) => !kept.includes(index)).reduce((sum, { size }) => sum + size, 0);
    expect(outcome!.compaction).toMatchObject({ filesIn: 13, filesOut: 5, bytesIn });
    const ids = await peer.exec(
      "import pyarrow.parquet as pq\nresult = [id for path in args for id in pq.ParquetFile(path).read()['id'].to_pylist()]",
      after.map(({ path }) => canonicalPath(path)),
    );
    expect(ids).toEqual(commits.flat().map(({ id }) => id));
    expect(await lake.files("t")).toEqual(await namedFiles(lake, "t"));

    await lake.metadata.backdate("t", 5 * 3_600_000);
    expect(await steps.merge("t")).toBeUndefined();
    expect(await steps.merge("t", { full: true })).toBeUndefined();
    await peer.write("t", noise(1));
    expect(await steps.assess("t"), "the large files are no backlog").toMatchObject({ state: "waiting" });
  });

  test("commits nothing when one of a task's outputs has gone", async () => {
    const { lake, peer, steps, live } = await start();
    await peer.create("t", { columns: { id: "int64", value: "string" }, properties });
    await peer.write("t", noise(7000));
    const before = await live();
    for (const index of [0, 2]) {
      const merged = await steps.merge("t", { rewrite: true });
      const gone = await lake.sql.query(
        "update dredge.outputs set claimed = true where result #>> '{piece,index}' = $1",
        [index],
      );
      expect(gone.rowCount).toBe(1);
      expect(await merged!.commit()).toEqual({ conflict: expect.stringContaining("leftover") });
      expect(await live()).toEqual(before);
    }
  });
});

test('the column "a,b" keeps its value beside the columns "a" and "b"', async () => {
  const { peer, steps } = await start();
  await peer.create("t", { columns: { k: "int64", a: "int64", b: "int64", "a,b": "int64" }, primaryKeys: ["k"] });
  const whole = (k: number) => [{ k, a: 1, b: 2, "a,b": 3 }];
  await peer.writeEach("t", [whole(1), whole(2)]);
  await steps.compact("t", { full: true });
  await peer.write("t", [{ k: 1, a: 4, b: 5 }], { columns: ["a", "b"] });
  await peer.write("t", whole(3));
  const rows = await peer.read("t");
  expect(rows[0]).toEqual({ k: 1, a: 4, b: 5, "a,b": 3 });
  expect(await steps.compact("t", { conf: { "compaction.level0.file.number.limit": 2 } })).toMatchObject([
    { problem: undefined },
  ]);
  expect(await peer.read("t")).toEqual(rows);
});

test("with skip_merge_on_read, only neighbours with the same columns are merged", async () => {
  const { peer, steps, live } = await start();
  const properties = { skip_merge_on_read: "true" };
  await peer.create("t", { columns: { k: "int64", a: "int64", b: "int64" }, primaryKeys: ["k"], properties });
  await peer.writeEach("t", [[{ k: 1, a: 1, b: 1 }], [{ k: 1, a: 2, b: 2 }]]);
  await peer.writeEach("t", [[{ k: 1, a: 3 }], [{ k: 1, a: 4 }]], { columns: ["a"] });
  expect(await steps.compact("t", { full: true })).toMatchObject([{ problem: undefined }]);
  const facts = await steps.deps.merger.inspect((await live()).map(({ path }) => path));
  expect(facts).toMatchObject([
    { rows: 2, columns: ["k", "a", "b"] },
    { rows: 2, columns: ["k", "a"] },
  ]);
});

describe("a rewrite", () => {
  test("leaves alone what was written after the version that it is after", async () => {
    const { lake, peer, steps, live } = await start();
    await peer.create("t", { columns: { id: "int64", value: "string" } });
    await writeUpserts(lake, "t", 2);
    const first = (await steps.merge("t", { rewrite: true }))!;
    const [later] = await writeUpserts(lake, "t", 1);
    const again = { rewrite: true, rewriteOf: first.plan.basis.version };
    await first.commit();
    expect(await steps.merge("t", again)).toBeUndefined();
    expect((await live()).map(({ path }) => path)).toEqual([expect.stringContaining("compactdir"), later]);
  });

  test("replaces each bucket's lone file, once, beside a writer that does not stop", async () => {
    const { lake, peer, live } = await start();
    await keyedTable(lake, "t", 1, { buckets: 2 });
    const before = (await live()).map(({ path }) => path);
    const planned = await report(lake, ["compact", "t", "--rewrite", "--dry-run"]);
    expect(planned.partitions[0].plan.batches.flat()).toMatchObject(
      [0, 1].map((bucket) => ({ bucket, from: 0, to: 1 })),
    );

    let isDone = false;
    let commits = 1;
    const writing = (async () => {
      while (!isDone) {
        await writeUpserts(lake, "t", 1, commits++);
        await new Promise((resolve) => setTimeout(resolve, 100));
      }
    })();
    await report(lake, ["compact", "t", "--rewrite"]).finally(() => (isDone = true));
    await writing;
    expect((await live()).filter(({ path }) => before.includes(path))).toEqual([]);
    expect(await compactions(lake, "t")).toBe(1);
    expect((await peer.read("t")).length).toEqual(4 * commits + 4);
  });
});
