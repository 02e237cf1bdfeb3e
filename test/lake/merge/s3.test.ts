import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer, request } from "node:http";
import type { AddressInfo } from "node:net";
import { basename } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { type S3Server, startS3 } from "../../../dev/s3.js";
import { createMerger } from "../../../lake/merge/process-pool.js";
import { openStore } from "../../../lake/storage/index.js";
import { PermanentError } from "../../../util/errors.js";
import { whenTestEnds } from "../../support/cleanup.js";
import { workbench } from "./support/workbench.js";

const bench = workbench();
let s3: S3Server;
beforeAll(async () => void (s3 = await startS3()));
afterAll(() => s3.stop());

/** Stands before the S3 server, and fails the reads that the test picks. */
async function startGateway(fails: (from: number, to: number, url: string) => boolean) {
  const server = createServer((incoming, outgoing) => {
    const { method, headers, url } = incoming;
    const [, from, to] = /(\d+)-(\d+)/.exec(headers.range ?? "") ?? [];
    if (method === "GET" && fails(Number(from), Number(to), url!)) return void outgoing.writeHead(503).end();
    const forwarded = request(`${s3.settings.endpoint}${url}`, { method, headers }, (answer) =>
      answer.pipe(outgoing.writeHead(answer.statusCode!, answer.headers)),
    );
    incoming.pipe(forwarded.on("error", () => outgoing.destroy()));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  whenTestEnds(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

// Side by side, since each waits out the store's own retries.
test("in both formats on S3, a failed read is retryable, and the retry merges", async () => {
  await Promise.all(["parquet", "vortex"].map(failThenMerge));
});

async function failThenMerge(format: string) {
  const local = await bench.py(`
    rng = np.random.default_rng(0)
    tables = [pa.table({"k": range(0, 40_000, step), "v": rng.random((40_000 // step, 8)).tolist()}) for step in (1, 400)]
    bucket(tables[0].schema, ["k"], [native(table, "${format}") for table in tables])`);
  const store = openStore(s3.settings);
  whenTestEnds(() => store.close());
  const inputs: string[] = local.inputs.map((path: string) => `s3a://${s3.bucket}/a b%20/${basename(path)}`);
  for (const [index, path] of inputs.entries()) {
    const file = await store.create(path);
    await file.write(await readFile(local.inputs[index]));
    await file.finish();
  }

  // The footers stay readable, so that the failure comes in mid-merge.
  let isDown = true;
  const endpoint = await startGateway((from, to) => isDown && from < 1_000_000 && to > 1_000_000);
  const merger = createMerger({ storage: { ...s3.settings, endpoint }, slots: 1, memoryBudget: 1 << 30 });
  whenTestEnds(() => merger.close());
  const job = bench.request(
    { table: local.table, inputs },
    { output: `s3a://${s3.bucket}/a b%20/part-out_0000.${format}` },
  );
  const error = await merger.merge(job).catch((error) => error);
  expect(error).toBeInstanceOf(Error);
  expect(error).not.toBeInstanceOf(PermanentError);
  expect(await store.size(job.output)).toBeUndefined();

  isDown = false;
  expect(await merger.merge(job)).toMatchObject({ rowsOut: 40_000 });
  expect(await merger.digest(local.table, [job.output])).toEqual(await bench.merger.digest(local.table, local.inputs));
}

describe.each([
  ["parquet", "pa.int64()", "hashes"],
  ["vortex", "pa.int64()", "hashes"],
  ["parquet", "pa.decimal256(40, 0)", "rows"],
])("a checked merge of %s with a column of %s", (format, type, method) => {
  async function bytesFetched(scratchBudget?: number) {
    const local = await bench.py(`
      rng = np.random.default_rng(0)
      file = lambda rows: pa.table({"k": range(rows), "n": A(range(rows)).cast(${type}), "v": [rng.bytes(5000) for _ in range(rows)]})
      bucket(file(1).schema, ["k"], [native(file(rows), "${format}") for rows in (2000, 10)])`);
    const store = openStore(s3.settings);
    whenTestEnds(() => store.close());
    const inputs: string[] = local.inputs.map((path: string) => `s3://${s3.bucket}/in/${basename(path)}`);
    const sizes = [];
    for (const [index, path] of inputs.entries()) {
      const file = await store.create(path);
      await file.write(await readFile(local.inputs[index]));
      sizes.push(await file.finish());
    }
    const fetched = { inputs: 0, output: 0 };
    const endpoint = await startGateway((from, to, url) => {
      fetched[url.includes("/in/") ? "inputs" : "output"] += to + 1 - from;
      return false;
    });
    const merger = createMerger({
      storage: { ...s3.settings, endpoint },
      slots: 2,
      memoryBudget: 1 << 30,
      scratchBudget,
    });
    whenTestEnds(() => merger.close());
    const output = `s3://${s3.bucket}/${basename(bench.request(local, {}, format).output)}`;
    const request = bench.request({ table: local.table, inputs }, { output, sizes, preparesCheck: true });
    const result = await merger.merge(request);
    expect(await merger.check({ request, result, depth: "full" })).toMatchObject({ method });
    return { inputs: fetched.inputs / (sizes[0] + sizes[1]), output: fetched.output / result.bytes };
  }

  test("fetches each byte of its inputs once, and reads the output back from the store", async () => {
    const fetched = await bytesFetched();
    expect(fetched.inputs).toBe(1);
    expect(fetched.output).toBeGreaterThan(0.99);
  });

  if (method === "hashes")
    test("fetches them twice where the scratch disk could never hold them", async () => {
      expect((await bytesFetched(1 << 20)).inputs).toBeGreaterThan(1.9);
    });
});
