/** Values in memory, laid out much as in Arrow. They are only ever copied as bytes, so they stay the same bit for bit. */
import { type ColumnType, childrenOf, widthOf } from "../schema/types.js";

export interface Column {
  type: ColumnType;
  length: number;
  /** One byte a row, 0 for NULL. Left out when there are none. */
  valid: Uint8Array | undefined;
  /** `widthOf(type)` bytes a row, aligned and little-endian; or the bytes that `offsets` point into. */
  values: Uint8Array;
  /** `length + 1` positions: in `values` for strings and binaries, in the child for every kind of list and for maps. */
  offsets: Int32Array | undefined;
  /** A struct's are as long as the struct. */
  children: Column[];
}

export interface Batch {
  rows: number;
  columns: Column[];
  /** What further columns of these rows take in the Vortex converter. */
  keptBytes?: number;
}

/** A value that the type it should take cannot hold. Whoever knows the file's name turns it into a `Refusal`. */
export class Unfit extends Error {}

const NO_BYTES = new Uint8Array(0);

export function makeColumn(type: ColumnType, length: number, parts: Partial<Column> = {}): Column {
  const { valid, values = NO_BYTES, offsets, children = [] } = parts;
  return { type, length, valid, values, offsets, children };
}

export function hasOffsets(type: ColumnType): boolean {
  return type.kind === "string" || type.kind === "binary" || "item" in type;
}

export function nullColumn(type: ColumnType, length: number): Column {
  return makeColumn(type, length, {
    valid: new Uint8Array(length),
    values: new Uint8Array(length * widthOf(type)),
    offsets: hasOffsets(type) ? new Int32Array(length + 1) : undefined,
    children: childrenOf(type).map((child) => nullColumn(child.type, type.kind === "struct" ? length : 0)),
  });
}

/** A view of some rows. */
export function slice(column: Column, from: number, to: number): Column {
  if (from === 0 && to === column.length) return column;
  const { type, valid, values, offsets, children } = column;
  const width = widthOf(type);
  return makeColumn(type, to - from, {
    valid: valid?.subarray(from, to),
    values: offsets ? values : values.subarray(from * width, to * width),
    offsets: offsets?.subarray(from, to + 1),
    children: offsets ? children : children.map((child) => slice(child, from, to)),
  });
}

/** The same rows, with offsets that start at 0 and nothing behind them that they do not reach. */
export function trim(column: Column): Column {
  const { offsets, values, children, length } = column;
  if (!offsets) return column;
  const start = offsets[0]!;
  const end = offsets[length]!;
  return makeColumn(column.type, length, {
    valid: column.valid,
    values: values.subarray(start, end),
    offsets: start === 0 ? offsets : offsets.map((offset) => offset - start),
    children: children.map((child) => slice(child, start, end)),
  });
}

/** What these rows take in memory. */
export function bytesOf(column: Column, from = 0, to = column.length): number {
  const { offsets, children } = column;
  const own = (to - from) * (offsets ? 4 : widthOf(column.type));
  const [start, end] = offsets ? [offsets[from]!, offsets[to]!] : [from, to];
  if (offsets && children.length === 0) return own + end - start;
  return children.reduce((sum, child) => sum + bytesOf(child, start, end), own);
}

/** The bytes of one value of a flat column. */
export function valueAt({ type, values, offsets }: Column, row: number): Buffer {
  const width = widthOf(type);
  const start = offsets ? offsets[row]! : row * width;
  return Buffer.from(values.buffer, values.byteOffset + start, offsets ? offsets[row + 1]! - start : width);
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function packBits(bytes: Uint8Array): Uint8Array {
  const bits = new Uint8Array((bytes.length + 7) >> 3);
  for (let index = 0; index < bytes.length; index++) bits[index >> 3]! |= bytes[index]! << (index & 7);
  return bits;
}

export function unpackBits(bits: Uint8Array, from: number, count: number): Uint8Array {
  const bytes = new Uint8Array(count);
  for (let index = 0, bit = from; index < count; index++, bit++) bytes[index] = (bits[bit >>> 3]! >> (bit & 7)) & 1;
  return bytes;
}

/** Not cleared, aligned, and shared with nothing. */
export function allocate(bytes: number): Uint8Array {
  return new Uint8Array(Buffer.allocUnsafeSlow(bytes).buffer);
}
