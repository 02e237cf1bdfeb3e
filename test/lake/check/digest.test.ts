import { describe, expect, test } from "vitest";
import { workbench } from "../merge/support/workbench.js";

const bench = workbench();

describe("a digest", () => {
  const digestOf = async (files: string, keys = "[]") => {
    const { table, inputs } = await bench.py(`
      schema = pa.schema({"a": pa.string(), "b": pa.string(), "l": pa.list_(pa.list_(pa.int64())), "f": pa.float64()})
      bucket(schema, ${keys}, [write(data) for data in [${files}]])`);
    return bench.merger.digest(table, inputs);
  };

  test("tells apart rows that differ in any way", async () => {
    const rows = [
      ...[`"a": ["x"]`, `"b": ["x"]`, `"a": [""]`, `"a": [None]`, `"a": ["x"], "b": ["y"]`, `"a": ["y"], "b": ["x"]`],
      ...[`"a": ["x", "x"]`, `"a": ["x", "y"], "b": ["p", "q"]`, `"a": ["x", "y"], "b": ["q", "p"]`],
      ...["[]", "[[]]", "[None]", "[[None]]", "[[0]]", "[[1, 2]]", "[[2, 1]]", "[[1], [2]]"].map((l) => `"l": [${l}]`),
      ...[`"f": [0.0]`, `"f": [-0.0]`],
    ];
    const checksums = new Set<string>();
    for (const row of rows) checksums.add((await digestOf(`{${row}}`)).checksum);
    expect(checksums.size).toBe(rows.length);
  });

  test("ignores the order of rows, takes an absent column for NULL, and adds up over buckets", async () => {
    const [whole, first, second] = [
      await digestOf(`{"a": ["y", "x"], "b": [None, "z"]}`),
      await digestOf(`{"a": ["x"], "b": ["z"]}`),
      await digestOf(`{"a": ["y"]}`),
    ];
    const sum = BigInt.asUintN(64, BigInt(`0x${first.checksum}`) + BigInt(`0x${second.checksum}`));
    expect(whole).toEqual({ rows: 2, checksum: sum.toString(16).padStart(16, "0") });
    expect(await digestOf("", `["a"]`)).toEqual({ rows: 0, checksum: "0000000000000000" });
  });
});

test("INT96 is read whole, in lists too, and as the same instants as their microseconds", async () => {
  const { table, inputs } = await bench.py(`
    far = A([dt.datetime(9999, 12, 31), None, dt.datetime(1, 1, 1)], pa.timestamp("us"))
    rows = pa.table({"at": far, "list": pa.ListArray.from_arrays([0, 3, 3, 3], far)})
    bucket(rows.schema, [], [write(rows), write(rows, use_deprecated_int96_timestamps=True, write_page_index=True)])`);
  expect(await bench.merger.digest(table, [inputs[1]])).toEqual(await bench.merger.digest(table, [inputs[0]]));
});

test("a page that makes the library panic is named, and the next job runs", async () => {
  const { table, inputs } = await bench.py(`
    paths = [write({"v": ["text"] * 999}, compression="zstd", use_dictionary=False) for _ in range(2)]
    whole = open(paths[0], "rb").read()
    open(paths[0], "wb").write(whole.replace(bytes.fromhex("28b52ffd"), b"junk"))
    bucket({"v": pa.string()}, [], paths)`);
  await expect(bench.merger.digest(table, [inputs[0]])).rejects.toThrow(`${inputs[0]} is corrupt: its rows 1 to`);
  expect(await bench.merger.digest(table, [inputs[1]])).toMatchObject({ rows: 999 });
});
