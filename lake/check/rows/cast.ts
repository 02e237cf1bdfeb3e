/** Gives a file's column the table's type, one value at a time, by the rules in docs/files.md. */
import { isUtf8 } from "node:buffer";
import { childrenOf, type ColumnType, describeType, widthOf } from "../../merge/schema/types.js";
import { floatIn, integerIn, isBytes, isSigned } from "../values.js";
import { blankVector, type Vector } from "../vector.js";
import { decimalIn, floatText, instantIn, tenToThe } from "./numerals.js";

export class DoesNotFit extends Error {}

const NANOSECONDS = { ns: 1n, us: 10n ** 3n, ms: 10n ** 6n, s: 10n ** 9n, day: 86_400n * 10n ** 9n };
const JULIAN_DAY_OF_1970 = 2_440_588n;
/** More than any decimal has after its point. */
const PLACES = 80;
const LONGEST_TEXT = 200;

/** Whether the types hold the same values. Zones only label, and the names in lists and maps mean nothing. */
export function isAlike(a: ColumnType, b: ColumnType): boolean {
  if (a.kind === "struct" && b.kind === "struct") {
    const isShared = ({ name, type }: (typeof a.fields)[number]): boolean =>
      b.fields.some((field) => field.name === name && isAlike(type, field.type));
    return a.fields.length === b.fields.length && a.fields.every(isShared);
  }
  if (a.kind === "map" && b.kind === "map") {
    return childrenOf(a.item.type).every(({ type }, index) => isAlike(type, childrenOf(b.item.type)[index]!.type));
  }
  if ("item" in a && "item" in b) return a.kind !== "map" && b.kind !== "map" && isAlike(a.item.type, b.item.type);
  if (a.kind === "decimal" && b.kind === "decimal") return a.precision === b.precision && a.scale === b.scale;
  if (a.kind === "timestamp" && b.kind === "timestamp") return a.unit === b.unit;
  return describeType(a) === describeType(b);
}

function nulls(type: ColumnType, length: number): Vector {
  const children = childrenOf(type).map((child) => nulls(child.type, type.kind === "struct" ? length : 0));
  return { ...blankVector(type, length), children };
}

export function cast(vector: Vector, to: ColumnType): Vector {
  const { type: from, length, valid, starts, ends, children } = vector;
  const someRow = valid.indexOf(1);
  if (someRow < 0) return nulls(to, length);
  if (from.kind === "struct" && to.kind === "struct") {
    const members = to.fields.map(({ name, type }) => {
      const member = children[from.fields.findIndex((field) => field.name === name)];
      return member ? cast(member, type) : nulls(type, length);
    });
    return { ...vector, type: to, children: members };
  }
  if ("item" in from && to.kind === "map") {
    const entries = children[0]!;
    if (entries.children.length !== 2) throw new DoesNotFit("its entries are not pairs");
    const pair = childrenOf(to.item.type).map(({ type }, index) => cast(entries.children[index]!, type));
    return { ...vector, type: to, children: [{ ...entries, type: to.item.type, children: pair }] };
  }
  if ("item" in from && "item" in to) return { ...vector, type: to, children: [cast(children[0]!, to.item.type)] };

  const width = widthOf(to);
  const hasWidth = width === 0 || ends[someRow]! - starts[someRow]! === width;
  if (hasWidth && isAlike(from, to)) return { ...vector, type: to };

  const result = { ...blankVector(to, length), valid };
  const values: Buffer[] = [];
  for (let row = 0, end = 0; row < length; row++) {
    if (!valid[row]) continue;
    const value = children.length ? undefined : convert(vector.bytes.subarray(starts[row], ends[row]), from, to);
    if (!value) throw new DoesNotFit(`a value of type ${describeType(from)} does not fit ${describeType(to)}`);
    values.push(value);
    result.starts[row] = end;
    end += value.length;
    result.ends[row] = end;
  }
  return { ...result, bytes: Buffer.concat(values) };
}

/** Undefined when the value would change. */
function convert(value: Buffer, from: ColumnType, to: ColumnType): Buffer | undefined {
  if (isBytes(from) && isBytes(to)) {
    const fits = to.kind === "fixedBinary" ? value.length === to.bytes : to.kind === "binary" || isUtf8(value);
    return fits ? value : undefined;
  }
  if (from.kind === "string") return parse(value.toString("latin1", 0, LONGEST_TEXT), to);
  if (from.kind === "float") {
    const number = floatIn(value, 0, value.length);
    if (to.kind === "string") return from.bits === 16 ? undefined : Buffer.from(floatText(number, from.bits));
    if (to.kind !== "decimal") {
      return to.kind === "int" && Number.isInteger(number) ? storeInteger(BigInt(number), to) : storeFloat(number, to);
    }
    const size = Math.round(Math.abs(number * tenToThe(to.scale)));
    return Number.isFinite(size) ? storeInteger(BigInt(number < 0 ? -size : size), to) : undefined;
  }

  const source = unitOf(from);
  if (!source) return undefined;
  const count =
    from.kind === "int96" ? nanosecondsIn(value) : BigInt(integerIn(value, 0, value.length, isSigned(from)));
  if (to.kind === "string") return print(count, from);
  if (to.kind === "float") {
    if (from.kind === "decimal") return storeNearest(Number(count) / tenToThe(from.scale), to);
    return from.kind === "int" && BigInt(Number(count)) === count ? storeFloat(Number(count), to) : undefined;
  }
  const target = unitOf(to);
  if (!target) return undefined;
  if (source.measures !== target.measures) {
    return from.kind === "int" || to.kind === "int" ? storeInteger(count, to) : undefined;
  }
  const amount = count * source.size;
  return amount % target.size === 0n ? storeInteger(amount / target.size, to) : undefined;
}

function parse(text: string, to: ColumnType): Buffer | undefined {
  if (to.kind === "float")
    return /^-?\d+(\.\d+)?(e[+-]?\d+)?$/i.test(text) ? storeNearest(Number(text), to) : undefined;
  let count: bigint | undefined;
  if (to.kind === "decimal") count = decimalIn(text, to.scale);
  else if (to.kind === "int") count = /^-?\d+$/.test(text) && String(BigInt(text)) === text ? BigInt(text) : undefined;
  else if (to.kind === "date" || to.kind === "timestamp") {
    const instant = instantIn(text);
    count = instant === undefined || instant % NANOSECONDS[to.unit] ? undefined : instant / NANOSECONDS[to.unit];
  }
  return count === undefined ? undefined : storeInteger(count, to);
}

function storeNearest(number: number, type: ColumnType & { kind: "float" }): Buffer | undefined {
  return storeFloat(type.bits === 32 ? Math.fround(number) : number, type);
}

function nanosecondsIn(int96: Buffer): bigint {
  return int96.readBigInt64LE(0) + (BigInt(int96.readInt32LE(8)) - JULIAN_DAY_OF_1970) * NANOSECONDS.day;
}

const powers: bigint[] = [];

export function powerOfTen(exponent: number): bigint {
  return (powers[exponent] ??= 10n ** BigInt(exponent));
}

/** What a type counts, and in steps of what size. */
export function unitOf(type: ColumnType): { measures: string; size: bigint } | undefined {
  if (type.kind === "bool" || type.kind === "int") return { measures: "number", size: powerOfTen(PLACES) };
  if (type.kind === "decimal") return { measures: "number", size: powerOfTen(PLACES - type.scale) };
  if (type.kind === "int96") return { measures: "timestamp", size: NANOSECONDS.ns };
  if (!("unit" in type)) return undefined;
  return { measures: type.kind === "date" ? "timestamp" : type.kind, size: NANOSECONDS[type.unit] };
}

function storeInteger(count: bigint, type: ColumnType): Buffer | undefined {
  const width = widthOf(type);
  const bits = type.kind === "bool" ? 1 : 8 * width;
  if (count !== (isSigned(type) ? BigInt.asIntN(bits, count) : BigInt.asUintN(bits, count))) return undefined;
  if (type.kind === "decimal" && (count < 0n ? -count : count) >= powerOfTen(type.precision)) return undefined;
  const bytes = Buffer.allocUnsafe(Math.max(width, 8));
  for (let at = 0; at < width; at += 8) bytes.writeBigInt64LE(BigInt.asIntN(64, count >> BigInt(8 * at)), at);
  return bytes.subarray(0, width);
}

function storeFloat(number: number, type: ColumnType): Buffer | undefined {
  if (type.kind !== "float" || type.bits === 16) return undefined;
  const bytes = Buffer.allocUnsafe(type.bits / 8);
  if (type.bits === 64) bytes.writeDoubleLE(number);
  else bytes.writeFloatLE(number);
  return Object.is(floatIn(bytes, 0, bytes.length), number) ? bytes : undefined;
}

function print(count: bigint, type: ColumnType): Buffer | undefined {
  if (type.kind === "bool") return Buffer.from(count ? "true" : "false");
  if (type.kind === "int" || (type.kind === "decimal" && type.scale === 0)) return Buffer.from(String(count));
  if (type.kind === "decimal" && type.scale > 0) {
    const size = count < 0n ? -count : count;
    const fraction = String(size % powerOfTen(type.scale)).padStart(type.scale, "0");
    return Buffer.from(`${count < 0n ? "-" : ""}${size / powerOfTen(type.scale)}.${fraction}`);
  }
  if (type.kind !== "date" || type.unit !== "day") return undefined;
  const date = new Date(Number(count) * 86_400_000);
  const year = date.getUTCFullYear();
  return year >= 0 && year <= 9999 ? Buffer.from(date.toISOString().split("T")[0]!) : undefined;
}
