import { execFileSync } from "node:child_process";
import { readdirSync, statSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { basename } from "node:path";
import { beforeAll, describe, expect, test, vi } from "vitest";
import { startS3 } from "../../../dev/s3.js";
import { type StartHelper, startHelperProcess } from "../../../lake/merge/parquet/spread/helper-process.js";
import { type Delivery, MOST_POSTED, SpreadFailed, WorkQueue } from "../../../lake/merge/parquet/spread/work-queue.js";
import { ChunkRecord } from "../../../lake/merge/parquet/write/chunk-record.js";
import { Sink } from "../../../lake/merge/parquet/write/sink.js";
import { createMerger, type MergerSettings } from "../../../lake/merge/process-pool.js";
import { Admission } from "../../../lake/merge/process/admission.js";
import { openStore } from "../../../lake/storage/index.js";
import { newFolder, whenTestEnds } from "../../support/cleanup.js";
import { isAlive } from "../../support/process.js";
import { until } from "../../support/wait.js";
import { scatteredHelpers } from "./support/helpers.js";
import { mergeHere } from "./support/in-process.js";
import { type Bucket, workbench } from "./support/workbench.js";

const bench = workbench();
const SIZES = { groupRows: 20_000, windowRows: 5000, bytesAHelper: 1 };

let bucket: Bucket;
let digest: unknown;
beforeAll(async () => {
  bucket = await bench.py(`
    rng = np.random.default_rng(0)
    def rows(keys):
        lists = pa.ListArray.from_arrays(np.arange(len(keys) + 1) * 2, rng.integers(9, size=2 * len(keys)))
        return pa.table({"a": rng.random(len(keys)), "k": keys, "s": pa.array(keys % 1000).cast(pa.string()), "l": lists})
    tables = [rows(np.arange(0, 200_000, step)) for step in (1, 3, 70)]
    bucket(tables[0].schema, ["k"], [write(table, row_group_size=50_000, data_page_size=20_000) for table in tables])`);
  digest = await bench.merger.digest(bucket.table, bucket.inputs);
});

async function expectExact(
  merge: (request: ReturnType<typeof bench.request>) => Promise<unknown>,
  inputs = bucket.inputs,
) {
  const request = bench.request({ table: bucket.table, inputs });
  const result = (await merge(request)) as Awaited<ReturnType<typeof bench.merger.merge>>;
  expect(await bench.merger.digest(bucket.table, [request.output])).toEqual(digest);
  await bench.merger.check({ request: { ...request, inputs: bucket.inputs }, result, depth: "full" });
}

test("columns that keep changing hands give the same rows", async () => {
  const { startHelper, counts, failures } = scatteredHelpers(1);
  await expectExact((request) => mergeHere(request, { sizes: SIZES, startHelper }));
  expect(failures).toEqual([]);
  expect(counts.chunks).toBeGreaterThan(10);
});

test("helpers read a remote input through the merge, which fetches it once", async () => {
  const s3 = await startS3();
  const store = openStore(s3.settings);
  whenTestEnds(() => (store.close(), s3.stop()));
  const inputs = bucket.inputs.map((path) => `s3://${s3.bucket}/${basename(path)}`);
  for (const [index, path] of inputs.entries()) {
    const file = await store.create(path);
    await file.write(await readFile(bucket.inputs[index]!));
    await file.finish();
  }
  const opens = vi.spyOn(store, "open");
  const { startHelper, counts, failures } = scatteredHelpers(2);
  await expectExact((request) => mergeHere(request, { sizes: SIZES, startHelper }, store), inputs);
  expect(failures).toEqual([]);
  expect(opens.mock.calls.length).toEqual(inputs.length);
  expect(counts.chunks).toBeGreaterThan(10);
});

test("a helper that dies, or a temporary folder that is missing, costs only time", async () => {
  const temporary = await newFolder();
  whenTestEnds(() => vi.unstubAllEnvs());
  let started = 0;
  // It takes a chunk with it, so the merge cannot end without noticing.
  const startHelper: StartHelper = (folder) => {
    const helper = scatteredHelpers(started++).startHelper(folder, () => helper.kill());
    return helper;
  };
  vi.stubEnv("TMPDIR", temporary);
  await expectExact((request) => mergeHere(request, { sizes: SIZES, startHelper }));
  expect(started).toBe(3);
  expect(readdirSync(temporary)).toEqual([]);

  vi.stubEnv("TMPDIR", `${temporary}/missing`);
  await expectExact((request) => mergeHere(request, { sizes: SIZES, startHelper: startHelperProcess }));
});

describe("in the pool", () => {
  const helpers = () =>
    execFileSync("ps", ["-A", "-ww", "-o", "pid=,args="], { encoding: "utf8" })
      .split("\n")
      .filter((line) => line.includes("helper-main.cjs") && line.includes(`-${process.pid}-`))
      .map((line) => parseInt(line));

  /** Large enough for a helper, and slow, since its numbers are cast to text. */
  async function startLargeMerge(settings: Partial<MergerSettings> = {}) {
    const large = await bench.py(`
      rng = np.random.default_rng(0)
      part = write({name: rng.integers(2**62, size=250_000) for name in "ab"}, use_dictionary=False)
      bucket({"a": pa.string(), "b": pa.string()}, [], [part] * 14)`);
    const merger = createMerger({ storage: {}, slots: 2, memoryBudget: 1 << 30, ...settings });
    whenTestEnds(() => merger.close());
    const request = bench.request(large);
    const merging = merger.merge(request);
    merging.catch(() => {});
    return { merger, request, merging, helper: await until("a helper has started", () => helpers()[0]) };
  }

  test("a large merge takes an idle core, and gives its memory back to a job that needs it", async () => {
    const { merger, request, merging, helper } = await startLargeMerge({ memoryBudget: 600 << 20 });
    await until("both have written their columns of a row group", () => statSync(request.output).size > 6e6);
    const first = await Promise.race([merger.inspect(bucket.inputs).then(() => "the other job"), merging]);
    expect(first).toBe("the other job");
    expect(await isAlive(helper)).toBe(false);
    const result = await merging;
    await merger.check({ request, result, depth: "sample" });
    expect(
      await bench.py(
        `pq.read_table("${request.output}").equals(pa.concat_tables([pq.read_table(part)] * 14).cast(pq.read_schema("${request.output}")))`,
      ),
    ).toBe(true);
    expect(helpers()).toEqual([]);
  });

  test("helpers end with a merge that is stopped", async () => {
    const { merger, helper } = await startLargeMerge();
    await merger.close();
    await until("the helper has ended", async () => !(await isAlive(helper)));
  });
});

const never = new AbortController().signal;

function recallLog() {
  const recalled: number[] = [];
  return { recalled, recall: (loan: number) => void recalled.push(loan) };
}

test("only idle slots are lent, within the budget, and a new job recalls no more than it needs", async () => {
  const { recalled, recall } = recallLog();
  const admission = new Admission(3, 100);
  const first = await admission.enter(10, never);
  expect(first.borrow(recall)).toBe(0);
  expect(first.borrow(recall)).toBe(1);
  expect(first.borrow(recall)).toBeUndefined();
  const second = await admission.enter(10, never);
  expect(recalled).toEqual([1]);
  first.giveBack(1);
  expect(second.borrow(recall)).toBeUndefined();
  second.release();
  await first.grow(40);
  expect(first.borrow(recall)).toBeUndefined();
});

test("a merge that is worth a helper and is mostly one column gets two row groups", async () => {
  const rowGroupsOf = async (others: string, bytesAHelper: number) => {
    const made = await bench.py(`
      rng = np.random.default_rng(0)
      table = pa.table({"k": np.arange(20_000), "body": [rng.bytes(100) for _ in range(20_000)]})
      for name in "${others}": table = table.append_column(name, table["body"])
      bucket(table.schema, ["k"], [write(table), write(table)])`);
    const request = bench.request(made);
    await mergeHere(request, { sizes: { windowRows: 200, batchRows: 200, bytesAHelper } });
    return bench.py(`
      footer = pq.read_metadata("${request.output}")
      [footer.row_group(at).num_rows for at in range(footer.num_row_groups)]`);
  };
  const [first, ...rest] = await rowGroupsOf("", 1 << 20);
  expect(first).toBeGreaterThan(10_000);
  expect(first).toBeLessThan(11_000);
  expect(rest).toEqual([20_000 - first]);
  expect(await rowGroupsOf("", 1 << 30)).toEqual([20_000]);
  expect(await rowGroupsOf("ab", 1 << 20)).toEqual([20_000]);
});

test("a chunk's file serves later row groups, and never passes an earlier chunk for theirs", async () => {
  const queue = new WorkQueue(`${await newFolder()}/board`);
  queue.open({});
  const deliver = (group: number, text: string) =>
    queue.deliver({ group, column: 0 }, async (sink) => {
      sink.add(Buffer.from(text));
      return { chunk: new ChunkRecord(sink, "unsigned").chunk, bloomFilter: undefined, spent: 0 };
    });
  const collect = async (delivery: Delivery) => {
    let text = "";
    const write = async (bytes: Uint8Array) => void (text += Buffer.from(bytes));
    const sink = new Sink({ write, finish: async () => 0, abort: async () => {} });
    await queue.collect(delivery, sink);
    await sink.finish();
    return text;
  };
  await deliver(0, "a long first chunk");
  const later = await deliver(MOST_POSTED, "short");
  expect(await collect(later)).toBe("short");
  await expect(collect({ ...later, group: 2 * MOST_POSTED })).rejects.toThrow(SpreadFailed);
});

test("a core for a thread needs no memory of its own, and is recalled like any other", async () => {
  const { recalled, recall } = recallLog();
  const admission = new Admission(2, 100);
  const ticket = await admission.enter(60, never);
  expect(["process", "thread", "thread"].map((borrower: any) => ticket.borrow(recall, borrower))).toEqual([
    undefined,
    0,
    undefined,
  ]);
  await admission.enter(40, never);
  expect(recalled).toEqual([0]);
});
