/** Walks through one file's rows. Of each it keeps only the key and a hash of every value. */
import { PermanentError } from "../../../util/errors.js";
import type { TableShape } from "../../merge/merger.js";
import { resumeOptimizer } from "../../merge/process/optimizer.js";
import type { Field } from "../../merge/schema/types.js";
import { BadFile, type DataFile } from "../data-file.js";
import { MOST_OPEN_FILES } from "../open.js";
import { isBytes, keyAt, type Ordinal } from "../values.js";
import type { Vector } from "../vector.js";
import { bucketHashes } from "./bucket-hash.js";
import { cast, DoesNotFit } from "./cast.js";
import { LANES, termsOf } from "./hash.js";

export type Key = (Ordinal | null)[];

export interface Row {
  /** For each column, its term in each lane. */
  terms: Int32Array;
  isDelete: boolean;
}

export interface Reading {
  table: TableShape;
  /** Those to hash, with the table's types. They include the key's. */
  columns: Field[];
  /** How many cursors share the memory. */
  cursors: number;
}

interface Slice {
  from: number;
  to: number;
  /** For each of the key's columns, its values. */
  keys: (Ordinal | null)[][];
  /** For each column, its rows' terms; undefined where the file lacks it. */
  terms: (Int32Array | undefined)[];
  deletes?: Uint8Array;
}

const HELD_BYTES = 64 * 2 ** 20;
const KEY_BYTES = 40;
const MOST_ROWS = 65_536;
const HASHED_KEYS = 64;
/** More than a sample reads of a large file. */
const FEW_ROWS = 20_000;
const DELETE = "delete";

/** NULL comes first. */
export function compareKeys(a: Key, b: Key): number {
  for (let index = 0; index < a.length; index++) {
    const left = a[index] as Ordinal | null;
    const right = b[index] as Ordinal | null;
    if (left !== right) return left === null || (right !== null && left < right) ? -1 : 1;
  }
  return 0;
}

function keysOf(vector: Vector): (Ordinal | null)[] {
  const values = [];
  for (let row = 0; row < vector.length; row++) values.push(keyAt(vector, row));
  return values;
}

export class Cursor {
  key: Key = [];
  /** Of some of the first keys. */
  keyHashes?: number[];
  private slice: Slice = { from: 0, to: 0, keys: [], terms: [] };
  /** The row that it stands on. */
  at: number;

  /** It starts before the row `from`. */
  constructor(
    readonly file: DataFile,
    private readonly reading: Reading,
    from = 0,
    private readonly to = file.rows,
  ) {
    this.at = from - 1;
    if (to - from > FEW_ROWS) resumeOptimizer();
  }

  /** False after the last row. Only a step that has to read the file is asynchronous. */
  step(): boolean | Promise<boolean> {
    this.at++;
    if (this.at >= this.to) return false;
    return this.at < this.slice.to ? this.takeKey() : this.load();
  }

  /** Overwrites the columns that this file has, and leaves the others. */
  writeInto(row: Row): void {
    const { from, terms, deletes } = this.slice;
    const at = LANES * (this.at - from);
    for (let index = 0; index < terms.length; index++) {
      const column = terms[index];
      if (!column) continue;
      row.terms[LANES * index] = column[at]!;
      row.terms[LANES * index + 1] = column[at + 1]!;
    }
    if (deletes) row.isDelete = deletes[this.at - from] === 1;
  }

  private takeKey(): boolean {
    const row = this.at - this.slice.from;
    const key = this.slice.keys.map((values) => values[row] as Ordinal | null);
    if (compareKeys(this.key, key) > 0) {
      const where = `row ${this.at + 1} belongs before the one above it`;
      throw new BadFile(this.file.path, `is not sorted by its primary key: ${where}`);
    }
    this.key = key;
    return true;
  }

  private async load(): Promise<boolean> {
    const { table, columns, cursors } = this.reading;
    const affordable = Math.ceil(
      HELD_BYTES / cursors / (KEY_BYTES * table.keyColumns.length + 4 * LANES * columns.length),
    );
    const most = Math.min(this.to - this.at, affordable, MOST_ROWS);
    this.slice = await this.file.read(this.at, most, (vectors, rows) => this.sliceOf(vectors, rows));
    if (cursors > MOST_OPEN_FILES) await this.file.release();
    return this.takeKey();
  }

  private sliceOf(vectors: Vector[], rows: number): Slice {
    const { table, columns } = this.reading;
    const stored = new Map(this.file.fields.map(({ name }, index) => [name, vectors[index]!]));
    const typed = new Map(columns.map((field) => [field.name, this.castTo(field, stored.get(field.name))]));
    const keys = table.keyColumns.map((name) => typed.get(name)!);
    const changes = table.changeColumn === undefined ? undefined : typed.get(table.changeColumn);
    const storedKeys = table.keyColumns.map((name) => stored.get(name)!);
    this.keyHashes ??= bucketHashes(storedKeys, HASHED_KEYS);
    return {
      from: this.at,
      to: this.at + rows,
      keys: keys.map(keysOf),
      terms: [...typed].map(([name, vector]) => vector && termsOf(name, vector)),
      deletes: changes?.valid.map((_, row) => Number(isBytes(changes.type) && keyAt(changes, row) === DELETE)),
    };
  }

  private castTo({ name, type }: Field, vector: Vector | undefined): Vector | undefined {
    try {
      return vector && cast(vector, type);
    } catch (error) {
      if (!(error instanceof DoesNotFit)) throw error;
      throw new PermanentError(`Column "${name}" of ${this.file.path} cannot be merged: ${error.message}.`);
    }
  }
}
