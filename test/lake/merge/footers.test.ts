/** What an output's footer and page headers carry beside its values. */
import { readFileSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { pagesOf } from "./support/in-process.js";
import { workbench } from "./support/workbench.js";

const bench = workbench();

test.each([
  ["written anew", `compression="snappy"`],
  ["copied from version 1", `compression="zstd"`],
  ["copied from version 2", `compression="zstd", data_page_version="2.0"`],
])("pages that are %s carry checksums, which pyarrow and verify hold against later damage", async (_, options) => {
  const bucket = await bench.py(`
    rows = pa.table({"n": range(70_000), "s": ["a", None] * 35_000})
    bucket(rows.schema, [], [write(rows, ${options})])`);
  const { output } = await bench.mergeExactly(bucket);
  const pages = await pagesOf(output);
  expect(pages.filter(({ crc }) => crc === undefined)).toEqual([]);
  const read = `len(pq.read_table("${output}", page_checksum_verification=True))`;
  expect(await bench.py(read)).toBe(70_000);

  const bytes = readFileSync(output);
  bytes[pages[1]!.start + pages[1]!.length + 20]! ^= 1;
  writeFileSync(output, bytes);
  await expect(bench.py(read)).rejects.toThrow("CRC checksum verification failed");
  await expect(bench.merger.digest(bucket.table, [output])).rejects.toThrow("does not match its checksum");
});

test("a local time or timestamp has the older annotation too, and stays local", async () => {
  const bucket = await bench.py(`
    kinds = [pa.time32("ms"), pa.time64("us"), pa.timestamp("ms"), pa.timestamp("us"), pa.timestamp("ns")]
    rows = pa.table({str(kind): A([1], kind) for kind in kinds})
    bucket(rows.schema, [], [native(rows, "parquet")])`);
  const { output } = await bench.mergeExactly(bucket);
  const annotations = await bench.py(`
    import duckdb
    duckdb.sql("select converted_type, contains(logical_type, 'isAdjustedToUTC=0') from parquet_schema('${output}')").fetchall()[1:]`);
  const older = ["TIME_MILLIS", "TIME_MICROS", "TIMESTAMP_MILLIS", "TIMESTAMP_MICROS", null];
  expect(annotations).toEqual(older.map((name) => [name, true]));
});

test("a tensor column, field ids and a user's keys are kept, inside a struct too", async () => {
  const bucket = await bench.py(`
    tensors = pa.FixedShapeTensorArray.from_numpy_ndarray(np.ones((1, 2, 3), np.float32))
    def file(owner):
        inner = pa.struct([pa.field("x", pa.int64(), metadata={"PARQUET:field_id": "9", "unit": "mètre"})])
        fields = [pa.field("n", pa.int64(), metadata={"PARQUET:field_id": "7", "owner": owner, owner: "yes"}), ("t", tensors.type), ("s", inner)]
        return write(pa.table([[1], tensors, [{"x": 1}]], pa.schema(fields)))
    bucket({"n": pa.int64(), "t": tensors.type.storage_type, "s": pa.struct({"x": pa.int64()})}, [], [file("old"), file("new")])`);
  const { output } = await bench.mergeExactly(bucket);
  const kept = await bench.py(`
    import duckdb
    schema, text = pq.read_schema("${output}"), lambda field: {k.decode(): v.decode() for k, v in field.metadata.items()}
    ids = duckdb.sql("select name, field_id from parquet_schema('${output}') where field_id is not null").fetchall()
    {"n": text(schema.field("n")), "x": text(schema.field("s").type.field("x")), "t": schema.field("t").type.shape, "ids": dict(ids)}`);
  expect(kept).toEqual({
    n: { "PARQUET:field_id": "7", owner: "new", old: "yes", new: "yes" },
    x: { "PARQUET:field_id": "9", unit: "mètre" },
    t: [2, 3],
    ids: { n: 7, x: 9 },
  });
});

test("an extension type that only some inputs have is not claimed for all rows", async () => {
  const bucket = await bench.py(`
    tensors = pa.FixedShapeTensorArray.from_numpy_ndarray(np.ones((1, 2, 3), np.float32))
    bucket({"t": tensors.type.storage_type}, [], [write({"t": tensors.storage}), write({"t": tensors})])`);
  const { output } = await bench.merge(bucket);
  expect(await bench.py(`str(pq.read_schema("${output}").field("t").type)`)).toMatch(/^fixed_size_list/);
});

test("a file nested 200 levels deep is refused with the limit, by the merge and by verify", async () => {
  const bucket = await bench.py(`
    kind = pa.int64()
    for _ in range(200): kind = pa.struct({"a": kind})
    bucket({"k": pa.int64()}, [], [write({"k": [1], "v": A([None], kind)}, store_schema=False)])`);
  const limit = `${bucket.inputs[0]} has a column nested more than 60 deep`;
  expect(await bench.refusal(bucket)).toContain(limit);
  await expect(bench.merger.digest(bucket.table, bucket.inputs)).rejects.toThrow(limit);
});

test("DuckDB's long runs of deltas raise no false alarm, in the check or in verify", async () => {
  const bucket = await bench.py(`
    import duckdb
    paths = [new_path(), new_path()]
    for at, path in enumerate(paths):
        rows = f"select i as n, (i * 7 % 1000)::int as m, 'row ' || i as s from range({at * 70_001}, {(at + 1) * 70_001}) t(i)"
        duckdb.sql(f"copy ({rows}) to '{path}' (parquet_version v2, compression zstd)")
    bucket({"n": pa.int64(), "m": pa.int32(), "s": pa.string()}, [], paths)`);
  expect(await bench.mergeExactly(bucket)).toMatchObject({ rowsOut: 140_002, checked: { method: "hashes" } });
  expect(await bench.merger.digest(bucket.table, bucket.inputs, { reportsFiles: true })).toMatchObject({
    rows: 140_002,
  });
});
