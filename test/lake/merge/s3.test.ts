import { readFile } from "node:fs/promises";
import { createServer, request } from "node:http";
import { once } from "node:events";
import type { AddressInfo } from "node:net";
import { basename } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { createMerger } from "../../../lake/merge/pool.js";
import { Refusal } from "../../../policy/refusal.js";
import { openStore } from "../../../lake/storage/index.js";
import { type S3Server, startS3 } from "../../../dev/s3.js";
import { whenTestEnds } from "../../support/cleanup.js";
import { workbench } from "./support/workbench.js";

const bench = workbench();
let s3: S3Server;
beforeAll(async () => void (s3 = await startS3()));
afterAll(() => s3.stop());

/** Stands before the S3 server, and fails the reads that the test picks. */
async function startGateway(fails: (from: number, to: number) => boolean) {
  const server = createServer((incoming, outgoing) => {
    const { method, headers, url } = incoming;
    const [, from, to] = /(\d+)-(\d+)/.exec(headers.range ?? "") ?? [];
    if (method === "GET" && fails(Number(from), Number(to))) return void outgoing.writeHead(503).end();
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
  expect(error).not.toBeInstanceOf(Refusal);
  expect(await store.size(job.output)).toBeUndefined();

  isDown = false;
  expect(await merger.merge(job)).toMatchObject({ rowsOut: 40_000 });
  expect(await merger.digest(local.table, [job.output])).toEqual(await bench.merger.digest(local.table, local.inputs));
}
