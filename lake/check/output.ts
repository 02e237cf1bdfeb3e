/** The check of one output, between its merge and its commit. */
import { counted } from "../../util/units.js";
import type { MergeRequest } from "../merge/merger.js";
import { outputColumns } from "../merge/schema/output-columns.js";
import { describeType, type Field } from "../merge/schema/types.js";
import { type Checked, type CheckOrder, unchecked, WrongOutput } from "./checker.js";
import { BadFile, type CheckContext, type DataFile, dropsDeletes } from "./data-file.js";
import { requireFlawless } from "./flaws.js";
import { withFiles } from "./open.js";
import { isAlike } from "./rows/cast.js";
import { compareKeys, Cursor, type Key } from "./rows/cursor.js";
import type { Expectation } from "./types.js";

/** At each end. The library decompresses whole pages, so the cost is that of a page of every column. */
const SAMPLED_ROWS = 64;
/** Up to here, decoding all of a file costs little more than opening it. */
const SMALL_FILE = { bytes: 256 * 2 ** 10, rows: 20_000 };
/** In a file of many columns and few rows, a page of each is much of the file. Beyond this, only one end is read. */
const BOTH_ENDS = { bytes: 8 * 2 ** 20, share: 0.1 };

type RowRange = [from: number, to: number];

function fault({ path }: DataFile, what: string): BadFile {
  return new BadFile(path, what);
}

function requireColumns(output: DataFile, wanted: Field[]): void {
  const missing = wanted.find(({ name }, index) => output.fields[index]?.name !== name);
  if (missing) throw fault(output, `lacks the column "${missing.name}", or has it in the wrong place`);
  output.fields.forEach(({ name, type }, index) => {
    const right = wanted[index]?.type;
    if (!right) throw fault(output, `has a column "${name}" that it should not have`);
    if (!isAlike(type, right))
      throw fault(output, `holds "${name}" as ${describeType(type)}, not ${describeType(right)}`);
  });
}

/** What the merge says, and what the inputs' row counts allow. */
function checkClaims({ request, result }: CheckOrder, output: DataFile): void {
  const { table, rows: range } = request;
  if (output.size !== result.bytes) throw fault(output, `has ${output.size} bytes, not ${result.bytes}`);
  if (output.rows !== result.rowsOut) throw fault(output, `has ${counted(output.rows, "row")}, not ${result.rowsOut}`);
  const names = JSON.stringify(output.fields.map(({ name }) => name));
  if (names !== JSON.stringify(result.columns)) throw fault(output, `has other columns than were written: ${names}`);
  requireColumns(output, outputColumns(table, [output]));

  const most = Math.min(result.rowsIn, range ? range.to - range.from : Infinity);
  const joinsRows = table.keyColumns.length > 0 && !table.keepsEveryRow;
  const least = dropsDeletes(request) ? 0 : joinsRows ? Math.min(most, 1) : most;
  if (output.rows < least || output.rows > most) {
    throw fault(output, `has ${counted(output.rows, "row")}, from inputs of ${most}`);
  }
}

function sampledRanges(output: DataFile): RowRange[] {
  const { size, rows } = output;
  if (rows === 0 || (size <= SMALL_FILE.bytes && rows <= SMALL_FILE.rows)) return [[0, rows]];
  const headEnd = Math.min(rows, SAMPLED_ROWS, output.rowsAtOnce(0));
  const tailStart = rows - Math.min(rows, SAMPLED_ROWS, output.rowsAtOnce(rows - 1));
  const head: RowRange = [0, headEnd];
  const tail: RowRange = [Math.max(headEnd, tailStart), rows];
  const headBytes = output.bytesAround?.(0) ?? 0;
  const tailBytes = output.bytesAround?.(rows - 1) ?? 0;
  if (headBytes + tailBytes <= Math.max(BOTH_ENDS.bytes, BOTH_ENDS.share * size)) return [head, tail];
  return headBytes <= tailBytes ? [head] : [[tailStart, rows]];
}

async function checkSample({ table }: MergeRequest, output: DataFile): Promise<void> {
  const columns = outputColumns(table, [output]).filter(({ name }) => table.keyColumns.includes(name));
  const mayRepeat = columns.length === 0 || table.keepsEveryRow;
  let above: Key | undefined;
  for (const [from, to] of sampledRanges(output)) {
    const cursor = new Cursor(output, { table, columns, cursors: 1 }, from, to);
    while (await cursor.step()) {
      const order = above ? compareKeys(above, cursor.key) : -1;
      if (order > 0) throw fault(output, "is not sorted by its primary key: its last rows belong before its first");
      if (order === 0 && !mayRepeat) throw fault(output, `repeats a key in row ${cursor.at + 1}`);
      above = cursor.key;
    }
  }
}

async function checkFile(
  context: CheckContext,
  order: CheckOrder,
  output: DataFile,
  expected: Expectation | undefined,
): Promise<Checked> {
  checkClaims(order, output);
  requireFlawless(order, output);
  // Even a full check starts so, since this reader is LakeSoul's.
  await checkSample(order.request, output);
  requireFlawless(order, output);
  if (!expected) return { method: "sample" };

  requireColumns(output, expected.columns);
  // A process that only samples is spared DuckDB's memory.
  return (await import("./full.js")).checkInFull(context, order, expected, output);
}

async function expectationFor(context: CheckContext, { request, result }: CheckOrder): Promise<Expectation> {
  return result.expectation ?? (await import("./expectation.js")).expectationOf(context, request);
}

export async function checkOutput(context: CheckContext, order: CheckOrder): Promise<Checked> {
  const { request, depth } = order;
  try {
    const expected = depth === "full" ? await expectationFor(context, order) : undefined;
    return await withFiles(context, [request.output], "output", ([output]) =>
      checkFile(context, order, output!, expected),
    );
  } catch (error) {
    const isWrong = error instanceof BadFile && error.path === request.output;
    throw isWrong ? new WrongOutput(error.message) : unchecked(request, error);
  }
}
