/** Exact access to numbers, for the casts that change their bytes. */
import { type ColumnType, widthOf } from "../schema/types.js";
import { type Column, viewOf } from "./column.js";

const UNIX_EPOCH_JULIAN_DAY = 2_440_588n;
export const NANOSECONDS = { ns: 1n, us: 1000n, ms: 1_000_000n, s: 1_000_000_000n, day: 86_400_000_000_000n };

export function isSigned(type: ColumnType): boolean {
  return type.kind === "int" ? type.signed : type.kind !== "bool";
}

/** Reads a boolean, an integer, a decimal's digits or a count of time units. An INT96 gives nanoseconds since 1970. */
export function integerReader({ type, values }: Column): (row: number) => bigint {
  const view = viewOf(values);
  const width = widthOf(type);
  if (type.kind === "int96") {
    return (row) =>
      (BigInt(view.getInt32(row * 12 + 8, true)) - UNIX_EPOCH_JULIAN_DAY) * NANOSECONDS.day +
      view.getBigInt64(row * 12, true);
  }
  if (width === 8 && isSigned(type)) return (row) => view.getBigInt64(row * 8, true);
  const unsigned = (row: number): bigint => {
    if (width === 1) return BigInt(view.getUint8(row));
    if (width === 2) return BigInt(view.getUint16(row * 2, true));
    if (width === 4) return BigInt(view.getUint32(row * 4, true));
    let value = 0n;
    for (let at = width - 8; at >= 0; at -= 8) value = (value << 64n) | view.getBigUint64(row * width + at, true);
    return value;
  };
  return isSigned(type) ? (row) => BigInt.asIntN(8 * width, unsigned(row)) : unsigned;
}

/** The function returns false for a value outside the type's range. */
export function integerWriter({ type, values }: Column): (row: number, value: bigint) => boolean {
  const view = viewOf(values);
  const width = widthOf(type);
  const span = 1n << BigInt(type.kind === "bool" ? 1 : 8 * width - Number(isSigned(type)));
  const highest = (type.kind === "decimal" ? 10n ** BigInt(type.precision) : span) - 1n;
  const lowest = type.kind === "decimal" ? -highest : isSigned(type) ? -span : 0n;
  return (row, value) => {
    if (value < lowest || value > highest) return false;
    if (width === 1) view.setInt8(row, Number(value));
    else if (width === 2) view.setInt16(row * 2, Number(value), true);
    else if (width === 4) view.setInt32(row * 4, Number(value), true);
    else for (let at = 0; at < width; at += 8, value >>= 64n) view.setBigInt64(row * width + at, value, true);
    return true;
  };
}

export function floatReader({ type, values }: Column): (row: number) => number {
  const view = viewOf(values);
  if (widthOf(type) === 8) return (row) => view.getFloat64(row * 8, true);
  if (widthOf(type) === 4) return (row) => view.getFloat32(row * 4, true);
  return (row) => {
    const bits = view.getUint16(row * 2, true);
    const sign = bits >> 15 ? -1 : 1;
    const exponent = (bits >> 10) & 31;
    const fraction = bits & 1023;
    if (exponent === 31) return fraction ? NaN : sign * Infinity;
    return sign * (exponent ? (1024 + fraction) * 2 ** (exponent - 25) : fraction * 2 ** -24);
  };
}

/** For 32 and 64 bits. The function returns false for a value that would be rounded. */
export function floatWriter({ type, values }: Column): (row: number, value: number) => boolean {
  const view = viewOf(values);
  if (widthOf(type) === 8) return (row, value) => (view.setFloat64(row * 8, value, true), true);
  return (row, value) => (view.setFloat32(row * 4, value, true), Object.is(Math.fround(value), value));
}

/** Widens little-endian integers, which needs no arithmetic. */
export function extendIntegers(source: Uint8Array, from: number, to: number, signed: boolean): Uint8Array {
  const target = new Uint8Array((source.length / from) * to);
  for (let start = 0, at = 0; start < source.length; start += from) {
    for (let byte = 0; byte < from; byte++) target[at++] = source[start + byte]!;
    const filler = signed && source[start + from - 1]! > 127 ? 255 : 0;
    for (let byte = from; byte < to; byte++) target[at++] = filler;
  }
  return target;
}
