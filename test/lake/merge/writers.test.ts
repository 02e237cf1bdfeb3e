import { readFileSync, writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { packageFile } from "../../../util/package-file.js";
import { pagesOf } from "./support/in-process.js";
import { workbench } from "./support/workbench.js";

const bench = workbench();

describe("every type is merged bit for bit", () => {
  test.each([
    ["flat", "FLAT"],
    ["nested", "NESTED"],
  ])("%s types from LakeSoul's own writer", async (_, kinds) => {
    const bucket = await bench.py(`
      tables = upserts(${kinds})
      bucket(tables[0].schema, ["k"], [native(table, "parquet") for table in tables])`);
    const { rows, output } = await bench.mergeExactly(bucket);
    expect(rows).toEqual(await bench.py("exact(last_wins(tables))"));
    const chunk = await bench.py(`pq.read_metadata("${output}").row_group(0).column(0).to_dict()`);
    expect(chunk).toMatchObject({ compression: "ZSTD", statistics: { min: 0, max: 119, null_count: 0 } });
  });

  const small = "data_page_size=64, write_batch_size=7, row_group_size=50";
  test.each([
    `compression="snappy"`,
    `compression="gzip", data_page_version="2.0"`,
    `compression="brotli", use_dictionary=False, store_schema=False`,
    `compression="lz4", use_compliant_nested_type=False, write_page_checksum=True`,
    `compression="zstd", data_page_version="2.0", use_dictionary=False, store_decimal_as_integer=True, ${small}`,
    `compression="none", dictionary_pagesize_limit=40, write_statistics=False, ${small}`,
    `use_deprecated_int96_timestamps=True, write_page_index=True, ${small}`,
  ])("pyarrow with %s", async (options) => {
    const bucket = await bench.py(`
      tables = upserts(FLAT + NESTED)
      bucket(tables[0].schema, ["k"], [write(table, ${options}) for table in tables])`);
    await bench.mergeExactly(bucket, await bench.py("exact(last_wins(tables))"));
  });

  test.each([
    ["DELTA_BINARY_PACKED", "pa.int8(), pa.int32(), pa.uint32(), pa.int64(), pa.uint64(), pa.timestamp('ns')"],
    ["DELTA_LENGTH_BYTE_ARRAY", "pa.string(), pa.binary()"],
    ["DELTA_BYTE_ARRAY", "pa.string(), pa.binary(), pa.binary(5), pa.decimal128(38, 4)"],
    ["BYTE_STREAM_SPLIT", "pa.float16(), pa.float32(), pa.float64(), pa.int32(), pa.int64(), pa.binary(5)"],
    ["RLE", "pa.bool_()"],
  ])("the encoding %s, in both page versions", async (encoding, kinds) => {
    const bucket = await bench.py(`
      tables = upserts([${kinds}], 9000)
      tables = [table.append_column("nested", A([[1]] * len(table))) for table in tables]
      encodings = {name: "${encoding}" for name in tables[0].column_names[1:-1]}
      files = [write(table, use_dictionary=False, column_encoding=encodings, data_page_version=version)
               for table, version in zip(tables, ["1.0", "2.0", "1.0"])]
      assert "${encoding}" in pq.read_metadata(files[0]).row_group(0).column(1).encodings
      bucket(tables[0].schema, ["k"], files)`);
    await bench.mergeExactly(bucket, await bench.py("exact(last_wins(tables))"));
  });
});

describe("files of parquet-mr", () => {
  const fixture = (name: string) => packageFile(`test/fixtures/parquet-mr/${name}.parquet`);

  test.each(["v1-snappy", "v2-zstd-deltas", "v1-hadoop-lz4"])("%s, with Spark's and Flink's types", async (name) => {
    const bucket = await bench.py(`
      schema = pq.read_schema("${fixture(name)}").set(1, pa.field("at", pa.timestamp("us", "UTC")))
      bucket(schema, ["k"], ["${fixture(name)}", write({"k": [3, 99], "name": ["newer", "last"]})])`);
    const { rows } = await bench.mergeExactly(bucket);
    expect(rows.at[1]).toBe(8_640_001_000_001);
    expect(rows.loose[1]).toBe("-190000000000000.0000");
    expect(rows.name[3]).toBe("newer");
  });

  test("the older forms of lists and maps", async () => {
    const bucket = await bench.py(`
      numbers, points = pa.list_(pa.int64()), pa.list_(pa.struct({"x": pa.int32()}))
      schema = {"k": pa.int64(), "bare": numbers, "two": numbers, "hive": numbers, "avro": points, "thrift": points,
                "pairs": pa.list_(pa.struct({"x": pa.int32(), "y": pa.int32()})), "grid": pa.list_(numbers), "old": pa.map_(pa.string(), pa.int32())}
      bucket(schema, ["k"], ["${fixture("legacy-lists")}"] * 2)`);
    const { rows } = await bench.mergeExactly(bucket);
    expect(rows.grid.slice(0, 5)).toEqual([
      [],
      [[0, 1]],
      [
        [0, 2],
        [1, 2],
      ],
      [],
      null,
    ]);
  });
});

test("a table without a key is concatenated in order", async () => {
  const bucket = await bench.py(`
    tables = upserts(NESTED)
    bucket(tables[0].schema, [], [write(table) for table in tables])`);
  await bench.mergeExactly(bucket, await bench.py("exact(pa.concat_tables(tables))"));
});

test("lists that span pages and batches keep their rows", async () => {
  const bucket = await bench.py(`
    lengths = [0, 30_000, 1, 8192, 8191, 0, 400_000, 3]
    table = pa.table({"k": range(8), "v": [list(range(length)) for length in lengths], "s": [["ab"] * (length % 9000) for length in lengths]})
    bucket(table.schema, ["k"], [write(table, data_page_size=999), write(table.slice(3, 1))])`);
  const { output } = await bench.merge(bucket);
  expect(await bench.py(`pq.read_table("${output}").equals(table)`)).toBe(true);
});

test("a NULL list of a fixed size stays NULL", async () => {
  const bucket = await bench.py(`
    table = pa.table({"k": [1, 2, 3], "v": A([[1, 2], None, [None, 4]], pa.list_(pa.int32(), 2))})
    bucket(table.schema, ["k"], [native(table, "parquet"), write({"k": [4]})])`);
  await bench.mergeExactly(bucket, { k: [1, 2, 3, 4], v: [[1, 2], null, [null, 4], null] });
});

test.each(["pa.int64()", "pa.list_(pa.int64())"])("empty files of %s merge into a valid empty file", async (kind) => {
  const bucket = await bench.py(`
    schema = pa.schema({"k": pa.int64(), "v": ${kind}})
    pq.ParquetWriter(no_row_groups := new_path(), schema).close()
    bucket(schema, ["k"], [write(schema.empty_table()), no_row_groups])`);
  const result = await bench.mergeExactly(bucket, { k: [], v: [] });
  expect(result).toMatchObject({ rowsIn: 0, rowsOut: 0, columns: ["k", "v"] });
});

test("levels in the oldest encoding are read", async () => {
  const bucket = await bench.py(`
    bucket({"v": pa.int64()}, [], [write({"v": [None] * 20 + list(range(44))}, compression="none", use_dictionary=False)])`);
  const rows = await bench.pyarrow(bucket.inputs[0]);
  const [page] = await pagesOf(bucket.inputs[0]);
  const bytes = readFileSync(bucket.inputs[0]);
  // Two runs and their length take 8 bytes, as do 64 bits. The header's two encodings of levels follow each other.
  bytes.set([0, 0, 0x0f, 255, 255, 255, 255, 255], page!.start + page!.length);
  bytes[bytes.indexOf(Buffer.from([0x15, 6, 0x15, 6]), page!.start) + 1] = 8;
  writeFileSync(bucket.inputs[0], bytes);
  const request = bench.request(bucket);
  await bench.merger.merge(request);
  expect(await bench.pyarrow(request.output)).toEqual(rows);
});
