/** Makes new columns from the rows of others. */
import { widthOf } from "../schema/types.js";
import { type Column, allocate, makeColumn, slice, viewOf } from "./column.js";

/** Below this, a loop beats a call to memcpy. */
const SHORT_COPY = 96;
const MAX_OFFSET = 2 ** 31 - 1;

/** Takes at least one column, all of one type. */
export function concat(parts: Column[]): Column {
  const first = parts[0]!;
  if (parts.length === 1) return first;
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  const valid = parts.some((part) => part.valid)
    ? concatBytes(parts.map((part) => part.valid ?? new Uint8Array(part.length).fill(1)))
    : undefined;
  const offsets = first.offsets && new Int32Array(length + 1);
  if (offsets) parts.reduce((row, part) => appendOffsets(offsets, row, part.offsets!), 0);
  const reach = (part: Column): [number, number] => [part.offsets![0]!, part.offsets![part.length]!];
  return makeColumn(first.type, length, {
    valid,
    offsets,
    values: concatBytes(parts.map((part) => (offsets ? part.values.subarray(...reach(part)) : part.values))),
    children: first.children.map((_, index) =>
      concat(parts.map((part) => (offsets ? slice(part.children[index]!, ...reach(part)) : part.children[index]!))),
    ),
  });
}

function appendOffsets(target: Int32Array, row: number, source: Int32Array): number {
  const shift = target[row]! - source[0]!;
  checkOffset(source[source.length - 1]! + shift);
  for (let index = 1; index < source.length; index++) target[row + index] = source[index]! + shift;
  return row + source.length - 1;
}

export function concatBytes(parts: Uint8Array[]): Uint8Array {
  if (parts.length === 1) return parts[0]!;
  const bytes = allocate(parts.reduce((sum, part) => sum + part.length, 0));
  parts.reduce((at, part) => (bytes.set(part, at), at + part.length), 0);
  return bytes;
}

/** The rows with these numbers; -1 gives a NULL. */
export function take(column: Column, rows: Int32Array): Column {
  const { type, children } = column;
  const valid = takeValidity(column.valid, rows);
  if (!column.offsets) {
    const values = takeFixed(column.values, widthOf(type), rows);
    return makeColumn(type, rows.length, { valid, values, children: children.map((child) => take(child, rows)) });
  }
  const offsets = takeOffsets(column.offsets, rows);
  if (children.length === 0) {
    return makeColumn(type, rows.length, { valid, offsets, values: takeSpans(column, rows, offsets) });
  }
  const items = new Int32Array(offsets[rows.length]!);
  for (let index = 0, at = 0; index < rows.length; index++) {
    const end = offsets[index + 1]!;
    if (at < end) for (let item = column.offsets[rows[index]!]!; at < end; at++) items[at] = item++;
  }
  return makeColumn(type, rows.length, { valid, offsets, children: [take(children[0]!, items)] });
}

function takeValidity(source: Uint8Array | undefined, rows: Int32Array): Uint8Array | undefined {
  if (!source && !rows.includes(-1)) return undefined;
  const valid = new Uint8Array(rows.length);
  for (let index = 0; index < rows.length; index++) {
    const row = rows[index]!;
    if (row >= 0) valid[index] = source ? source[row]! : 1;
  }
  return valid;
}

function takeFixed(source: Uint8Array, width: number, rows: Int32Array): Uint8Array {
  const target = new Uint8Array(rows.length * width);
  if (width > SHORT_COPY) {
    rows.forEach(
      (row, index) => row >= 0 && target.set(source.subarray(row * width, (row + 1) * width), index * width),
    );
  } else if (width % 4 === 0) {
    const words = new Int32Array(source.buffer, source.byteOffset, source.length >> 2);
    takeUnits(words, new Int32Array(target.buffer), width >> 2, rows);
  } else {
    takeUnits(source, target, width, rows);
  }
  return target;
}

function takeUnits<T extends Uint8Array | Int32Array>(source: T, target: T, units: number, rows: Int32Array): void {
  for (let index = 0; index < rows.length; index++) {
    const from = rows[index]! * units;
    const to = index * units;
    if (from >= 0) for (let unit = 0; unit < units; unit++) target[to + unit] = source[from + unit]!;
  }
}

function takeOffsets(source: Int32Array, rows: Int32Array): Int32Array {
  const offsets = new Int32Array(rows.length + 1);
  let total = 0;
  for (let index = 0; index < rows.length; index++) {
    const row = rows[index]!;
    if (row >= 0) total += source[row + 1]! - source[row]!;
    offsets[index + 1] = total;
  }
  checkOffset(total);
  return offsets;
}

function takeSpans({ values: source, offsets: starts }: Column, rows: Int32Array, offsets: Int32Array): Uint8Array {
  const copier = new SpanCopier(source, offsets[rows.length]!);
  for (let index = 0; index < rows.length;) {
    const first = index;
    const row = rows[index++]!;
    if (row < 0) continue;
    while (index < rows.length && rows[index] === row + index - first) index++;
    copier.copy(starts![row]!, offsets[first]!, offsets[index]! - offsets[first]!);
  }
  return copier.result;
}

/** Copies many short stretches into a new buffer, from its start to its end. */
export class SpanCopier {
  readonly result: Uint8Array;
  private readonly from: DataView;
  private readonly to: DataView;

  constructor(
    private readonly source: Uint8Array,
    bytes: number,
  ) {
    const padded = allocate(bytes + 8);
    this.result = padded.subarray(0, bytes);
    this.from = viewOf(source);
    this.to = viewOf(padded);
  }

  /** May write up to 7 bytes too many, which the next stretch covers. */
  copy(start: number, at: number, length: number): void {
    const { source, from, to } = this;
    if (length > SHORT_COPY || start + length + 8 > source.length) {
      this.result.set(source.subarray(start, start + length), at);
      return;
    }
    for (let done = 0; done < length; done += 8) {
      to.setInt32(at + done, from.getInt32(start + done, true), true);
      to.setInt32(at + done + 4, from.getInt32(start + done + 4, true), true);
    }
  }
}

function checkOffset(offset: number): void {
  if (offset > MAX_OFFSET) throw new RangeError("One batch holds more than 2 GiB in a column.");
}
