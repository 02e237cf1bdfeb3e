import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { readFooter } from "../../../lake/merge/parquet/format/footer.js";
import { readPageHeader } from "../../../lake/merge/parquet/format/page-header.js";
import { ThriftReader } from "../../../lake/merge/parquet/format/thrift-reader.js";
import type { Sizes } from "../../../lake/merge/parquet/sizes.js";
import { mergeHere } from "./support/in-process.js";
import { type Bucket, workbench } from "./support/workbench.js";

const bench = workbench();

/** Small enough that a few thousand rows cross every kind of boundary. */
const SIZES: Partial<Sizes>[] = [
  {},
  { groupRows: 2000, pageEntries: 300, windowRows: 170, batchRows: 61, copiedRows: 100, keptRows: 300 },
  { groupRows: 500, pageEntries: 1, windowRows: 37, batchRows: 500, cacheBytes: 0 },
];
const SEEDS = Number(process.env.DREDGE_TEST_SEEDS ?? 51);

async function merged(bucket: Bucket, sizes: Partial<Sizes> = {}, dropDeletes = false) {
  const request = bench.request(bucket, { dropDeletes });
  await mergeHere(request, { sizes });
  return request.output;
}

async function chunksOf(path: string) {
  const bytes = readFileSync(path);
  const { rowGroups } = await readFooter(
    { size: bytes.length, read: async (at, size) => bytes.subarray(at, at + size) },
    path,
  );
  const slice = (start: number, length: number) => bytes.subarray(start, start + length);
  return rowGroups.map(({ columns }) =>
    columns.map((chunk) => ({ ...chunk, slice, bytes: slice(chunk.start, chunk.compressedSize) })),
  );
}

test.each(Array.from({ length: SEEDS }, (_, seed) => seed))(
  "the output has the rows that LakeSoul read from the inputs: seed %i",
  async (seed) => {
    const { isCdc, ...bucket } = await bench.py(`
    from random_buckets import random_bucket, wrong_statistics
    schema, keys, files, is_cdc = random_bucket(${seed}, write, native)
    bucket(schema, keys, files) | {"isCdc": is_cdc}`);
    if (isCdc) bucket.table.changeColumn = "op";
    const output = await merged(bucket, SIZES[(seed + Math.floor(seed / 17)) % SIZES.length], true);
    expect(
      await bench.py(`
      ours, before = "${output}", lakesoul(files)
      kept = [row for row, label in enumerate(before["op"]) if not is_cdc or label != "delete"]
      wanted = {name: [values[row] for row in kept] for name, values in before.items()}
      types = lambda file: [str(kind).replace("large_", "") for kind in pq.read_schema(file).types]
      theirs = native(_sync_reader(8192, 1, schema, [f"file://{files[0]}"], [], [], []).read_all().cast(schema), "parquet")
      {
        "pyarrow": exact(pq.read_table(ours)) == wanted,
        "LakeSoul": lakesoul([ours]) == wanted,
        "types": types(ours) == types(theirs),
        "statistics": wrong_statistics(ours),
      }`),
    ).toEqual({ pyarrow: true, LakeSoul: true, types: true, statistics: [] });
    const again = await merged({ ...bucket, inputs: [output] }, SIZES[2]);
    expect(await bench.py(`exact(pq.read_table("${again}")) == exact(pq.read_table(ours))`)).toBe(true);
  },
);

test.each([40, 400])("strings outlive their pages when room is short, in output pages of %i", async (pageEntries) => {
  const bucket = await bench.py(`
    def rows(keys):
      return {
        "k": [f"{k:05}" for k in keys],
        "text": [None if k % 7 == 0 else f"{k}," * (k % 9) for k in keys],
        "fixed": A([b"%12d" % k for k in keys], pa.binary(12)),
      }
    options = dict(use_dictionary=False, data_page_size=1, write_batch_size=500)
    files = [write(rows(range(at, 9000, 4 + at)), **options) for at in range(4)]
    bucket(pq.read_schema(files[0]), ["k"], files)`);
  const output = await merged(bucket, { cacheBytes: 0, pageEntries, windowRows: 50, batchRows: 20 });
  expect(await bench.py(`exact(pq.read_table("${output}")) == lakesoul(files)`)).toBe(true);
});

test("LakeSoul's filters find every row, whatever it prunes", async () => {
  const bucket = await bench.py(`
    def rows(keys):
      return {
        "k": keys,
        "x": [float("nan") if k == 77 else -0.0 if k < 3000 else k / 8 for k in keys],
        "d": A([Decimal(k - 3000) / 100 for k in keys], pa.decimal128(30, 2)),
        "s": [None if k < 1500 else "é" * 40 + f"{k:05}" if k % 2 else f"{k:05}" for k in keys],
      }
    bucket(pa.table(rows([2000])).schema, ["k"], [native(rows(range(at, 6000, 2)), "parquet") for at in (0, 1)])`);
  const output = await merged(bucket, SIZES[1]);
  const found = await bench.py<[number, boolean][]>(`
    import pyarrow.compute as pc
    F, whole = pc.field, pq.read_table("${output}")
    filters = [
      F("k") == 0, F("k") == 5999, (F("k") >= 1900) & (F("k") < 2100), F("x") == 500.0, F("x") < 0.5,
      F("d") < pa.scalar(Decimal("-29.90"), pa.decimal128(30, 2)), F("d") > pa.scalar(Decimal("-0.05"), pa.decimal128(30, 2)),
      F("s") == "é" * 40 + "05999", F("s") == "01500", F("s").is_null(), F("s") > "é" * 40,
    ]
    def keys(expression):
      plan = bytes(expression.to_substrait(whole.schema, allow_arrow_extensions=True))
      return _sync_reader(8192, 1, whole.schema, ["file://${output}"], ["k"], [], [], None, plan).read_all()["k"].to_pylist()
    [(len(keys(f)), keys(f) == whole.filter(f)["k"].to_pylist()) for f in filters]`);
  expect(found).toEqual([1, 1, 200, 1, 2999, 10, 3004, 1, 1, 1500, 2250].map((count) => [count, true]));
});

test("the page index gives each page's place, rows, NULLs and bounds", async () => {
  const bucket = await bench.py(`
    values = [None if 1000 <= k < 1800 or k % 7 == 0 else k * 37 % 1001 - 500 + k for k in range(4000)]
    files = [write({"k": range(at, 4000, 2), "v": A(values[at::2], pa.int32())}) for at in (0, 1)]
    bucket(pq.read_schema(files[0]), ["k"], files) | {"values": values}`);
  const chunk = (await chunksOf(await merged(bucket, { ...SIZES[1], groupRows: 4000 })))[0]![1]!;
  const fieldsOf = (bytes: Uint8Array, read: (reader: ThriftReader, id: number) => unknown) => {
    const [reader, fields] = [new ThriftReader(bytes), [] as any[]];
    reader.struct((id) => (fields[id] = read(reader, id)));
    return fields;
  };
  const [, places] = fieldsOf(chunk.slice(chunk.offsetIndex!.start, chunk.offsetIndex!.length), (reader) =>
    reader.list(() => {
      const place: number[] = [];
      reader.struct(() => place.push(reader.integer()));
      return place;
    }),
  ) as [unknown, number[][]];
  const [, , mins, maxes, , nulls] = fieldsOf(
    chunk.slice(chunk.columnIndex!.start, chunk.columnIndex!.length),
    (reader, id) =>
      id === 5
        ? reader.list(() => reader.integer())
        : (id === 2 || id === 3) && reader.list(() => Buffer.from(reader.binary())),
  );
  expect(places.length).toBeGreaterThan(10);
  places.forEach(([start, size, firstRow], page) => {
    expect(start! + size!).toBe(places[page + 1]?.[0] ?? chunk.start + chunk.compressedSize);
    const values: (number | null)[] = bucket.values.slice(firstRow, places[page + 1]?.[2]);
    const present = values.filter((value) => value !== null);
    const bounds = [mins[page], maxes[page]].flatMap((bytes) => (bytes.length ? [bytes.readInt32LE()] : []));
    expect(bounds).toEqual(present.length ? [Math.min(...present), Math.max(...present)] : []);
    expect(nulls[page]).toBe(values.length - present.length);
  });
});

test.each([
  ["no other key falls into it", "", "[5000]", true],
  ["a newer file updates one of its keys", "", "[1500]", false],
  ["a newer file has a key between two of its own", "", "[1501]", false],
  ["it repeats a key", "keys[750] = keys[749]", "[5000]", false],
  ["its last key is the next group's first", "keys[1000] = keys[999]", "[5000]", false],
  ["it holds a delete that must go", "ops[750] = 'delete'", "[5000]", false],
])("a row group is copied only if it is whole: %s", async (_, change, newer, isCopied) => {
  const bucket = await bench.py(`
    keys, ops = list(range(0, 3000, 2)), ["insert"] * 1500
    ${change}
    options = dict(compression="zstd", compression_level=9, row_group_size=500, use_dictionary=False)
    files = [write({"k": keys, "op": ops}, **options), write({"k": ${newer}, "op": ["update"]})]
    bucket(pq.read_schema(files[0]), ["k"], files)`);
  bucket.table.changeColumn = "op";
  const output = await merged(bucket, { ...SIZES[1], groupRows: 500 }, true);
  const [first, second] = (await chunksOf(bucket.inputs[0])).map(([keys]) =>
    readFileSync(output).includes(keys!.bytes.subarray(readPageHeader(keys!.bytes).length)),
  );
  expect(first).toBe(true);
  expect(second).toEqual(isCopied);
  const before = await bench.lakesoul(bucket.inputs);
  expect((await bench.lakesoul([output])).k).toEqual(
    before.k.filter((_: number, row: number) => before.op[row] !== "delete"),
  );
});

test("a column whose dictionary overflows goes on without it", async () => {
  const bucket = await bench.py(`
    late = [f"{k:0900}" for k in range(3000)]
    texts = [None] * 700 + ["a", "b"] * 2000 + [None] * 700 + late
    for start in (0, 700): files = [*(files if start else []), write({"v": texts[start:], "n": range(len(texts) - start)})]
    bucket(pq.read_schema(files[0]), [], files[::-1])`);
  const output = await merged(bucket, { ...SIZES[1], groupRows: 7700, batchRows: 700, copiedRows: Infinity });
  expect((await chunksOf(output))[0]![0]!.encodings).toEqual(expect.arrayContaining([8, 0]));
  expect(await bench.py(`lakesoul(["${output}"]) == lakesoul(files[::-1]) == exact(pq.read_table("${output}"))`)).toBe(
    true,
  );
});

test("narrower integers, decimals as bytes and INT96 are converted", async () => {
  const bucket = await bench.py(`
    schema = pa.schema({"k": pa.int64(), "d": pa.decimal128(12, 2), "e": pa.decimal128(9, 0), "t": pa.timestamp("us", "UTC")})
    old = {
      "k": A([-2**31, -1, 7], pa.int32()),
      "d": A([Decimal("-999.99"), None, Decimal("0.01")], pa.decimal128(5, 2)),
      "e": A([-999999999, 1, None], pa.decimal128(9, 0)),
      "t": A([253402300799999999, -1, None], pa.timestamp("us", "UTC")),
    }
    files = [write(old, use_deprecated_int96_timestamps=True, store_schema=False)]
    bucket(schema, ["k"], files) | {"expected": exact(old)}`);
  expect(await bench.lakesoul([await merged(bucket)])).toEqual(bucket.expected);
});
