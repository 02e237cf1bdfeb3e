/** Faults in the middle of an output, under the default setting. `npm run soak` takes outputs of a million rows. */
import { copyFile } from "node:fs/promises";
import { beforeAll, describe, expect, test } from "vitest";
import { WrongOutput } from "../../../lake/check/checker.js";
import type { MergeRequest, MergeResult } from "../../../lake/merge/merger.js";
import { SETTINGS } from "../../../policy/setting-table.js";
import { type Fault, PARQUET_FAULTS, plant } from "../../support/planted-faults.js";
import { workbench } from "../merge/support/workbench.js";

const bench = workbench();
const depth = SETTINGS.verify.fallback as "full";
const ROWS = process.env.SOAK ? 1_200_000 : 40_000;
const MIDDLE = ROWS / 2;

const differsIn = (column: string) =>
  new RegExp(`differs from a plain merge of its inputs in row ${MIDDLE + 1}, column "${column}"`);
const FAULTS: [Fault, RegExp][] = [
  ["page size", /is corrupt: in "value"/],
  ["dropped row", differsIn("id")],
  ["swapped rows", differsIn("id")],
  ["dictionary index", /differs from a plain merge of its inputs in row \d+, column "value"/],
  ["page bound", /has statistics of "id" that hide rows from filters: a value lies outside/],
  ["chunk bound", /has statistics of "id" that hide rows from filters: a value lies outside/],
  ["count of NULLs", /has statistics of "id" that hide rows from filters: a count of NULLs/],
  ["0.0 for -0.0", differsIn("x")],
  ["an empty list for NULL", differsIn("items")],
  ["a value from an older row", differsIn("value")],
  ["a delete that was kept", differsIn("id")],
  ["a delete that was dropped", /differs from a plain merge of its inputs in row \d+, column "id"/],
];

describe.each(["parquet", "vortex"])("in %s", (format) => {
  const merges = new Map<boolean, { request: MergeRequest; result: MergeResult }>();

  beforeAll(async () => {
    // Every even key is updated, and every odd one deleted.
    const bucket = await bench.py(`
      def rows(ids, value, op):
          count = len(ids)
          items = pa.ListArray.from_arrays(np.arange(count + 1), ids, mask=A(ids % 4 == 0))
          return pa.table({"id": ids, "value": A(value).take(ids // 2 % len(value)), "x": np.where(ids % 4, 1.5, -0.0),
                           "items": items, "op": pa.repeat(op, count)})
      ids = np.arange(2 * ${ROWS})
      commits = [rows(ids, ["old"], "insert"), rows(ids[::2], list("abcd"), "update"), rows(ids[1::2], ["a"], "delete")]
      bucket(commits[0].schema, ["id"], [native(commit, "${format}") for commit in commits])`);
    bucket.table.changeColumn = "op";
    for (const dropDeletes of [true, false]) {
      const request = bench.request(bucket, { dropDeletes, preparesCheck: true }, format);
      merges.set(dropDeletes, { request, result: await bench.merger.merge(request) });
    }
  });

  async function checkWith(fault: Fault) {
    const good = merges.get(fault !== "a delete that was dropped")!;
    const request = { ...good.request, output: bench.request(good.request, {}, format).output };
    await copyFile(good.request.output, request.output);
    const result = await plant(bench.py, request.output, good.result, fault, MIDDLE);
    return bench.merger.check({ request, result, depth });
  }

  test("the same rows from another writer pass", async () => {
    expect(await checkWith("none")).toEqual({ method: "hashes" });
  });

  const applying = FAULTS.filter(([fault]) => format === "parquet" || !PARQUET_FAULTS.some((each) => each === fault));
  test.each(applying)("%s is stopped", async (fault, said) => {
    const error = await checkWith(fault).catch((error) => error);
    expect(error).toBeInstanceOf(WrongOutput);
    expect(error.message).toMatch(said);
  });
});
