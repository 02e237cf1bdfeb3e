/** Single values, exactly. */
import type { ColumnType } from "../merge/schema/types.js";
import type { Vector } from "./vector.js";

/** What `<` puts in the order of its type. Bytes are a string of one character a byte. */
export type Ordinal = number | bigint | string;

export function isBytes({ kind }: ColumnType): boolean {
  return kind === "string" || kind === "binary" || kind === "fixedBinary";
}

export function isSigned(type: ColumnType): boolean {
  return type.kind === "int" ? type.signed : type.kind !== "bool";
}

/** Little-endian, of any width. Of one width, equal values have one form: a number where that is sure to be exact. */
export function integerIn(bytes: Buffer, start: number, end: number, signed: boolean): number | bigint {
  const width = end - start;
  if (width === 4) return signed ? bytes.readInt32LE(start) : bytes.readUInt32LE(start);
  if (width <= 6) return signed ? bytes.readIntLE(start, width) : bytes.readUIntLE(start, width);
  if (width === 8) {
    const high = signed ? bytes.readInt32LE(start + 4) : bytes.readUInt32LE(start + 4);
    if (Math.abs(high) < 2 ** 20) return high * 2 ** 32 + bytes.readUInt32LE(start);
    return signed ? bytes.readBigInt64LE(start) : bytes.readBigUInt64LE(start);
  }
  const half = width > 8 ? 8 : 4;
  const low = BigInt(integerIn(bytes, start, start + half, false));
  return (BigInt(integerIn(bytes, start + half, end, signed)) << BigInt(8 * half)) + low;
}

export function floatIn(bytes: Buffer, start: number, end: number): number {
  if (end - start === 8) return bytes.readDoubleLE(start);
  if (end - start === 4) return bytes.readFloatLE(start);
  const bits = bytes.readUInt16LE(start);
  const exponent = (bits & 0x7c00) / 0x400;
  const fraction = (bits & 0x3ff) / 0x400;
  if (exponent === 31 && fraction) return NaN;
  const finite = exponent === 0 ? fraction * 2 ** -14 : (1 + fraction) * 2 ** (exponent - 15);
  const size = exponent === 31 ? Infinity : finite;
  return bits & 0x8000 ? -size : size;
}

/** Of bytes, only the first `longest` count. */
export function ordinalAt({ type, bytes, starts, ends }: Vector, row: number, longest = Infinity): Ordinal {
  const start = starts[row]!;
  const end = ends[row]!;
  if (isBytes(type)) return bytes.toString("latin1", start, Math.min(end, start + longest));
  return type.kind === "float" ? floatIn(bytes, start, end) : integerIn(bytes, start, end, isSigned(type));
}

/** As keys, floats go by their bits: -0 comes before 0, and a NaN has a place. */
export function keyAt(vector: Vector, row: number): Ordinal | null {
  if (!vector.valid[row]) return null;
  if (vector.type.kind !== "float") return ordinalAt(vector, row);
  const bits = BigInt(integerIn(vector.bytes, vector.starts[row]!, vector.ends[row]!, true));
  return bits < 0n ? -1n - BigInt.asUintN(vector.type.bits - 1, bits) : bits;
}
