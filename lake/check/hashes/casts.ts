/**
 * SQL for a leaf's value in the table's type: an integer, which for a float is its bits, or bytes. DuckDB's own casts
 * round and wrap, so these are spelled out, and fail at a value that would change.
 */
import { type ColumnType, describeType, widthOf } from "../../merge/schema/types.js";
import { isAlike, powerOfTen, unitOf } from "../rows/cast.js";
import { isBytes, isSigned } from "../values.js";
import { DIGITS } from "./bare-schema.js";
import { BeyondDuckDB } from "./duckdb.js";

const FLOATS = { 32: { number: "FLOAT", bits: "INTEGER" }, 64: { number: "DOUBLE", bits: "BIGINT" } };

const ANY_INTEGER: ColumnType = { kind: "decimal", precision: DIGITS.wide, scale: 0, bits: 128 };

export function isWide(type: ColumnType): boolean {
  return type.kind === "decimal" && type.precision > DIGITS.narrow;
}

function only(condition: string, value: string): string {
  return `CASE WHEN NOT (${condition}) THEN error('a value does not fit') ELSE ${value} END`;
}

function rangeOf(type: ColumnType): [least: bigint, most: bigint] {
  if (type.kind === "decimal") return [1n - powerOfTen(type.precision), powerOfTen(type.precision) - 1n];
  const bits = BigInt(type.kind === "bool" ? 1 : 8 * widthOf(type));
  return isSigned(type) ? [-(1n << (bits - 1n)), (1n << (bits - 1n)) - 1n] : [0n, (1n << bits) - 1n];
}

/** One SQL type for each of ours, since a hash depends on it. */
function integerTypeOf(type: ColumnType): string {
  if (type.kind === "bool") return "BOOLEAN";
  if (isWide(type)) return "HUGEINT";
  return `${isSigned(type) ? "" : "U"}${widthOf(type) > 4 ? "BIGINT" : "INTEGER"}`;
}

/** Multiplies an integer by `times / per`. */
function counted(value: string, from: ColumnType, to: ColumnType, times = 1n, per = 1n): string {
  const [least, most] = rangeOf(to);
  const ends = rangeOf(from).map((end) => end * times);
  const isNarrow = ends.every((end) => end === BigInt.asIntN(64, end));
  // A product that overflows is an error, and would not have fitted.
  const wide = isNarrow || (per === 1n && integerTypeOf(to) === "BIGINT") ? "BIGINT" : "HUGEINT";
  let result = `${value}::${wide}`;
  if (times > 1n) result = `(${result} * ${times})`;
  if (per > 1n) result = only(`${result} % ${per} = 0`, `${result} // ${per}`);
  const fillsItsType = to.kind !== "decimal" && widthOf(to) >= 4;
  const fits = fillsItsType || (ends[0]! >= least && ends[1]! <= most);
  return `(${fits ? result : only(`${result} BETWEEN ${least} AND ${most}`, result)})::${integerTypeOf(to)}`;
}

function betweenCounts(value: string, from: ColumnType, to: ColumnType): string | undefined {
  const source = unitOf(from);
  const target = unitOf(to);
  if (!source || !target) return undefined;
  if (source.measures !== target.measures) {
    return from.kind === "int" || to.kind === "int" ? counted(value, from, to) : undefined;
  }
  return source.size >= target.size
    ? counted(value, from, to, source.size / target.size)
    : counted(value, from, to, 1n, target.size / source.size);
}

/** DuckDB gives an INT96 as its day and its time, so that neither its range nor its nanoseconds are lost. */
function fromInt96(value: string, to: ColumnType): string | undefined {
  if (to.kind !== "timestamp") return undefined;
  const { size } = unitOf(to)!;
  const time = `epoch_ns(${value}."time")`;
  const perDay = unitOf({ kind: "date", unit: "day" })!.size / size;
  return only(`${time} % ${size} = 0`, `(${value}."date" - DATE '1970-01-01')::BIGINT * ${perDay} + ${time} // ${size}`);
}

function withFloats(value: string, from: ColumnType, to: ColumnType): string | undefined {
  const source = from.kind === "float" && from.bits !== 16 ? FLOATS[from.bits] : undefined;
  const target = to.kind === "float" && to.bits !== 16 ? FLOATS[to.bits] : undefined;
  const number = source ? `${value}::BIT::${source.number}` : value;
  if (source && to.kind === "int") return only(`${number} = trunc(${number})`, counted(number, ANY_INTEGER, to));
  if (!target || !(source || from.kind === "int")) return undefined;
  const float = `${number}::${target.number}`;
  const bits = `${float}::BIT::${target.bits}`;
  if (source === FLOATS[32]) return bits;
  return only(`${float}::${source ? "DOUBLE" : "HUGEINT"} = ${number}`, bits);
}

function withBytes(value: string, from: ColumnType, to: ColumnType): string | undefined {
  if (to.kind === "binary" && isBytes(from)) return value;
  if (to.kind === "fixedBinary" && isBytes(from)) return only(`octet_length(${value}) = ${to.bytes}`, value);
  if (to.kind === "string" && isBytes(from)) return `encode(decode(${value}))`;
  if (to.kind === "string" && (from.kind === "int" || from.kind === "bool")) return `encode(${value}::VARCHAR)`;
  if (to.kind !== "int" || from.kind !== "string") return undefined;
  const number = `decode(${value})::HUGEINT`;
  const [least, most] = rangeOf(to);
  const isExact = `${number}::VARCHAR = decode(${value}) AND ${number} BETWEEN ${least} AND ${most}`;
  return only(isExact, `${number}::${integerTypeOf(to)}`);
}

function castOf(value: string, from: ColumnType, to: ColumnType): string | undefined {
  if ([from, to].some((type) => type.kind === "decimal" && type.precision > DIGITS.wide)) return undefined;
  if (isAlike(from, to)) {
    // A decimal's pages may hold it in 32 bits. One that DuckDB knows as a decimal hashes as its integer does.
    return to.kind === "decimal" && to.precision <= 9 ? `${value}::BIGINT` : value;
  }
  if (from.kind === "int96") return fromInt96(value, to);
  if (from.kind === "float" || to.kind === "float") return withFloats(value, from, to);
  return isBytes(from) || isBytes(to) ? withBytes(value, from, to) : betweenCounts(value, from, to);
}

export function valueAs(value: string, from: ColumnType, to: ColumnType): string {
  const sql = castOf(value, from, to);
  if (sql === undefined) {
    throw new BeyondDuckDB(`DuckDB does not read ${describeType(from)} as ${describeType(to)} exactly`);
  }
  return sql;
}
