import { readFileSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { readFooter } from "../../../lake/merge/parquet/format/footer.js";
import { Refusal } from "../../../policy/refusal.js";
import { mergeHere, readerOf, storeOf } from "./support/in-process.js";
import { workbench } from "./support/workbench.js";

const bench = workbench();
const RUNS = Number(process.env.DREDGE_TEST_SEEDS ?? 50) * 8;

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
      if (!(error instanceof Refusal)) throw error;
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
    if (outcome instanceof Error && !(outcome instanceof Refusal)) throw outcome;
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
