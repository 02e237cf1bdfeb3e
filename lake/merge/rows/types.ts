/**
 * How a key column's values compare. Numbers are little-endian, of `width` bytes: 1, 2 or any multiple of 4.
 * Dates, times, timestamps and decimals are `signed`. Floats take IEEE's total order, as in LakeSoul: -0 is before +0.
 * `bytes` compare as unsigned bytes; with a `width` they have that fixed size and no offsets.
 * `bigEndian` is a signed number as Parquet stores a wide decimal, and `half` the span of a 16-bit float.
 */
export type KeyType =
  | { kind: "signed" | "unsigned" | "float" | "bigEndian" | "half"; width: number }
  | { kind: "bytes"; width?: number }
  | { kind: "boolean" };

/** One key column of a batch, laid out as in Arrow, and already of the key's type. Row 0 comes first in each buffer. */
export interface KeyColumn {
  /** For `boolean`, a bitmap. */
  values: Uint8Array;
  /** For `bytes` without a width: `rows + 1` positions in `values`. */
  offsets?: Int32Array;
  /** A bitmap in which 0 is NULL. Left out when there are none. */
  validity?: Uint8Array;
  /** The bit of row 0 in the bitmaps. */
  bitOffset?: number;
}

/** A key column that is in the heap already: numbers (a boolean is a byte), or spans for `bytes` and `bigEndian`. */
export interface ResidentColumn {
  address: number;
  /** The address of one byte a row, 1 or 0; or 0 when there are no nulls. */
  valid: number;
}

/** The next rows of an input. Its buffers are copied before anything else is asked of the caller. */
export interface KeyBatch {
  rows: number;
  /** In the key's order. Empty for a table without a key. */
  keys: (KeyColumn | ResidentColumn)[];
  /** One byte a row: 1 where the change column is `delete`, else 0. Looked at only for inputs in `deleteInputs`. */
  deleted?: Uint8Array;
  /** What holding this batch costs the caller; see `windowBytes`. */
  bytes?: number;
  /** A window should start with this batch, or end with it. Honoured unless a key would be split. */
  opensWindow?: boolean;
  closesWindow?: boolean;
}

export interface RowSource {
  /** Named when its rows are out of order. */
  name: string;
  /** Undefined at the end. Batches may be empty. Calls never overlap, not even those to different inputs. */
  next(): Promise<KeyBatch | undefined>;
}

export interface RowChoice {
  /** Empty to concatenate: then one input is read to its end before the next is touched. */
  keyTypes: KeyType[];
  /** Oldest first; at most 4,096 with a key. */
  inputs: RowSource[];
  /** For each group of columns, the inputs that have them. `groupColumns` makes these. */
  groups: number[][];
  /** To drop deletes: the inputs that have the change column. The last of their rows for a key decides. */
  deleteInputs?: number[];
  /** No row replaces another: all rows of a key stay, oldest first. */
  keepsEveryRow?: boolean;
  /** Without a key: only these rows of all inputs, end to end. Nothing after them is asked for. */
  range?: { from: number; to: number };
  /** A window closes at the first new key after this many input rows. 16,384 by default. */
  windowRows?: number;
  /** Or after batches of this many `bytes` were used up in it. */
  windowBytes?: number;
}

/** The next rows of the output. Its arrays stay valid, and must not be changed. */
export interface Window {
  /** Output rows. May be 0, when every key was deleted. */
  rows: number;
  /** The window uses up rows `first[i]` to `first[i] + taken[i] - 1` of input i; no later window needs them. */
  first: number[];
  taken: number[];
  /**
   * For each group, for each output row: an index into the taken rows of all inputs laid end to end, input 0's first;
   * or -1 when no input with that key has the group's columns, which makes them NULL.
   */
  picks: Int32Array[];
  /** Set when the output is exactly the taken rows of this one input. */
  only: number | undefined;
}
