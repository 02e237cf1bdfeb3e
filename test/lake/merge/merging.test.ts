import { readFile, writeFile } from "node:fs/promises";
import { describe, expect, test } from "vitest";
import { PartialColumns } from "../../../lake/merge/merger.js";
import { workbench } from "./support/workbench.js";

const bench = workbench();

/** Nested columns are gathered in another way, so each rule is tried with one too. */
describe.each([
  ["flat", ""],
  ["nested", `, "n": pa.list_(pa.int64())`],
])("with %s columns", (_, nested) => {
  const bucketOf = (schema: string, files: string[], keys = `["k"]`) =>
    bench.py(`
      schema = pa.schema({${schema}${nested}})
      def typed(data):
        data = {**data, "n": [[1]] * len(data["k"])} if "n" in schema.names else data
        return write({name: values if isinstance(values, pa.Array) else A(values, schema.field(name).type) for name, values in data.items()})
      bucket(schema, ${keys}, [typed(data) for data in [${files.map((file) => `{${file}}`).join(", ")}]])`);
  const KAB = `"k": pa.int64(), "a": pa.int64(), "b": pa.int64()`;
  const CDC = `"op": pa.string(), "k": pa.int64(), "a": pa.int64()`;

  test("a column that a newer file lacks keeps its value, and a NULL replaces it", async () => {
    const bucket = await bucketOf(KAB, [
      `"k": [1, 2], "a": [1, 1], "b": [2, 2]`,
      `"k": [1, 1, 3], "a": [5, 6, 7]`,
      `"k": [2, 4], "b": [None, 9]`,
      `"k": [1, 5]`,
    ]);
    const { rows, rowsIn, rowsOut } = await bench.mergeExactly(bucket);
    expect(rows).toMatchObject({ k: [1, 2, 3, 4, 5], a: [6, 1, 7, null, null], b: [2, null, null, 9, null] });
    expect(rowsIn).toBe(9);
    expect(rowsOut).toBe(5);
  });

  test("partial upserts merged alone do not gain the columns that they lack", async () => {
    const upserts = Array.from({ length: 10 }, (_, value) => `"k": [1], "a": [${value}]`);
    const { table, inputs } = await bucketOf(KAB, [`"k": [1], "a": [1], "b": [2]`, ...upserts]);
    const merged = await bench.merge({ table, inputs: inputs.slice(1) }, { olderColumns: ["k", "a", "b"] });
    expect(merged.columns).not.toContain("b");
    expect(await bench.lakesoul([inputs[0], merged.output])).toMatchObject({ a: [9], b: [2] });
  });

  test("mixed column sets are not merged above a file whose values they would hide", async () => {
    const bucket = await bucketOf(KAB, [`"k": [1], "a": [1]`, `"k": [2], "a": [2], "b": [2]`]);
    const request = bench.request(bucket, { olderColumns: ["k", "a", "b"] });
    await expect(bench.merger.merge(request)).rejects.toThrow(PartialColumns);
    await expect(readFile(request.output)).rejects.toThrow("ENOENT");
    await expect(bench.merge(bucket, { olderColumns: ["k", "a"] })).resolves.toMatchObject({ rowsOut: 2 });
    const keyless = { ...bucket, table: { ...bucket.table, keyColumns: [] } };
    await expect(bench.merge(keyless, { olderColumns: ["b"] })).resolves.toMatchObject({ rowsOut: 2 });
  });

  test("deletes stay unless asked to go, and other labels always stay", async () => {
    const bucket = await bucketOf(CDC, [
      `"op": ["insert", "insert", "delete", "delete"], "k": [1, 2, 3, 4], "a": [1, 2, 3, 4]`,
      `"op": ["delete", "update", "insert", "DELETE", None, "deleted"], "k": [1, 2, 3, 5, 6, 7]`,
      `"k": [4], "a": [0]`,
    ]);
    bucket.table.changeColumn = "op";
    const kept = await bench.mergeExactly(bucket);
    expect(kept.rows.op).toEqual(["delete", "update", "insert", "delete", "DELETE", null, "deleted"]);
    const { output } = await bench.merge(bucket, { dropDeletes: true });
    expect(await bench.lakesoul([output])).toMatchObject({ k: [2, 3, 5, 6, 7], a: [2, 3, null, null, null] });
    expect(await bench.merger.digest(bucket.table, [output])).toEqual(
      await bench.merger.digest(bucket.table, bucket.inputs),
    );
  });

  test.each([
    ["NULL keys are one key, and come first", "pa.int64()", "[None, None, 1]", "[None, 2]", [10, 2, 11]],
    ["-0 is not 0, and NaN equals itself", "pa.float64()", "[-0.0, 0.0, np.nan]", "[0.0, np.nan]", [0, 10, 11]],
    ["strings compare as UTF-8", "pa.string()", `["a", "\\uff5e", "\\U0001f600"]`, `["", "\\uff5e"]`, [10, 0, 11, 2]],
    ["large integers compare exactly", "pa.int64()", "[-1, 2**53, 2**53 + 2]", "[2**53, 2**53 + 1]", [0, 10, 11, 2]],
    ["unsigned integers do not wrap", "pa.uint64()", "[0, 2**63, 2**64 - 1]", "[1, 2**63]", [0, 10, 11, 2]],
    ["decimals compare by sign", "pa.decimal128(38, 4)", "[-10**30, -1, 256]", "[-256, 256]", [0, 10, 1, 11]],
    ["dates before 1970 come first", "pa.date32()", "[-400, -1, 3]", "[-1, 0]", [0, 10, 11, 2]],
    [
      "16-bit floats compare by value",
      "pa.float16()",
      "np.array([-2, -1, 0.5], np.float16)",
      "np.array([-1, 0.25], np.float16)",
      [0, 10, 11, 2],
    ],
    ["false comes before true", "pa.bool_()", "[False, False, True]", "[None, True]", [10, 1, 11]],
  ])("%s", async (_, type, older, newer, values) => {
    const files = [`"k": ${older}, "v": [0, 1, 2]`, `"k": ${newer}, "v": [10, 11]`];
    const { rows } = await bench.mergeExactly(await bucketOf(`"k": ${type}, "v": pa.int64()`, files));
    expect(rows.v).toEqual(values);
  });

  test("a key of several columns goes by the key's order, not the table's", async () => {
    const files = [`"k": [2, 1], "s": ["a", "ab"], "v": [0, 1]`, `"k": [1, 2], "s": ["a", "a"], "v": [2, 3]`];
    const bucket = await bucketOf(`"k": pa.int64(), "s": pa.string(), "v": pa.int64()`, files, `["s", "k"]`);
    expect((await bench.mergeExactly(bucket)).rows.v).toEqual([2, 3, 1]);
  });

  test("a file out of key order, or without its key, is refused by name", async () => {
    const bucket = await bucketOf(KAB, [`"k": [1, 2]`, `"k": [1, 3, 2]`]);
    expect(await bench.refusal(bucket)).toContain(`${bucket.inputs[1]} is not sorted`);
    await expect(bench.merger.digest(bucket.table, bucket.inputs)).rejects.toThrow("is not sorted");
    const inputs = [bucket.inputs[0], await bench.py(`write({"K": [1]})`)];
    expect(await bench.refusal({ ...bucket, inputs })).toContain(`${inputs[1]} lacks the key column "k"`);
  });

  test("range columns are left out, and columns take the table's order", async () => {
    const bucket = await bucketOf(`"day": pa.string(), ${KAB}`, [
      `"b": [1], "day": ["x"], "k": [1]`,
      `"a": [2], "k": [1]`,
    ]);
    bucket.table.rangeColumns = ["day"];
    const { columns } = await bench.merge(bucket, { olderColumns: ["day"] });
    expect(columns.slice(0, 3)).toEqual(["k", "a", "b"]);
    expect(columns).not.toContain("day");
  });

  test("a column that the table does not know is carried along, even if only its case differs", async () => {
    const bucket = await bucketOf(KAB, [`"k": [1, 2], "a": [1, 2]`, `"k": [1], "A": A(["x"]), "z": A([1.5])`]);
    const { output, rows } = await bench.mergeExactly(bucket);
    expect(rows.a).toEqual([1, 2]);
    expect(await bench.pyarrow(output)).toMatchObject(await bench.py(`exact({"A": ["x", None], "z": [1.5, None]})`));
  });

  test("a NULL in a column that the table calls NOT NULL is kept", async () => {
    const bucket = await bucketOf(KAB, [`"k": [1], "a": [None]`, `"k": [2], "a": [2]`]);
    bucket.table.schema = bucket.table.schema.replaceAll(`"nullable": true`, `"nullable": false`);
    expect((await bench.mergeExactly(bucket)).rows.a).toEqual([null, 2]);
  });
});

test("a file that is in the output's way is neither replaced nor removed", async () => {
  const request = bench.request(await bench.py(`bucket({"k": pa.int64()}, ["k"], [write({"k": [1]})])`));
  await writeFile(request.output, "someone else's");
  await expect(bench.merger.merge(request)).rejects.toThrow("in the way");
  expect(await readFile(request.output, "utf8")).toBe("someone else's");
});
