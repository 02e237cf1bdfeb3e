/** The general path's middle: feeds the inputs' keys to the row choice, and gathers the rows that it picks. */
import { Refusal } from "../../../policy/refusal.js";
import { blame } from "../blame.js";
import { cast } from "../parquet/read/cast.js";
import { type Batch, type Column, bytesOf, nullColumn, packBits, slice, valueAt } from "../columns/column.js";
import { concat, take } from "../columns/gather.js";
import type { PassInput, PassJob, Source } from "../job.js";
import { BATCH_BYTES } from "../limits.js";
import { type KeyBatch, type KeyColumn, type KeyType, type Window, chooseRows, groupColumns } from "../rows/index.js";
import { type Field, describeType, isNested, widthOf } from "../schema/types.js";

export interface ReadJob extends Omit<PassJob, "inputs" | "output" | "outputFormat"> {
  inputs: (PassInput & Source)[];
}

export interface MergedBatch extends Batch {
  /** How many rows of each input it uses up. */
  taken: number[];
  /** For a column, its rows among those taken from the inputs that have it. Undefined for all of them, in order. */
  picksOf(column: number): Int32Array | undefined;
}

const DELETE = Buffer.from("delete");

/**
 * The job's output rows, in order. The caller may gather the `kept` columns itself: they are then left out, and it gets
 * batches of no rows too, since those also use up input.
 */
export async function* mergedBatches(job: ReadJob, kept: number[] = []): AsyncGenerator<MergedBatch, void> {
  const { columns, keyColumns, changeColumn } = job;
  const feeds = job.inputs.map((input) => new Feed(input, job, kept));
  const holdersOf = (column: number): number[] =>
    job.inputs.flatMap(({ fieldOf }, input) => (fieldOf[column]! < 0 ? [] : [input]));
  const { groups, groupOf } = groupColumns(columns.map((_, column) => holdersOf(column)));
  const windows = chooseRows({
    keyTypes: keyColumns.map((column) => keyTypeOf(columns[column]!)),
    inputs: feeds,
    groups,
    keepsEveryRow: job.keepsEveryRow,
    range: job.rows,
    deleteInputs: job.dropDeletes && changeColumn !== undefined ? holdersOf(changeColumn) : undefined,
    windowBytes: 2 * BATCH_BYTES,
    // For kept columns, each window costs a call to the converter and several there for each input.
    ...(kept.length > 0 && { windowRows: 65_536, windowBytes: 4 * BATCH_BYTES }),
  });

  let rowsDone = 0;
  for await (const window of windows) {
    const pieces = feeds.map((feed, input) => feed.release(window.taken[input]!));
    if (window.rows > 0 || kept.length > 0) {
      const picks = groups.map((holders, group) => picksAmong(holders, window, group));
      const gathered = columns.flatMap(({ type }, column) => {
        if (kept.includes(column)) return [];
        const group = groupOf[column]!;
        const parts = groups[group]!.flatMap((input) => pieces[input]!.map((piece) => piece.columns[column]!));
        if (parts.length === 0) return nullColumn(type, window.rows);
        return window.only === undefined ? take(concat(parts), picks[group]!) : concat(parts);
      });
      const picksOf = (column: number): Int32Array | undefined =>
        window.only === undefined ? picks[groupOf[column]!] : undefined;
      yield { rows: window.rows, columns: gathered, taken: window.taken, picksOf };
    }
    rowsDone += window.taken.reduce((sum, rows) => sum + rows, 0);
    job.onProgress(rowsDone);
  }
  const rowsIn = job.inputs.reduce((sum, { rows }) => sum + rows, 0);
  if (!job.rows && rowsDone !== rowsIn)
    throw new Error(`The merge read ${rowsDone} rows, but its inputs hold ${rowsIn}.`);
}

/** The picks count the rows of all inputs. These count only the rows of those that have the group's columns. */
function picksAmong(holders: number[], { picks, taken }: Window, group: number): Int32Array {
  if (holders.length === taken.length) return picks[group]!;
  const renumbered = new Int32Array(taken.reduce((sum, rows) => sum + rows, 0));
  let start = 0;
  let next = 0;
  taken.forEach((rows, input) => {
    if (holders.includes(input)) for (let row = 0; row < rows; row++) renumbered[start + row] = next++;
    start += rows;
  });
  return picks[group]!.map((pick) => (pick < 0 ? -1 : renumbered[pick]!));
}

/** One input's rows, cast to the table's types, from when the row choice sees their keys until a window uses them. */
class Feed {
  readonly name: string;
  private readonly batches: AsyncIterator<Batch>;
  /** The job's columns that are read from this input. Held batches have holes for the others. */
  private readonly present: number[];
  private readonly held: Batch[] = [];

  constructor(
    input: PassInput & Source,
    private readonly job: ReadJob,
    kept: number[],
  ) {
    this.name = input.path;
    const isNeeded = (column: number): boolean =>
      !kept.includes(column) || job.keyColumns.includes(column) || column === job.changeColumn;
    this.present = input.fieldOf.flatMap((field, column) => (field >= 0 && isNeeded(column) ? [column] : []));
    this.batches = input.batches(this.present.map((column) => input.fieldOf[column]!))[Symbol.asyncIterator]();
  }

  async next(): Promise<KeyBatch | undefined> {
    const step = await this.batches.next();
    if (step.done) return undefined;
    const { rows, keptBytes = 0 } = step.value;
    const { keyColumns, changeColumn, dropDeletes } = this.job;
    const columns: Column[] = [];
    this.present.forEach((column, index) => {
      const { name, type } = this.job.columns[column]!;
      try {
        columns[column] = cast(step.value.columns[index]!, type);
      } catch (error) {
        throw blame(error, this.name, name);
      }
    });
    this.held.push({ rows, columns });
    const changes = dropDeletes && changeColumn !== undefined ? columns[changeColumn] : undefined;
    return {
      rows,
      keys: keyColumns.map((column) => keyColumnOf(columns[column]!)),
      deleted: changes && deletesIn(changes),
      bytes: columns.reduce((sum, column) => sum + bytesOf(column), keptBytes),
    };
  }

  /** Hands over its oldest rows. */
  release(rows: number): Batch[] {
    const pieces: Batch[] = [];
    while (rows > 0) {
      const batch = this.held.shift()!;
      if (batch.rows > rows) this.held.unshift(sliceBatch(batch, rows, batch.rows));
      pieces.push(sliceBatch(batch, 0, Math.min(rows, batch.rows)));
      rows -= batch.rows;
    }
    return pieces;
  }
}

function sliceBatch({ columns }: Batch, from: number, to: number): Batch {
  return { rows: to - from, columns: columns.map((column) => slice(column, from, to)) };
}

function keyTypeOf({ name, type }: Field): KeyType {
  const width = widthOf(type);
  if (isNested(type) || type.kind === "null") {
    throw new Refusal(
      `The key column "${name}" is of the type ${describeType(type)}, which Dredge cannot put in order. ` +
        `Set dredge.enabled=false on the table to leave it alone.`,
    );
  }
  if (type.kind === "string" || type.kind === "binary") return { kind: "bytes" };
  if (type.kind === "fixedBinary") return { kind: "bytes", width };
  if (type.kind === "bool" || (type.kind === "int" && !type.signed)) return { kind: "unsigned", width };
  return { kind: type.kind === "float" ? "float" : "signed", width };
}

function keyColumnOf({ values, offsets, valid }: Column): KeyColumn {
  return { values, offsets, validity: valid && packBits(valid) };
}

function deletesIn(changes: Column): Uint8Array {
  const { offsets, values, valid, length, children } = changes;
  const deleted = new Uint8Array(length);
  if (!offsets || children.length > 0) return deleted;
  for (let row = 0; row < length; row++) {
    if (values[offsets[row]!] === DELETE[0] && valid?.[row] !== 0) deleted[row] = +DELETE.equals(valueAt(changes, row));
  }
  return deleted;
}
