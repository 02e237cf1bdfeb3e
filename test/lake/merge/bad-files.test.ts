import { readFile, writeFile } from "node:fs/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { readArrowHints } from "../../../lake/merge/parquet/format/arrow-hints.js";
import { openStore } from "../../../lake/storage/index.js";
import { PermanentError } from "../../../util/errors.js";
import { mergeHere, storeOf } from "./support/in-process.js";
import { workbench } from "./support/workbench.js";

const bench = workbench();

const twoFiles = (values: string, options = "") =>
  bench.py(`
    table = pa.table({"k": range(300), "v": [${values} for row in range(300)]})
    bucket(table.schema, ["k"], [write(table), write(table, ${options})])`);

async function change(path: string, edit: (bytes: Buffer) => Buffer) {
  await writeFile(path, edit(await readFile(path)));
}

test.each<[string, (bytes: Buffer) => Buffer]>([
  ["empty", () => Buffer.alloc(0)],
  ["cut short", (bytes) => bytes.subarray(0, -9)],
  ["without its start", (bytes) => bytes.subarray(200)],
  ["zeroed in the middle", (bytes) => bytes.fill(0, 4, 400)],
  ["text", () => Buffer.from("k,v\r\n1,these are not the rows\r\n")],
])("a file that is %s is refused by name", async (_, edit) => {
  for (const values of ["str(row)", "[str(row)]"]) {
    const bucket = await twoFiles(values);
    await change(bucket.inputs[1], edit);
    expect(await bench.refusal(bucket)).toContain(`${bucket.inputs[1]} is corrupt`);
  }
});

test.each([`f"value {row}"`, `[f"value {row}"]`])(
  "one changed bit in a page of %s fails its checksum",
  async (values) => {
    const options = `write_page_checksum=True, compression="none", use_dictionary=False, write_statistics=False`;
    const bucket = await twoFiles(values, options);
    await change(bucket.inputs[1], (bytes) => ((bytes[bytes.indexOf("value 123")]! ^= 1), bytes));
    expect(await bench.refusal(bucket)).toMatch(/is corrupt.*checksum/);
  },
);

test.each(["False", "True"])("an encrypted file is refused, with plaintext_footer=%s", async (plaintext) => {
  await bench.py(`
    import base64, pyarrow.parquet.encryption as pe
    class Kms(pe.KmsClient):
      def wrap_key(self, key, name): return base64.b64encode(key)
    config = pe.EncryptionConfiguration(footer_key="f", column_keys={"c": ["v"]}, plaintext_footer=${plaintext})
    factory = pe.CryptoFactory(lambda config: Kms())
    secret = factory.file_encryption_properties(pe.KmsConnectionConfig(), config)
    None`);
  const bucket = await twoFiles("row", "encryption_properties=secret");
  expect(await bench.refusal(bucket)).toContain(`${bucket.inputs[1]} is encrypted`);
});

test("a missing file is refused by name", async () => {
  const bucket = await twoFiles("row");
  expect(await bench.refusal({ ...bucket, inputs: [...bucket.inputs, `${bench.folder}/gone`] })).toContain("/gone");
});

test.each([2, 3, 5])("a failure of read %i is passed on to be retried, and leaves no short file", async (failing) => {
  const request = bench.request(
    await bench.py(`
    lists = pa.ListArray.from_arrays(np.arange(600_001), np.random.default_rng(0).random(600_000))
    bucket({}, [], [write({"v": lists}, row_group_size=120_000)])`),
  );
  const outage = new Error("503 Slow Down");
  let reads = 0;
  const flaky = storeOf(await readFile(request.inputs[0]!), () => {
    if (++reads === failing) throw outage;
  });
  const disk = openStore({});
  await expect(mergeHere(request, {}, { ...flaky, create: (path) => disk.create(path) })).rejects.toBe(outage);
  await expect(readFile(request.output)).rejects.toThrow("ENOENT");
});

test("damaged bytes anywhere give rows or a refusal: never another error, a hang or a huge allocation", async () => {
  const paths: string[] = await bench.py(`
    table = sample([pa.bool_(), pa.int64(), pa.string(), pa.decimal128(20, 2), pa.binary(5), *NESTED[3:8]], list(range(40)), 1)
    flat = table.select(range(6)).rename_columns(list("kbisdf"))
    deltas = {"k": "BYTE_STREAM_SPLIT", "b": "RLE", "i": "DELTA_BINARY_PACKED", "s": "DELTA_BYTE_ARRAY", "f": "DELTA_BYTE_ARRAY"}
    bare = dict(store_schema=False, write_statistics=False)
    [*(write(table, compression=codec, **bare) for codec in ("none", "snappy", "lz4", "zstd")),
     write(table, compression="none", data_page_version="2.0", use_dictionary=False, **bare),
     write(flat, compression="none", use_dictionary=False, column_encoding=deltas, **bare)]`);
  const files = await Promise.all(paths.map((path) => readFile(path)));
  const edits = fc.array(fc.tuple(fc.noBias(fc.nat()), fc.nat(255)), { minLength: 1, maxLength: 3 });
  const request = bench.request(await bench.py(`bucket({}, [], ["damaged"])`));
  let refused = 0;
  await fc.assert(
    fc.asyncProperty(fc.nat(files.length - 1), edits, async (file, edits) => {
      const bytes = new Uint8Array(files[file]!);
      for (const [place, byte] of edits) bytes[place % bytes.length] = byte;
      try {
        const { rowsIn, rowsOut } = await mergeHere(request, {}, storeOf(bytes));
        expect(rowsOut).toBe(rowsIn);
      } catch (error) {
        if (!(error instanceof PermanentError)) throw error;
        expect(error.message).toContain("damaged");
        refused++;
      }
    }),
    { seed: 1, numRuns: Number(process.env.DREDGE_FUZZ_RUNS ?? 1500) },
  );
  expect(refused).toBeGreaterThan(300);
});

test("a damaged ARROW:schema gives types or a RangeError", async () => {
  const schema = Buffer.from(
    await bench.py<string>(`sample(FLAT + NESTED, [], 0).schema.serialize().hex().decode()`),
    "hex",
  );
  const [{ fields }] = await bench.merger.inspect([await bench.py(`write(sample(FLAT + NESTED, [], 0))`)]);
  const types = readArrowHints(schema.toString("base64"), fields).map(({ type }) => type);
  expect(types).toContainEqual({ kind: "duration", unit: "ms" });
  fc.assert(
    fc.property(fc.nat(schema.length - 1), fc.nat(255), (place, byte) => {
      const bytes = Buffer.from(schema).fill(byte, place, place + 1);
      try {
        expect(readArrowHints(bytes.toString("base64"), fields)).toHaveLength(fields.length);
      } catch (error) {
        expect(error).toBeInstanceOf(RangeError);
      }
    }),
    { seed: 1, numRuns: 1000 },
  );
});
