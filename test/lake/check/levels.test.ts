/** Damage in the levels of an input, which a page without a checksum does not betray. */
import { readFileSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { WrongOutput } from "../../../lake/check/checker.js";
import { PermanentError } from "../../../util/errors.js";
import { pagesOf } from "../merge/support/in-process.js";
import { type Bucket, workbench } from "../merge/support/workbench.js";

const bench = workbench();

const LISTS = "[[[[1], [], [2]]], [[[3]], [[4], None]], []]";
const STRUCTS = `[[[[{"a": 1, "b": 2}, {"a": 3, "b": 4}], [{"a": 5, "b": 6}]]], [[[{"a": 7, "b": 8}]]]]`;

/** One bucket for each bit of the first leaf's levels, in which that bit is flipped. */
async function flips(rows: string): Promise<Bucket[]> {
  const { table, inputs } = await bench.py(`
    rows = pa.table({"v": ${rows}})
    bucket(rows.schema, [], [write(rows, compression="none", use_dictionary=False)])`);
  const bytes = readFileSync(inputs[0]);
  const [page] = await pagesOf(inputs[0]);
  const start = page!.start + page!.length + 4;
  const repetitions = bytes.readUInt32LE(start - 4);
  const length = repetitions + 4 + bytes.readUInt32LE(start + repetitions);
  return Array.from({ length: 8 * length }, (_, bit) => {
    const path = `${inputs[0]}.${bit}.parquet`;
    writeFileSync(
      path,
      Buffer.from(bytes).fill(
        bytes[start + (bit >> 3)]! ^ (1 << (bit & 7)),
        start + (bit >> 3),
        start + (bit >> 3) + 1,
      ),
    );
    return { table, inputs: [path] };
  });
}

async function expectRefused(bucket: Bucket, depth: "sample" | "full") {
  const request = bench.request(bucket, { preparesCheck: depth === "full" });
  const error = await bench.merger
    .merge(request)
    .then((result) => bench.merger.check({ request, result, depth }))
    .catch((error) => error);
  expect(error).toBeInstanceOf(PermanentError);
  expect(error).not.toBeInstanceOf(WrongOutput);
  expect(error.message).toContain(`${bucket.inputs[0]} is corrupt`);
}

test("a flipped repetition level that puts an item into an empty list is refused, by the merge and by verify", async () => {
  const bucket = (await flips(LISTS))[12]!;
  await expectRefused(bucket, "full");
  await expect(bench.merger.digest(bucket.table, bucket.inputs, { reportsFiles: true })).rejects.toThrow("is corrupt");
});

test("a flipped repetition level on which two fields disagree is the input's fault", async () => {
  await expectRefused((await flips(STRUCTS))[10]!, "full");
});

test("a sample that cannot decode an output blames the input whose damage it holds", async () => {
  const rows = `[[{"a": 1, "b": 2}], [{"a": 3, "b": 4}]] * 2 + [[None]]`;
  await expectRefused((await flips(rows))[56]!, "sample");
});

// It tries every bit, which takes minutes.
if (process.env.SOAK)
  test.each([LISTS, STRUCTS])(
    "no flipped bit gives an output that passes and cannot be read: %s",
    async (rows) => {
      for (const bucket of await flips(rows)) {
        const outcome = await bench.merge(bucket).catch((error) => error);
        if (outcome instanceof Error) expect(outcome.message).toContain(`${bucket.inputs[0]} is corrupt`);
        else expect(await bench.lakesoul([outcome.output])).toEqual(await bench.pyarrow(outcome.output));
      }
    },
    600_000,
  );
