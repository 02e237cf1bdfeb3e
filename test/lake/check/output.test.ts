import { copyFile, stat } from "node:fs/promises";
import { expect, test } from "vitest";
import { type CheckOrder, WrongOutput } from "../../../lake/check/checker.js";
import { type Fault, plant } from "../../support/planted-faults.js";
import { type Bucket, workbench } from "../merge/support/workbench.js";

const bench = workbench();

async function verdict(order: CheckOrder) {
  try {
    await bench.merger.check(order);
    return "passes";
  } catch (error) {
    expect(error).toBeInstanceOf(WrongOutput);
    return (error as Error).message.replace(`${order.request.output} `, "");
  }
}

test("a sample stops what docs/checks.md says that it stops, and no more", async () => {
  const bucket = await bench.py(`
    table = pa.table({"k": range(30_000), "v": list("abcd") * 7500})
    bucket(table.schema, ["k"], [write(table), write(table[::7])])`);
  const good = bench.request(bucket);
  const merged = await bench.merger.merge(good);
  const stops = async (fault: Fault, row: number) => {
    const request = bench.request(bucket);
    await copyFile(good.output, request.output);
    const result = await plant(bench.py, request.output, merged, fault, row);
    return (await verdict({ request, result, depth: "sample" })) !== "passes";
  };
  const expected = {
    none: [false, false],
    "page size": [true, false],
    "dropped row": [false, false],
    "swapped rows": [true, false],
    "dictionary index": [false, false],
    "page bound": [true, false],
  };
  for (const [fault, places] of Object.entries(expected) as [Fault, boolean[]][]) {
    expect([await stops(fault, 5), await stops(fault, 15_000)], fault).toEqual(places);
  }
  expect(await stops("chunk bound", 0)).toBe(true);
});

/** Checks a file that pyarrow wrote as if it were the merge of this bucket. */
async function verdictOn(bucket: Bucket, written: string, depth: CheckOrder["depth"], more: object = {}) {
  const [output, rowsOut, columns, rowsIn] = await bench.py(`
    path = ${written}
    if path.endswith("vortex"):
        import vortex
        read = vortex.open(path).to_arrow().read_all()
    else:
        read = pq.read_table(path)
    [path, len(read), read.column_names, sum(pq.read_metadata(p).num_rows for p in ${JSON.stringify(bucket.inputs)})]`);
  const result = { rowsIn, rowsOut, columns, bytes: (await stat(output)).size };
  return verdict({ request: { ...bench.request(bucket, more), output }, result, depth } as CheckOrder);
}

test.each([
  [`write({"k": [1, 2], "a": [7, 2], "b": [1, None]})`, "full", /^passes$/],
  [`write({"k": [1, 2], "a": [1, 2], "b": [1, None]})`, "full", /in row 1, column "a"/],
  [`write({"k": [1, 2], "a": [7, 2], "b": A([None, None], pa.int64())})`, "full", /in row 1, column "b"/],
  [`write({"k": [1, 2, 3], "a": [7, 2, 0], "b": [1, None, 0]})`, "full", /has 3 rows, but its inputs have 2/],
  [`write({"k": [1, 2], "a": [7, 2]})`, "full", /lacks the column "b"/],
  [`native({"k": [1, 2], "a": [7, 3], "b": [1, None]}, "vortex")`, "full", /in row 2, column "a"/],
  [`native({"k": [2, 1], "a": [2, 7], "b": [None, 1]}, "vortex")`, "sample", /is not sorted/],
  [`write({"k": [1, 1, 2], "a": [1, 7, 2], "b": [1, 1, None]})`, "sample", /repeats a key in row 2/],
  [`write({"k": [1, 2], "a": A([7, 2], pa.int32()), "b": [1, None]})`, "sample", /holds "a" as int32, not int64/],
] as const)("as the merge of a partial upsert, %s under %s: %s", async (written, depth, said) => {
  const bucket = await bench.py(`
    files = [write({"k": [1, 2], "a": A([1, 2], pa.int8()), "b": [1, None]}), write({"k": [1], "a": [7]})]
    bucket({"k": pa.int64(), "a": pa.int64(), "b": pa.int64()}, ["k"], files)`);
  expect(await verdictOn(bucket, written, depth)).toMatch(said);
});

test.each([
  [`write(rows[1:])`, "sample", {}, /has 199 rows, from inputs of 200/],
  [`write(rows, row_group_size=1)`, "sample", {}, /has 200 row groups for 200 rows/],
  [`write(rows, use_dictionary=False, use_byte_stream_split=True)`, "sample", {}, /Spark 3.3 cannot read/],
  [`write(rows, use_dictionary=False, use_byte_stream_split=True)`, "sample", { encodings: "all" }, /^passes$/],
  [`write(pa.concat_tables([rows[100:], rows[:100]]))`, "full", {}, /in row 1, column "x"/],
  [`write({"x": [np.nan, *rows["x"].to_numpy()[1:]]})`, "sample", {}, /bounds leave out a NaN/],
  [`write(rows[90:110])`, "full", { rows: { from: 90, to: 110 } }, /^passes$/],
  [`write(rows[91:111])`, "full", { rows: { from: 90, to: 110 } }, /in row 1, column "x"/],
] as const)("without a key, %s under %s %j: %s", async (written, depth, more, said) => {
  const bucket = await bench.py(`
    rows = pa.table({"x": np.arange(200.0)})
    bucket(rows.schema, [], [write(rows[:100]), write(rows[100:])])`);
  expect(await verdictOn(bucket, written, depth, more)).toMatch(said);
});

test("text that is not UTF-8, which Spark writes and reads, is no reason to refuse an output", async () => {
  const bucket = await bench.py(`
    texts = A([b"\\xff", b"ok", None]).view(pa.string())
    table = pa.table({"k": [1, 2, 3], "v": texts, "l": pa.ListArray.from_arrays([0, 3, 3, 3], texts)})
    bucket(table.schema, ["k"], [write(table, store_schema=False), write(table[:1], use_dictionary=False)])`);
  expect(await bench.merge(bucket)).toMatchObject({ rowsOut: 3 });
});
