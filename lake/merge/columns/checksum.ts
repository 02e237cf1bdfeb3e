/** An order-free checksum of rows: the sum of their hashes modulo 2^64. Not meant to withstand an adversary. */
import { childrenOf, widthOf } from "../schema/types.js";
import { type Column, makeColumn, trim } from "./column.js";

/** Two independent 32-bit hashes make one of 64 bits. */
const LANES = [0x9e3779b1 | 0, 0x85ebca77 | 0] as const;

/** A NULL counts as an absent column does, so adding a column to a table changes no checksum. */
export function checksumOf(names: string[], columns: Column[], rows: number): bigint {
  const [low, high] = LANES.map((lane) =>
    hashFields(names, columns, rows, lane).reduce((sum, hash) => sum + (hash >>> 0), 0),
  );
  return BigInt.asUintN(64, BigInt(low!) + (BigInt(high!) << 32n));
}

function hashFields(names: string[], columns: Column[], rows: number, lane: number): Int32Array {
  const sums = new Int32Array(rows).fill(lane);
  columns.forEach((column, index) => {
    const name = Buffer.from(names[index]!);
    const salt = hashSpan(name, 0, name.length, lane);
    const hashes = hashValues(column, lane);
    for (let row = 0; row < rows; row++) if (column.valid?.[row] !== 0) sums[row]! += scramble(hashes[row]! ^ salt);
  });
  return sums.map(scramble);
}

/** What it gives for a NULL is of no use. */
function hashValues(column: Column, lane: number): Int32Array {
  const { type, length, values, offsets, children } = trim(column);
  if (type.kind === "struct") {
    const names = type.fields.map(({ name }) => name);
    return hashFields(names, children, length, lane);
  }
  const width = widthOf(type);
  const items = children[0] && hashItems(children[0], type.kind === "map", lane);
  return new Int32Array(length).map((_, row) =>
    offsets
      ? hashSpan(items ?? values, offsets[row]!, offsets[row + 1]!, lane)
      : hashSpan(values, row * width, (row + 1) * width, lane),
  );
}

function hashItems(items: Column, areEntries: boolean, lane: number): Int32Array {
  if (areEntries) {
    const fields = childrenOf(items.type).map((field, index) => ({ ...field, name: String(index) }));
    return hashValues(makeColumn({ kind: "struct", fields }, items.length, items), lane);
  }
  return hashValues(items, lane).map((hash, item) => (items.valid?.[item] === 0 ? lane : hash));
}

function hashSpan(units: Uint8Array | Int32Array, start: number, end: number, lane: number): number {
  let hash = Math.imul(end - start + 1, lane);
  for (let at = start; at < end; at++) {
    hash = Math.imul(hash ^ units[at]!, lane);
    hash ^= hash >>> 15;
  }
  return scramble(hash);
}

function scramble(value: number): number {
  value = Math.imul(value ^ (value >>> 16), 0x7feb352d);
  value = Math.imul(value ^ (value >>> 15), 0x846ca68b);
  return value ^ (value >>> 16);
}
