/** The output's side of the full check: every value, the order of rows, and the statistics. */
import { PermanentError } from "../../util/errors.js";
import type { Checked, CheckOrder } from "./checker.js";
import type { CheckContext, DataFile } from "./data-file.js";
import { requireFlawless } from "./flaws.js";
import { BeyondDuckDB } from "./hashes/duckdb.js";
import { hashOutput } from "./hashes/output.js";
import { withScanner } from "./hashes/scanner.js";
import { withFiles } from "./open.js";
import { compareRows, sumOutput } from "./rows/compare.js";
import type { Expectation } from "./types.js";

/** Why the output's checksum is not the expected one. */
interface Doubt {
  reason: string;
  /** What would explain it if the output is right. Without one, the readers disagree. */
  excuse?: string;
}

async function doubtAbout(
  context: CheckContext,
  { request }: CheckOrder,
  expected: Expectation,
  output: DataFile,
): Promise<Doubt | undefined> {
  if (expected.method === "rows") {
    const checksum = await withFiles(context, [output.path], "output", async ([again]) => {
      const sum = await sumOutput(request, expected.columns, again!);
      output.flaws.push(...again!.flaws);
      return sum;
    });
    return String(checksum) === expected.checksum ? undefined : { reason: "its checksum is not that of its inputs" };
  }
  try {
    const found = await withScanner(context, Promise.resolve(), (scanner) =>
      hashOutput(scanner, request, expected, output),
    );
    if (!found.isSorted) return { reason: "DuckDB finds its keys out of order" };
    if (found.rows === expected.rows && String(found.hash) === expected.checksum) return undefined;
    const excuse = found.rows > expected.rows ? "two keys have the same hash" : undefined;
    return { reason: "DuckDB finds other rows in it than in its inputs", excuse };
  } catch (error) {
    if (error instanceof BeyondDuckDB)
      return { reason: error.message, excuse: error.mayBeDamage ? undefined : error.message };
    throw error;
  }
}

/** A checksum cannot say where a fault lies, nor whether an input has it. Going through both row by row can. */
async function settle(
  context: CheckContext,
  order: CheckOrder,
  { columns }: Expectation,
  doubt: Doubt,
): Promise<Checked> {
  const { request } = order;
  await withFiles(context, [request.output], "output", async ([output]) => {
    await withFiles(context, request.inputs, "input", (inputs) => compareRows(request, columns, output!, inputs));
    requireFlawless(order, output!);
  });
  if (doubt.excuse) return { method: "rows", reason: doubt.excuse };
  throw new PermanentError(
    `The two readers disagree: ${doubt.reason}, but Arrow's reader finds it right. Please report this. ` +
      `Meanwhile, dredge.compaction.verify=sample on the table lets its compactions go on.`,
  );
}

export async function checkInFull(
  context: CheckContext,
  order: CheckOrder,
  expected: Expectation,
  output: DataFile,
): Promise<Checked> {
  const doubt = await doubtAbout(context, order, expected, output);
  if (doubt) return settle(context, order, expected, doubt);
  // Only now, since bounds of values that were misread would prove nothing.
  requireFlawless(order, output);
  return { method: expected.method, reason: expected.reason };
}
