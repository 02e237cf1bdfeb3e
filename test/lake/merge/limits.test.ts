import { writeFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { MAX_INPUTS, MAX_NESTING, MAX_OPEN_FILES, MiB } from "../../../lake/merge/limits.js";
import { packageFile } from "../../../util/package-file.js";
import { startProcess } from "../../support/process.js";
import { type Bucket, workbench } from "./support/workbench.js";

const bench = workbench();
/** For the two merges whose full check takes long. */
const SLOW_DEPTH = process.env.SOAK ? "full" : "sample";

/** Merges and checks in processes that the system holds to this much memory, a minute of CPU time, and few open files. */
async function mergeUnderCaps(bucket: Bucket, memory: number, depth = "full") {
  const request = bench.request(bucket, { preparesCheck: depth === "full" });
  await writeFile(
    `${request.output}.mjs`,
    `import { createMerger } from ${JSON.stringify(packageFile("dist/lake/merge/process-pool.js"))};
     const merger = createMerger({ storage: {}, slots: 1, memoryBudget: 0 });
     const request = ${JSON.stringify(request)};
     const check = (result) => merger.check({ request, result, depth: "${depth}" }).then((checked) => ({ ...result, ...checked }));
     const outcome = await merger.merge(request).then(check).catch(({ name, message }) => ({ [name]: message }));
     console.log(JSON.stringify(outcome));`,
  );
  const caps = `ulimit -d ${memory / 1024} && ulimit -t 60 && ulimit -n ${MAX_OPEN_FILES + 50} && exec "$@"`;
  const args = ["-c", caps, "sh", process.execPath, `${request.output}.mjs`];
  const { stdout, stderr } = await startProcess("sh", args, {}).exited;
  expect(stderr).toBe("");
  return { ...JSON.parse(stdout), output: request.output };
}

test("5,000 files merge in order", async () => {
  const bucket = await bench.py(`
    files = [write({"k": [index % 700, 700], "v": [index] * 2}, write_statistics=False) for index in range(5000)]
    bucket({"k": pa.int64(), "v": pa.int64()}, ["k"], files)`);
  const merged = await mergeUnderCaps(bucket, 512 * MiB, SLOW_DEPTH);
  expect(merged).toMatchObject({ rowsIn: 10_000, rowsOut: 701 });
  const newest = Array.from({ length: 700 }, (_, key) => key + (key < 100 ? 4900 : 4200));
  expect((await bench.lakesoul([merged.output])).v).toEqual([...newest, 4999]);
});

test.each([
  ["flat", "big"],
  ["nested", "[big]"],
])("%s values of 100 MB are merged", async (_, value) => {
  const bucket = await bench.py(`
    def file(key):
      big = bytes([key]) * 10**8
      return write({"k": [key, 9], "v": [${value}, None]}, compression="zstd", use_dictionary=False, write_statistics=False)
    files = [file(1), file(2)]
    bucket(pq.read_schema(files[0]), ["k"], files)`);
  const starved = await mergeUnderCaps(bucket, 256 * MiB);
  expect(Object.keys(starved), "a lack of memory is no fault of the files").toEqual(["Error", "output"]);
  const merged = await mergeUnderCaps(bucket, 2048 * MiB);
  expect(merged).toMatchObject({ rowsOut: 3 });
  const check = `pq.read_table("${merged.output}")["v"].to_pylist() == [${value} for big in (b"\\1" * 10**8, b"\\2" * 10**8)] + [None]`;
  expect(await bench.py(check)).toBe(true);
});

test.each([`use_dictionary=False, data_page_version="2.0"`, "dictionary_pagesize_limit=2**30"])(
  "a page of 70 MB is taken apart: %s",
  async (options) => {
    const bucket = await bench.py(`
      table = pa.table({"k": range(900), "v": [None if k % 9 == 0 else "" if k == 1 else f"{k % 800:05}" * 20_000 for k in range(900)]})
      bucket(table.schema, ["k"], [write(table, compression="zstd", write_statistics=False, ${options}), write(table.slice(5, 3))])`);
    const { output, ...merged } = await mergeUnderCaps(bucket, 1024 * MiB);
    expect(merged).toMatchObject({ method: "hashes" });
    expect(await bench.py(`pq.read_table("${output}").equals(table)`)).toBe(true);
  },
);

test("a reader that runs out of memory does not call the file corrupt", async () => {
  const { table, inputs } = await bench.py(`
    bucket({"v": pa.binary()}, [], [write({"v": [bytes(3 * 10**8)]}, compression="zstd", use_dictionary=False, write_statistics=False)])`);
  const script = `import { createMerger } from ${JSON.stringify(packageFile("dist/lake/merge/process-pool.js"))};
    const merger = createMerger({ storage: {}, slots: 1, memoryBudget: 0 });
    console.log(String(await merger.digest(...${JSON.stringify([table, inputs])}).catch((error) => error)));`;
  const args = [
    "-c",
    `ulimit -d ${(400 * MiB) / 1024} && exec "$@"`,
    "sh",
    process.execPath,
    "--input-type=module",
    "-e",
    script,
  ];
  expect((await startProcess("sh", args, {}).exited).stdout).toMatch(/^Error: There is not enough memory to read/);
});

test("over 2 GB of strings in one page of one column are merged in bounded memory", async () => {
  const bucket = await bench.py(`
    texts = pa.DictionaryArray.from_arrays([row % 2 for row in range(2200)], ["a" * 10**6, "b" * 10**6])
    file = write({"k": range(2200), "v": texts, "n": [[1]] * 2200}, store_schema=False, write_statistics=False)
    bucket({"k": pa.int64(), "v": pa.string(), "n": pa.list_(pa.int64())}, ["k"], [file, write({"k": [7], "v": ["short"]})])`);
  const merged = await mergeUnderCaps(bucket, 768 * MiB, SLOW_DEPTH);
  expect(merged).toMatchObject({ rowsOut: 2200 });
  const counts = await bench.py(`
    import collections
    batches = pq.ParquetFile("${merged.output}").iter_batches(20, columns=["v"])
    collections.Counter(f"{len(text)} {text[0]}" for batch in batches for text in batch["v"].to_pylist())`);
  expect(counts).toEqual({ "1000000 a": 1100, "1000000 b": 1099, "5 s": 1 });
});

test("lists nest as deep as the limit, and no deeper", async () => {
  const nested = (depth: number) =>
    bench.py(`
      value = 7
      for depth in range(${depth}): value = [value] if depth % 2 else {"x": value}
      table = pa.table({"k": [1, 2], "v": [value, None]})
      bucket(table.schema, ["k"], [write(table, store_schema=False)] * 2)`);
  const merged = await mergeUnderCaps(await nested(MAX_NESTING), 512 * MiB);
  expect(merged).toMatchObject({ rowsOut: 2 });
  expect(await bench.py(`pq.read_table("${merged.output}")["v"].to_pylist() == [value, None]`)).toBe(true);
  expect((await mergeUnderCaps(await nested(MAX_NESTING + 1), 512 * MiB)).PermanentError).toContain(
    `${MAX_NESTING} deep`,
  );
});

test.each([
  ["bytes", `pa.ListArray.from_arrays([0, 600], pa.DictionaryArray.from_arrays([0] * 600, [b"x" * 2**20]))`, "MiB"],
  ["elements", `pa.ListArray.from_arrays([0, 2**26 + 1], pa.nulls(2**26 + 1, pa.bool_()))`, "elements"],
])("a row of too many %s is refused", async (_, value, unit) => {
  const bucket = await bench.py(`
    file = write({"v": ${value}}, store_schema=False, write_statistics=False)
    bucket(pq.read_schema(file), [], [file])`);
  const { PermanentError } = await mergeUnderCaps(bucket, 1280 * MiB);
  expect(PermanentError).toContain(bucket.inputs[0]);
  expect(PermanentError).toContain(`${unit}, the limit`);
});

test("a key of over a megabyte is refused", async () => {
  const bucket = await bench.py(
    `bucket({"k": pa.string()}, ["k"], [write({"k": ["x" * 1_000_001]}), write({"k": ["y"]})])`,
  );
  expect((await mergeUnderCaps(bucket, 512 * MiB)).PermanentError).toContain(
    `${bucket.inputs[0]} has a primary key of more`,
  );
});

test("too many files are refused before any is opened", async () => {
  const { table } = await bench.py(`bucket({"k": pa.int64()}, ["k"], [])`);
  const inputs = Array(MAX_INPUTS + 1).fill("/nowhere");
  expect((await mergeUnderCaps({ table, inputs }, 512 * MiB)).PermanentError).toContain(`at most ${MAX_INPUTS} files`);
});
