import fc from "fast-check";
import { expect, test } from "vitest";
import { MAX_OPEN_FILES } from "../../../lake/merge/limits.js";
import { PassPlanner } from "../../../lake/merge/passes.js";
import { workbench } from "./support/workbench.js";

const bench = workbench();

type Row = Record<string, number | null>;
type File = { columns: string[]; memory: number; rows: Row[] };

/** LakeSoul's rule, in which a column of the output that no file of a key has becomes NULL. */
function mergeModel(files: File[], columns: string[]): File {
  const rows = new Map<unknown, Row>();
  for (const row of files.flatMap((file) => file.rows)) rows.set(row.k, { ...rows.get(row.k), ...row });
  const spelled = [...rows.values()].map((row) => Object.fromEntries(columns.map((name) => [name, row[name] ?? null])));
  return { columns, memory: 1, rows: spelled.sort((a, b) => a.k! - b.k!) };
}

test("any plan of passes ends, keeps within its bounds, and gives the rows of a single pass", () => {
  const ALL = ["k", ..."abcdefgh"];
  const file = fc.record({ names: fc.subarray(ALL.slice(1)), memory: fc.nat(20), keys: fc.subarray([1, 2, 3, 4, 5]) });
  fc.assert(
    fc.property(fc.array(file, { maxLength: 300, size: "max" }), fc.constantFrom(0, 30, 1e9), (drawn, memory) => {
      let files: File[] = drawn.map(({ names, memory, keys }, index) => {
        // Rare keys, so that old values show through many newer files.
        const rows = keys.map((k) => ({
          k: k + (index % 17) * 5,
          ...Object.fromEntries(names.map((n) => [n, index])),
        }));
        return { columns: ["k", ...names], memory, rows };
      });
      const expected = mergeModel(files, ALL);
      const planner = new PassPlanner(["k"], memory);
      while (!planner.fits(files)) {
        const steps = planner.round(files);
        expect(steps.length).toBeLessThan(files.length);
        expect(steps.every((step) => "keep" in step || planner.fits(step.merge))).toBe(true);
        files = steps.map((step) => ("keep" in step ? step.keep : mergeModel(step.merge, step.columns)));
      }
      expect(mergeModel(files, ALL)).toEqual(expected);
    }),
    { seed: 1, numRuns: 25 },
  );
});

test("a few files too many do not make the large old ones pass twice", () => {
  const files = Array.from({ length: MAX_OPEN_FILES + 5 }, () => ({ columns: ["k"], memory: 1 }));
  const steps = new PassPlanner(["k"], 1e9).round(files);
  expect(steps.map((step) => Object.keys(step)[0])).toEqual(["keep", "keep", "keep", "keep", "keep", "merge"]);
});

test.each([65, 100, 127, 128, 1000, 4033, 4034, 4096])(
  "of %i files without a key, few pass twice, in order",
  (count) => {
    const files = Array.from({ length: count }, () => ({ columns: ["a"], memory: 1 }));
    const steps = new PassPlanner([], 1e9).round(files);
    const passed = steps.flatMap((step) => ("keep" in step ? [step.keep] : step.merge));
    expect(passed.map((file) => files.indexOf(file))).toEqual([...files.keys()]);
    expect(steps).toHaveLength(MAX_OPEN_FILES);
    expect(steps.every((step) => "keep" in step || step.merge.length <= MAX_OPEN_FILES)).toBe(true);
  },
);

test.each([`["k"]`, "[]"])("300 files with mixed columns and deletes, and the key %s, read the same", async (keys) => {
  const bucket = await bench.py(`
    import random
    rng = random.Random(1)
    def upsert(index):
      keys = sorted(rng.sample(range(400), 3))
      values = {"a": A([index, None, index]), "n": A([[index], [], None]), "op": A(rng.choices(["update", "delete"], [4, 1], k=3))}
      return write({"k": keys, **{name: values[name] for name in rng.choice(["a n op", "a op", "n", "a", ""]).split()}})
    bucket({"k": pa.int64(), "a": pa.int64(), "n": pa.list_(pa.int64()), "op": pa.string()}, ${keys}, [upsert(index) for index in range(300)])`);
  bucket.table.changeColumn = "op";
  const { rows, rowsIn } = await bench.mergeExactly(bucket);
  expect(rowsIn).toBe(900);
  const { output } = await bench.merge(bucket, { dropDeletes: true });
  expect((await bench.lakesoul([output])).a).toEqual(
    rows.a.filter((_: unknown, row: number) => rows.op[row] !== "delete"),
  );
});
