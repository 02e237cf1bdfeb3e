/** The inputs' side of the full check. It needs no output, so it can run beside the merge. */
import type { MergeRequest } from "../merge/merger.js";
import { outputColumns } from "../merge/schema/output-columns.js";
import type { CheckContext } from "./data-file.js";
import { BeyondDuckDB } from "./hashes/duckdb.js";
import { hashInputs, planHashes } from "./hashes/inputs.js";
import { withScanner } from "./hashes/scanner.js";
import { withFiles } from "./open.js";
import { sumInputs } from "./rows/compare.js";
import type { Expectation } from "./types.js";

/** Until `ownCore` resolves, it works only on a core that is idle. */
export function expectationOf(
  context: CheckContext,
  request: MergeRequest,
  ownCore: Promise<unknown> = Promise.resolve(),
): Promise<Expectation> {
  return withScanner(context, ownCore, async (scanner) => {
    await scanner.untilCore();
    return withFiles(context, request.inputs, "input", async (inputs) => {
      const plan = planHashes(request, outputColumns(request.table, inputs), inputs);
      try {
        const { rows, hash } = await hashInputs(scanner, request, plan, inputs);
        return { ...plan, method: "hashes", rows, checksum: String(hash) };
      } catch (error) {
        if (!(error instanceof BeyondDuckDB)) throw error;
        // This runs in the merge's own thread.
        await ownCore;
        const checksum = await sumInputs(request, plan.columns, inputs);
        return { ...plan, method: "rows", reason: error.message, rows: checksum.rows, checksum: String(checksum) };
      }
    });
  });
}
