/** Right, wrong, and could not be checked. */
import { execFile } from "node:child_process";
import { mkdir, readdir, rm, truncate } from "node:fs/promises";
import { setImmediate } from "node:timers/promises";
import { promisify } from "node:util";
import { afterEach, expect, test, vi } from "vitest";
import { WrongOutput } from "../../../lake/check/checker.js";
import { createMerger } from "../../../lake/merge/process-pool.js";
import { Admission } from "../../../lake/merge/process/admission.js";
import { PermanentError } from "../../../util/errors.js";
import { packageFile } from "../../../util/package-file.js";
import { workbench } from "../merge/support/workbench.js";

const bench = workbench();

afterEach(() => vi.unstubAllEnvs());

async function merged(more = {}) {
  const bucket = await bench.py(`bucket({"k": pa.int64()}, ["k"], [write({"k": [1, 2]}), write({"k": [2, 3]})])`);
  const request = bench.request(bucket, more);
  return { request, result: await bench.merger.merge(request), depth: "full" as const };
}

test.each([
  ["truncated", (path: string) => truncate(path, 100)],
  ["gone", (path: string) => rm(path)],
])("an input that is %s after the merge does not make the output wrong", async (_, damage) => {
  const order = await merged();
  await damage(order.request.inputs[1]!);
  const error = await bench.merger.check(order).catch((error) => error);
  expect(error).toBeInstanceOf(PermanentError);
  expect(error).not.toBeInstanceOf(WrongOutput);
  expect(error.message).toContain(`${order.request.output} could not be checked.`);
  expect(error.message).toContain(order.request.inputs[1]);
});

test("an output on which the two readers disagree is neither passed nor called wrong", async () => {
  const order = await merged({ preparesCheck: true });
  order.result.expectation!.checksum = "4";
  const error = await bench.merger.check(order).catch((error) => error);
  expect(error).not.toBeInstanceOf(WrongOutput);
  expect(error.message).toMatch(/could not be checked. The two readers disagree/);
});

test("two keys with one hash cost a check row by row, and no more", async () => {
  const order = await merged({ preparesCheck: true });
  order.result.expectation!.rows--;
  expect(await bench.merger.check(order)).toEqual({ method: "rows", reason: "two keys have the same hash" });
});

test("a type that is beyond DuckDB is still checked in every value", async () => {
  const [bucket, other] = await bench.py(`
    rows = lambda last: {"v": A([Decimal(1)] * 30_000 + [Decimal(last)] + [Decimal(1)] * 30_000, pa.decimal256(70, 0))}
    [bucket({"v": pa.decimal256(70, 0)}, [], [write(rows(2))]), write(rows(3))]`);
  const request = bench.request(bucket, { preparesCheck: true });
  const result = await bench.merger.merge(request);
  expect(await bench.merger.check({ request, result, depth: "full" })).toMatchObject({ method: "rows" });

  const { output, bytes } = await bench.merge({ ...bucket, inputs: [other] });
  const wrong = bench.merger.check({ request: { ...request, output }, result: { ...result, bytes }, depth: "full" });
  await expect(wrong).rejects.toThrow(`in row 30001, column "v"`);
});

test.each(["parquet", "vortex"])("a full scratch disk is worth another try, and says so: %s", async (format) => {
  // The copy of the input passes the limit on a file's size, and the output, which has one row, does not.
  const bucket = await bench.py(`
    rows = pa.table({"k": [1] * 500_000, "v": np.random.default_rng(0).random(500_000)})
    bucket(rows.schema, ["k"], [native(rows, "${format}")])`);
  const script = `
    import { createMerger } from ${JSON.stringify(packageFile("dist/lake/merge/process-pool.js"))};
    const merger = createMerger({ storage: {}, slots: 1, memoryBudget: 0 });
    const error = await merger.merge(${JSON.stringify(bench.request(bucket, { preparesCheck: true }, format))}).catch((error) => error);
    console.log(JSON.stringify({ name: error.name, message: error.message }));
    await merger.close();`;
  const limited = ["-c", 'ulimit -f 1000; exec "$@"', "sh", process.execPath, "--input-type=module", "--eval", script];
  const { name, message } = JSON.parse((await promisify(execFile)("/bin/sh", limited)).stdout);
  expect(name).toBe("Error");
  expect(message).toMatch(
    /could not be checked. The temporary folder \S+ is full. Make room in it, or name another in TMPDIR/,
  );
});

test("any TMPDIR will do, without a HOME, and nothing is left in it", async () => {
  const folder = `${bench.folder}/it's [a] %41 *=?`;
  await mkdir(folder);
  vi.stubEnv("TMPDIR", folder);
  vi.stubEnv("HOME", undefined);
  const merger = createMerger({ storage: {}, slots: 1, memoryBudget: 0 });
  const bucket = await bench.py(`bucket({"k": pa.int64()}, ["k"], [write({"k": [1]}), native({"k": [2]}, "vortex")])`);
  const request = bench.request(bucket, { preparesCheck: true });
  try {
    expect(await merger.check({ request, result: await merger.merge(request), depth: "full" })).toEqual({
      method: "hashes",
    });
    expect(await readdir(folder)).toEqual([]);
  } finally {
    await merger.close();
  }
});

test("a job waits for scratch disk that another holds, and alone it may pass the budget", async () => {
  const admission = new Admission(2, 100, 10);
  const [first, second] = await Promise.all([1, 2].map(() => admission.enter(1, new AbortController().signal)));
  await first!.grow(1, 8);
  const granted = vi.fn();
  const growing = second!.grow(1, 50).then(granted);
  await setImmediate();
  expect(granted).not.toHaveBeenCalled();
  first!.release();
  await growing;
});
