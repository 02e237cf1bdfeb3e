/** The check row by row, with parquet-wasm as the reader. It takes several merges' time, but can name a row. */
import { counted } from "../../../util/units.js";
import type { MergeRequest } from "../../merge/merger.js";
import type { Field } from "../../merge/schema/types.js";
import { BadFile, type DataFile, dropsDeletes } from "../data-file.js";
import { Cursor, type Reading, type Row } from "./cursor.js";
import { Checksum, LANES } from "./hash.js";
import { blankRow, mergePlainly } from "./merge.js";

/** The rows that the merge was to write. */
function mergeAsAsked(
  request: MergeRequest,
  reading: Reading,
  inputs: DataFile[],
  emit: (row: Row) => void | Promise<void>,
): Promise<void> {
  const { from, to } = request.rows ?? { from: 0, to: Infinity };
  const leavesDeletesOut = dropsDeletes(request);
  let before = 0;
  const cursors = inputs.map((file) => {
    const cursor = new Cursor(file, reading, Math.max(0, from - before), Math.min(file.rows, to - before));
    before += file.rows;
    return cursor;
  });
  return mergePlainly(cursors, reading, (row) => (row.isDelete && leavesDeletesOut ? undefined : emit(row)));
}

export async function sumInputs(request: MergeRequest, columns: Field[], inputs: DataFile[]): Promise<Checksum> {
  const checksum = new Checksum();
  const reading = { table: request.table, columns, cursors: inputs.length };
  await mergeAsAsked(request, reading, inputs, ({ terms }) => checksum.add(terms, checksum.rows));
  return checksum;
}

export async function sumOutput({ table }: MergeRequest, columns: Field[], output: DataFile): Promise<Checksum> {
  const checksum = new Checksum();
  const reading = { table, columns, cursors: 4 };
  const row = blankRow(reading);
  for (const cursor = new Cursor(output, reading); await cursor.step();) {
    cursor.writeInto(row);
    checksum.add(row.terms, checksum.rows);
  }
  return checksum;
}

/** Throws at the first row that differs. */
export async function compareRows(
  request: MergeRequest,
  columns: Field[],
  output: DataFile,
  inputs: DataFile[],
): Promise<void> {
  const reading = { table: request.table, columns, cursors: inputs.length + 1 };
  const written = new Cursor(output, { ...reading, cursors: 4 });
  const found = blankRow(reading);
  const rows = counted(output.rows, "row");
  const compare = ({ terms }: Row, isThere: boolean): void => {
    if (!isThere) throw new BadFile(output.path, `ends after ${rows}, but its inputs have more`);
    written.writeInto(found);
    for (let at = 0; at < terms.length; at++) {
      if (terms[at] === found.terms[at]) continue;
      const where = `row ${written.at + 1}, column "${columns[Math.floor(at / LANES)]!.name}"`;
      throw new BadFile(output.path, `differs from a plain merge of its inputs in ${where}`);
    }
  };
  await mergeAsAsked(request, reading, inputs, (row) => {
    const stepped = written.step();
    return typeof stepped === "boolean" ? compare(row, stepped) : stepped.then((isThere) => compare(row, isThere));
  });
  if (await written.step()) throw new BadFile(output.path, `has ${rows}, but its inputs have ${written.at}`);
}
