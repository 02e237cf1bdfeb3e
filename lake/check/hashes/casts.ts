/**
 * SQL for a leaf's value in the table's type: an integer, which for a float is its bits, or bytes. DuckDB's own casts
 * round and wrap, so these are spelled out, and fail at a value that would change.
 */
import { type ColumnType, describeType, widthOf } from "../../merge/schema/types.js";
import { isAlike, powerOfTen, unitOf } from "../rows/cast.js";
import { tenToThe } from "../rows/numerals.js";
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
  return only(
    `${time} % ${size} = 0`,
    `(${value}."date" - DATE '1970-01-01')::BIGINT * ${perDay} + ${time} // ${size}`,
  );
}

function fromFloat(value: string, { bits }: ColumnType & { kind: "float" }, to: ColumnType): string | undefined {
  if (bits === 16) return undefined;
  const number = `${value}::BIT::${FLOATS[bits].number}::DOUBLE`;
  if (to.kind === "int") return only(`${number} = trunc(${number})`, counted(number, ANY_INTEGER, to));
  if (to.kind === "decimal") return counted(`round(${number} * '${tenToThe(to.scale)}'::DOUBLE)`, ANY_INTEGER, to);
  if (to.kind === "float")
    return to.bits === 32 ? only(`${number}::FLOAT = ${number}`, bitsOf(number, 32)) : bitsOf(number, 64);
  // DuckDB and Arrow print a double alike, as long as neither takes to an exponent.
  const text = `${number}::VARCHAR`;
  return to.kind === "string" && bits === 64 ? only(`${text} SIMILAR TO '[-0-9.]+'`, `encode(${text})`) : undefined;
}

function bitsOf(number: string, bits: 32 | 64): string {
  return `(${number})::${FLOATS[bits].number}::BIT::${FLOATS[bits].bits}`;
}

function toFloat(value: string, from: ColumnType, bits: 32 | 64): string | undefined {
  if (from.kind === "int") return only(`${value}::${FLOATS[bits].number}::HUGEINT = ${value}`, bitsOf(value, bits));
  if (from.kind === "string") return bitsOf(`decode(${value})::DOUBLE`, bits);
  // Through text, since DuckDB rounds twice when it makes a double of 128 bits.
  return from.kind === "decimal"
    ? bitsOf(`${value}::VARCHAR::DOUBLE / '${tenToThe(from.scale)}'::DOUBLE`, bits)
    : undefined;
}

function fromText(text: string, to: ColumnType): string | undefined {
  if (to.kind === "int") return only(`${text}::HUGEINT::VARCHAR = ${text}`, counted(text, ANY_INTEGER, to));
  if (to.kind === "decimal") {
    const fraction = `split_part(${text}, '.', 2)`;
    const digits = `(split_part(${text}, '.', 1) || rpad(${fraction}, ${to.scale}, '0'))`;
    return only(`length(rtrim(${fraction}, '0')) <= ${to.scale}`, counted(digits, ANY_INTEGER, to));
  }
  if (to.kind !== "date" && to.kind !== "timestamp") return undefined;
  // It would drop nanoseconds in silence.
  const micros = only(`NOT regexp_matches(${text}, '\\.\\d{7}')`, `epoch_us(${text}::TIMESTAMPTZ)`);
  return betweenCounts(`(${micros})`, { kind: "timestamp", unit: "us" }, to);
}

function toText(value: string, from: ColumnType): string | undefined {
  if (from.kind === "int" || from.kind === "bool") return `${value}::VARCHAR`;
  if (from.kind === "date" && from.unit === "day") {
    return only(`${value} BETWEEN -719162 AND 2932896`, `(DATE '1970-01-01' + ${value})::VARCHAR`);
  }
  if (from.kind !== "decimal" || from.scale >= DIGITS.wide) return undefined;
  return `(${value}::DECIMAL(${DIGITS.wide}, 0) * ${from.scale ? `0.${"1".padStart(from.scale, "0")}` : 1})::VARCHAR`;
}

function withBytes(value: string, from: ColumnType, to: ColumnType): string | undefined {
  if (!isBytes(to)) return from.kind === "string" ? fromText(`decode(${value})`, to) : undefined;
  if (isBytes(from) && to.kind === "binary") return value;
  if (isBytes(from) && to.kind === "fixedBinary") return only(`octet_length(${value}) = ${to.bytes}`, value);
  const text = isBytes(from) ? `decode(${value})` : toText(value, from);
  return to.kind === "string" && text ? `encode(${text})` : undefined;
}

function castOf(value: string, from: ColumnType, to: ColumnType): string | undefined {
  if ([from, to].some((type) => type.kind === "decimal" && type.precision > DIGITS.wide)) return undefined;
  if (isAlike(from, to)) {
    // A decimal's pages may hold it in 32 bits. One that DuckDB knows as a decimal hashes as its integer does.
    return to.kind === "decimal" && to.precision <= 9 ? `${value}::BIGINT` : value;
  }
  if (from.kind === "int96") return fromInt96(value, to);
  if (from.kind === "float") return fromFloat(value, from, to);
  if (to.kind === "float") return to.bits === 16 ? undefined : toFloat(value, from, to.bits);
  return isBytes(from) || isBytes(to) ? withBytes(value, from, to) : betweenCounts(value, from, to);
}

export function valueAs(value: string, from: ColumnType, to: ColumnType): string {
  const sql = castOf(value, from, to);
  if (sql === undefined) {
    throw new BeyondDuckDB(`DuckDB does not read ${describeType(from)} as ${describeType(to)} exactly`);
  }
  return sql === value ? sql : `(${sql})`;
}
