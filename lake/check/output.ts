/** The check of one output, between its merge and its commit. */
import { counted } from "../../policy/quantities.js";
import { Refusal } from "../../policy/refusal.js";
import type { MergeRequest } from "../merge/merger.js";
import { outputColumns } from "../merge/schema/output-columns.js";
import { describeType, type Field } from "../merge/schema/types.js";
import type { CheckOrder } from "./checker.js";
import type { DataFile, Surroundings } from "./data-file.js";
import { withFiles } from "./open.js";
import { isAlike } from "./rows/cast.js";
import { compareKeys, Cursor, type Key, type Reading, type Row } from "./rows/cursor.js";
import { LANES } from "./rows/hash.js";
import { blankRow, mergePlainly } from "./rows/merge.js";

/** At each end. The library decompresses whole pages, so the cost is that of a page of every column. */
const SAMPLED_ROWS = 64;
/** Up to here, decoding all of a file costs little more than opening it. */
const SMALL_FILE = { bytes: 256 * 2 ** 10, rows: 20_000 };
/** In a file of many columns and few rows, a page of each is much of the file. Beyond this, only one end is read. */
const BOTH_ENDS = { bytes: 8 * 2 ** 20, share: 0.1 };

type RowRange = [from: number, to: number];

function fault({ path }: DataFile, what: string): Refusal {
  return new Refusal(`${path} ${what}.`);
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

/** Where every row stays, a reader that does merge still needs the delete to hide the rows before it. */
function dropsDeletes({ table, dropDeletes }: MergeRequest): boolean {
  return dropDeletes && table.changeColumn !== undefined && !table.keepsEveryRow;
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

/** Each input's part of the rows that the merge was to write. */
function cursorsOn(inputs: DataFile[], reading: Reading, range = { from: 0, to: Infinity }): Cursor[] {
  let before = 0;
  return inputs.map((file) => {
    const cursor = new Cursor(file, reading, Math.max(0, range.from - before), Math.min(file.rows, range.to - before));
    before += file.rows;
    return cursor;
  });
}

async function compareWithInputs(request: MergeRequest, output: DataFile, inputs: DataFile[]): Promise<void> {
  const { table } = request;
  const leavesDeletesOut = dropsDeletes(request);
  const columns = outputColumns(table, inputs);
  requireColumns(output, columns);
  const reading = { table, columns, cursors: inputs.length + 1 };
  const written = new Cursor(output, { ...reading, cursors: 4 });
  const found = blankRow(reading);
  const compare = ({ terms }: Row, isThere: boolean): void => {
    if (!isThere) throw fault(output, `ends after ${counted(output.rows, "row")}, but its inputs have more`);
    written.writeInto(found);
    for (let at = 0; at < terms.length; at++) {
      if (terms[at] === found.terms[at]) continue;
      const { name } = columns[Math.floor(at / LANES)]!;
      throw fault(output, `differs from a plain merge of its inputs in row ${written.at + 1}, column "${name}"`);
    }
  };
  await mergePlainly(cursorsOn(inputs, reading, request.rows), reading, (row) => {
    if (row.isDelete && leavesDeletesOut) return;
    const stepped = written.step();
    return typeof stepped === "boolean" ? compare(row, stepped) : stepped.then((isThere) => compare(row, isThere));
  });
  if (await written.step())
    throw fault(output, `has ${counted(output.rows, "row")}, but its inputs have ${written.at}`);
}

function requireFlawless({ request }: CheckOrder, output: DataFile): void {
  // A few hundred rows can rightly fill a row group, and only the request says which encodings are wanted.
  const allowed = ["rowGroups", ...(request.encodings === "all" ? ["encoding"] : [])];
  const flaw = output.flaws.find(({ kind, isFault }) => isFault || !allowed.includes(kind));
  if (flaw) throw fault(output, flaw.reason);
}

export function checkOutput(around: Surroundings, order: CheckOrder): Promise<void> {
  const { request, depth } = order;
  return withFiles(around, [request.output], "output", async (files) => {
    const output = files[0]!;
    checkClaims(order, output);
    requireFlawless(order, output);
    if (depth === "sample") await checkSample(request, output);
    else await withFiles(around, request.inputs, "input", (inputs) => compareWithInputs(request, output, inputs));
    requireFlawless(order, output);
  });
}
