import { readFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { inflate } from "../../../lake/merge/parquet/codec.js";
import { readFooter } from "../../../lake/merge/parquet/format/footer.js";
import { Codec } from "../../../lake/merge/parquet/format/types.js";
import { PermanentError } from "../../../util/errors.js";
import { mergeHere, pagesOf, readerOf, storeOf } from "./support/in-process.js";
import { mutations } from "./support/mutations.js";
import { seeds } from "./support/seeds.js";
import { workbench } from "./support/workbench.js";

const bench = workbench();
const RUNS = 400;

/** One to three places overwritten, often with what makes a length huge. */
function damaged(bytes: Buffer, from: number, to: number) {
  const patch = fc.oneof(
    fc.uint8Array({ minLength: 1, maxLength: 2 }),
    fc.constantFrom([0], [255, 255, 255, 127], [254, 255, 255, 255, 15]),
  );
  const place = fc.noBias(fc.integer({ min: from, max: to - 5 }));
  return fc.array(fc.tuple(place, patch), { minLength: 1, maxLength: 3 }).map((patches) => {
    const copy = Buffer.from(bytes);
    for (const [at, patch] of patches) copy.set(patch, at);
    return copy;
  });
}

const sample = (options: string) =>
  bench.py(`
    kinds = [pa.string(), pa.int32(), pa.float64(), pa.bool_(), pa.decimal128(9, 2), pa.decimal128(38, 4), pa.list_(pa.string())]
    table = sample(kinds, range(60), 1).rename_columns(list("ksifbdwl"))
    table = table.set_column(1, "s", A([text and text[:9] for text in table["s"].to_pylist()]))
    bucket(table.schema, ["k"], [write(table, store_schema=False, write_statistics=False, row_group_size=40, ${options})] * 2)`);

const DELTAS = `{"k": "DELTA_BINARY_PACKED", "i": "DELTA_BINARY_PACKED", "s": "DELTA_BYTE_ARRAY", "f": "BYTE_STREAM_SPLIT", "b": "RLE"}`;

test.each([
  `compression="none", use_dictionary=False`,
  `compression="none", data_page_version="2.0"`,
  `compression="none", use_dictionary=False, column_encoding=${DELTAS}`,
  `compression="snappy"`,
  `compression="zstd", use_dictionary=False`,
])("damaged pages give a refusal or an ordinary file, and nothing else: %s", async (options) => {
  const request = bench.request(await sample(options));
  const bytes = readFileSync(request.inputs[0]!);
  const footerStart = bytes.length - 8 - bytes.readUInt32LE(bytes.length - 8);
  let refusals = 0;
  const property = fc.asyncProperty(damaged(bytes, 4, footerStart), async (file) => {
    try {
      expect((await mergeHere(request, {}, storeOf(file))).bytes).toBeLessThan(10 * bytes.length);
    } catch (error) {
      if (!(error instanceof PermanentError)) throw error;
      expect(error.message).toContain(request.inputs[0]);
      refusals++;
    }
  });
  await fc.assert(property, { seed: 6, numRuns: RUNS, endOnFailure: true });
  expect(refusals).toBeGreaterThan(RUNS / 10);
});

test("a damaged footer gives a refusal or an ordinary file, and nothing else", async () => {
  const request = bench.request(await sample(`compression="zstd"`));
  const bytes = readFileSync(request.inputs[0]!);
  const footerStart = bytes.length - 8 - bytes.readUInt32LE(bytes.length - 8);
  const property = fc.asyncProperty(damaged(bytes, footerStart, bytes.length), async (file) => {
    const outcome = await mergeHere(request, {}, storeOf(file)).catch((error) => error);
    if (outcome instanceof Error && !(outcome instanceof PermanentError)) throw outcome;
  });
  await fc.assert(property, { seed: 6, numRuns: 4 * RUNS, endOnFailure: true });
});

test("a file that is cut off anywhere is refused by name", async () => {
  const bytes = readFileSync((await sample(`compression="zstd"`)).inputs[0]);
  for (let length = 0; length < bytes.length; length += 7) {
    await expect(readFooter(readerOf(bytes.subarray(0, length)), "/a.parquet")).rejects.toThrow(
      "/a.parquet is corrupt",
    );
  }
});

test("no damage to a page's body gets past its checksum", async () => {
  const bucket = await bench.py(`
    bucket({"k": pa.int64()}, [], [write({"k": range(500)}, compression="none", use_dictionary=False, write_page_checksum=True)])`);
  const bytes = readFileSync(bucket.inputs[0]);
  bytes[2000]! ^= 1;
  await expect(mergeHere(bench.request(bucket), {}, storeOf(bytes))).rejects.toThrow("fails its checksum");
});

test("a zstd frame of 32 kB that would fill 1 GiB is refused unread", () => {
  const block = (isLast: boolean) => [isLast ? 3 : 2, 0, 0x10, 7];
  const frame = Buffer.from([
    0x28,
    0xb5,
    0x2f,
    0xfd,
    0,
    0x38,
    ...Array(8190).fill(block(false)).flat(),
    ...block(true),
  ]);
  const before = process.resourceUsage().maxRSS;
  expect(() => inflate(Codec.ZSTD, frame, 100)).toThrow("cannot be decompressed");
  expect(process.resourceUsage().maxRSS - before).toBeLessThan(100 << 10);
  const short = Buffer.concat([frame.subarray(0, 6), frame.subarray(-4)]);
  expect(inflate(Codec.ZSTD, short, 128 << 10).equals(Buffer.alloc(128 << 10, 7))).toBe(true);
});

describe("a mutated file", () => {
  const MOST_CPU_SECONDS = 10;
  const MOST_KIB = 1 << 20;
  const LAYOUTS = [
    `compression="none"`,
    `compression="none", use_dictionary=False, data_page_size=64, write_batch_size=9`,
    `compression="none", use_dictionary=False, column_encoding=deltas`,
    `compression="none", use_dictionary=False, column_encoding=others, data_page_version="2.0"`,
    `compression="none", use_deprecated_int96_timestamps=True, store_decimal_as_integer=True, data_page_version="2.0"`,
    ...["snappy", "lz4", "zstd", "gzip", "brotli"].map((codec) => `compression="${codec}"`),
  ];

  test.each(seeds(LAYOUTS.length))(
    "ends in rows or a refusal, within caps on time and memory: SEED=%i",
    async (seed) => {
      const [same, changed] = await bench.py(`
      old = {"s": pa.string(), "i": pa.int32(), "f": pa.float32(), "b": pa.bool_(), "d": pa.decimal128(9, 2), "w": pa.decimal128(25, 4),
        "t": pa.timestamp("us"), "l": pa.list_(pa.list_(pa.int32())), "x": pa.list_(pa.int32(), 2), "p": pa.struct({"a": pa.list_(pa.string())}), "m": pa.map_(pa.int32(), pa.float16())}
      new = old | {"s": pa.binary(), "i": pa.string(), "f": pa.float64(), "d": pa.decimal128(20, 3), "w": pa.decimal256(50, 6), "t": pa.timestamp("ns"),
        "l": pa.list_(pa.list_(pa.float64())), "p": pa.struct({"z": pa.int64(), "a": pa.list_(pa.string())})}
      table = sample(list(old.values()), range(50), ${seed}).rename_columns(["k", *old])
      deltas = {"k": "DELTA_BINARY_PACKED", "i": "DELTA_BINARY_PACKED", "s": "DELTA_BYTE_ARRAY", "w": "DELTA_BYTE_ARRAY"}
      others = {"k": "BYTE_STREAM_SPLIT", "b": "RLE", "s": "DELTA_LENGTH_BYTE_ARRAY", "w": "BYTE_STREAM_SPLIT"}
      file = write(table, row_group_size=30, store_schema=${seed % 3 ? "False" : "True"}, ${LAYOUTS[seed % LAYOUTS.length]})
      [bucket({"k": pa.int64(), **old}, ["k"], [file] * 2), bucket({"k": pa.int64(), **new}, [], [file])]`);
      const bytes = readFileSync(same.inputs[0]);
      const mutated = mutations(bytes, await pagesOf(same.inputs[0]));
      const outcomes = { rows: 0, refusals: 0 };
      const property = fc.asyncProperty(
        mutated,
        fc.constantFrom(same, changed),
        fc.boolean(),
        async (file, bucket, measuresRows) => {
          const request = bench.request(bucket);
          const store = storeOf(file);
          const start = process.cpuUsage();
          const result = await mergeHere(request, { measuresRows }, store).catch((error) => {
            if (!(error instanceof PermanentError)) throw error;
            // A type can be mutated into one that is refused as the table's own.
            if (!/^The (table|key column)/.test(error.message)) expect(error.message).toContain(bucket.inputs[0]);
          });
          expect(process.cpuUsage(start).user / 1e6).toBeLessThan(MOST_CPU_SECONDS);
          expect(process.resourceUsage().maxRSS).toBeLessThan(MOST_KIB);
          outcomes[result ? "rows" : "refusals"]++;
          if (!result) return;
          const again = await mergeHere({ ...request, inputs: ["output"] }, {}, storeOf(store.written()));
          expect(again.rowsOut, "the output can be read").toBe(result.rowsOut);
        },
      );
      await fc.assert(property, { seed, numRuns: 150, endOnFailure: true });
      expect(Math.min(outcomes.rows, outcomes.refusals)).toBeGreaterThan(5);
    },
  );
});
