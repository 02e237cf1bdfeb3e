import { spawn } from "node:child_process";
import { once } from "node:events";
import { rm } from "node:fs/promises";
import { createInterface } from "node:readline";
import { afterAll, beforeAll, expect } from "vitest";
import { ensureTools } from "../../../../dev/tools.js";
import type { MergeRequest, TableShape } from "../../../../lake/merge/merger.js";
import { createMerger } from "../../../../lake/merge/process-pool.js";
import { PermanentError } from "../../../../util/errors.js";
import { packageFile } from "../../../../util/package-file.js";
import { newFolder } from "../../../support/cleanup.js";

export interface Bucket {
  table: TableShape;
  inputs: string[];
}

/** For a file of tests: a folder, a merger, and a Python with pyarrow and LakeSoul's reader (workbench.py). */
export function workbench() {
  let python: ReturnType<typeof spawn>;
  let answers: AsyncIterator<string>;
  let outputs = 0;

  const bench = {
    folder: "",
    merger: undefined as unknown as ReturnType<typeof createMerger>,

    async py<T = any>(code: string): Promise<T> {
      const indent = /^\n( *)/.exec(code)?.[1] ?? "";
      python.stdin!.write(`${JSON.stringify(code.replaceAll(`\n${indent}`, "\n").trim())}\n`);
      const { value, error } = JSON.parse((await answers.next()).value);
      if (error) throw new Error(error);
      return value;
    },

    request(bucket: Bucket, more: Partial<MergeRequest> = {}, ending = "parquet"): MergeRequest {
      const output = `${bench.folder}/part-out${outputs++}_0000.${ending}`;
      return { ...bucket, output, dropDeletes: false, olderColumns: [], ...more };
    },

    async merge(bucket: Bucket, more: Partial<MergeRequest> = {}, ending = "parquet") {
      const request = bench.request(bucket, { preparesCheck: true, ...more }, ending);
      const result = await bench.merger.merge(request);
      // The check must never refuse a right output.
      const checked = await bench.merger.check({ request, result, depth: "full" });
      return { ...result, output: request.output, checked };
    },

    lakesoul: (files: string[]) => bench.py(`lakesoul(${JSON.stringify(files)})`),
    pyarrow: (file: string) => bench.py(`exact(pq.read_table(${JSON.stringify(file)}))`),

    /** Merges, and demands the same digest and these rows from LakeSoul: by default, those that it read before. */
    async mergeExactly(bucket: Bucket, expected?: unknown, ending = "parquet") {
      const result = await bench.merge(bucket, {}, ending);
      const rows = await bench.lakesoul([result.output]);
      expect(rows).toEqual(expected ?? (await bench.lakesoul(bucket.inputs)));
      const digest = await bench.merger.digest(bucket.table, [result.output]);
      expect(digest).toEqual(await bench.merger.digest(bucket.table, bucket.inputs));
      return { ...result, rows };
    },

    /** Demands a `PermanentError` that leaves no output, and returns its message. */
    async refusal(bucket: Bucket, ending = "parquet") {
      const request = bench.request(bucket, {}, ending);
      const error = await bench.merger.merge(request).catch((error) => error);
      expect(error).toBeInstanceOf(PermanentError);
      await expect(rm(request.output)).rejects.toThrow("ENOENT");
      return error.message as string;
    },
  };

  beforeAll(async () => {
    const tools = await ensureTools();
    process.env.DREDGE_VORTEX_PYTHON = tools.python;
    bench.folder = await newFolder();
    bench.merger = createMerger({ storage: {}, slots: 2, memoryBudget: 4 << 28 });
    python = spawn(tools.python, ["-B", packageFile("test/lake/merge/support/workbench.py"), bench.folder], {
      stdio: ["pipe", "pipe", "inherit"],
    });
    answers = createInterface({ input: python.stdout! })[Symbol.asyncIterator]();
  });

  afterAll(async () => {
    const exited = once(python, "exit");
    python.kill();
    await Promise.all([exited, bench.merger.close()]);
    await rm(bench.folder, { recursive: true, force: true });
  });

  return bench;
}
