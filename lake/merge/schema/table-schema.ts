/** Parses `table_info.table_schema`, which comes in three dialects of JSON. */
import { messageOf, PermanentError } from "../../../util/errors.js";
import { MAX_NESTING } from "../limits.js";
import type { ColumnType, Field, TimeUnit } from "./types.js";

type Json = Record<string, unknown>;

/** The table's columns in order, range columns and dropped columns included. */
export function parseTableSchema(text: string): Field[] {
  try {
    const root = object(JSON.parse(text));
    const fields = array(root.fields).map((json) => {
      if (root.type === "struct") return sparkField(json, 0);
      return "data_type" in object(json) ? rustField(json, 0) : javaField(json, 0);
    });
    if (new Set(fields.map(({ name }) => name)).size < fields.length) throw new Error("two columns have one name");
    return fields;
  } catch (error) {
    throw new PermanentError(
      `The table's schema cannot be read: ${messageOf(error)}. Correct table_info.table_schema.`,
    );
  }
}

function javaField(json: unknown, depth: number): Field {
  const field = object(json);
  const children = array(field.children ?? []).map((child) => javaField(child, deeper(depth)));
  return { name: text(field.name ?? ""), nullable: field.nullable !== false, type: javaType(field.type, children) };
}

function javaType(json: unknown, children: Field[]): ColumnType {
  const type = object(json);
  const name = text(type.name).toLowerCase();
  switch (name) {
    case "int":
      return integer(count(type.bitWidth), type.isSigned !== false);
    case "floatingpoint":
      return { kind: "float", bits: choose(type.precision, { half: 16, single: 32, double: 64 } as const) };
    case "decimal":
      return decimal(type.precision, type.scale, type.bitWidth === 256);
    case "fixedsizebinary":
      return { kind: "fixedBinary", bytes: count(type.byteWidth) };
    case "date":
      return { kind: "date", unit: choose(type.unit, { day: "day", millisecond: "ms" } as const) };
    case "time":
    case "duration":
      return { kind: name, unit: unit(type.unit) };
    case "timestamp":
      return timestamp(type.unit, type.timezone);
    case "list":
    case "largelist":
      return list(only(children), name === "largelist");
    case "fixedsizelist":
      return { kind: "fixedList", item: only(children), size: count(type.listSize) };
    case "struct":
    case "struct_":
      return { kind: "struct", fields: children };
    case "map":
      return map(only(children), type.keysSorted);
    default:
      return named(ARROW_NAMES, name);
  }
}

function rustField(json: unknown, depth: number): Field {
  const field = object(json);
  return { name: text(field.name), nullable: field.nullable !== false, type: rustType(field.data_type, depth) };
}

function rustType(json: unknown, depth: number): ColumnType {
  if (typeof json === "string") return named(ARROW_NAMES, json.toLowerCase());
  const [name, detail] = only(Object.entries(object(json)));
  const child = (field: unknown): Field => rustField(field, deeper(depth));
  switch (name) {
    case "Decimal32":
    case "Decimal64":
    case "Decimal128":
    case "Decimal256":
      return decimal(array(detail)[0], array(detail)[1], name === "Decimal256");
    case "FixedSizeBinary":
      return { kind: "fixedBinary", bytes: count(detail) };
    case "Time32":
    case "Time64":
      return { kind: "time", unit: unit(detail) };
    case "Duration":
      return { kind: "duration", unit: unit(detail) };
    case "Timestamp":
      return timestamp(array(detail)[0], array(detail)[1]);
    case "List":
    case "LargeList":
      return list(child(detail), name === "LargeList");
    case "FixedSizeList":
      return { kind: "fixedList", item: child(array(detail)[0]), size: count(array(detail)[1]) };
    case "Struct":
      return { kind: "struct", fields: array(detail).map(child) };
    case "Map":
      return map(child(array(detail)[0]), array(detail)[1]);
    case "Dictionary":
      return rustType(array(detail)[1], deeper(depth));
    default:
      return { kind: "unsupported", name };
  }
}

function sparkField(json: unknown, depth: number): Field {
  const field = object(json);
  return { name: text(field.name), nullable: field.nullable !== false, type: sparkType(field.type, depth) };
}

function sparkType(json: unknown, depth: number): ColumnType {
  if (typeof json === "string") {
    const digits = /^decimal\(\s*(\d+)\s*,\s*(-?\d+)\s*\)$/.exec(json);
    if (digits) return decimal(Number(digits[1]), Number(digits[2]), false);
    if (/^(var)?char\(\d+\)$/.test(json)) return { kind: "string" };
    if (/^interval (year|month)/.test(json)) return integer(32, true);
    if (/^interval (day|hour|minute|second)/.test(json)) return { kind: "duration", unit: "us" };
    return named(SPARK_NAMES, json);
  }
  const type = object(json);
  const child = (name: string, of: unknown, nullable: unknown): Field => ({
    name,
    type: sparkType(of, deeper(depth)),
    nullable: nullable !== false,
  });
  switch (type.type) {
    case "struct":
      return { kind: "struct", fields: array(type.fields).map((field) => sparkField(field, deeper(depth))) };
    case "array":
      return list(child("element", type.elementType, type.containsNull), false);
    case "map": {
      const fields = [child("key", type.keyType, false), child("value", type.valueType, type.valueContainsNull)];
      return map({ name: "entries", nullable: false, type: { kind: "struct", fields } }, false);
    }
    case "udt":
      return sparkType(type.sqlType, deeper(depth));
    default:
      return { kind: "unsupported", name: text(type.type) };
  }
}

const ARROW_NAMES: Record<string, ColumnType> = {
  null: { kind: "null" },
  bool: { kind: "bool" },
  boolean: { kind: "bool" },
  ...Object.fromEntries([8, 16, 32, 64].map((bits) => [`int${bits}`, integer(bits, true)])),
  ...Object.fromEntries([8, 16, 32, 64].map((bits) => [`uint${bits}`, integer(bits, false)])),
  float16: { kind: "float", bits: 16 },
  float32: { kind: "float", bits: 32 },
  float64: { kind: "float", bits: 64 },
  utf8: { kind: "string" },
  utf8view: { kind: "string" },
  largeutf8: { kind: "string", large: true },
  binary: { kind: "binary" },
  binaryview: { kind: "binary" },
  largebinary: { kind: "binary", large: true },
  date32: { kind: "date", unit: "day" },
  date64: { kind: "date", unit: "ms" },
};

const SPARK_NAMES: Record<string, ColumnType> = {
  void: { kind: "null" },
  null: { kind: "null" },
  boolean: { kind: "bool" },
  byte: integer(8, true),
  short: integer(16, true),
  integer: integer(32, true),
  long: integer(64, true),
  float: { kind: "float", bits: 32 },
  double: { kind: "float", bits: 64 },
  decimal: decimal(10, 0, false),
  string: { kind: "string" },
  binary: { kind: "binary" },
  date: { kind: "date", unit: "day" },
  timestamp: { kind: "timestamp", unit: "us", zone: "UTC" },
  timestamp_ntz: { kind: "timestamp", unit: "us" },
};

function named(types: Record<string, ColumnType>, name: string): ColumnType {
  return Object.hasOwn(types, name) ? types[name]! : { kind: "unsupported", name };
}

function integer(bits: number, signed: boolean): ColumnType {
  if (bits !== 8 && bits !== 16 && bits !== 32 && bits !== 64) throw new Error(`an integer has ${bits} bits`);
  return { kind: "int", bits, signed };
}

function decimal(digits: unknown, scale: unknown, wide: boolean): ColumnType {
  const precision = count(digits);
  if (precision < 1 || precision > 76 || !Number.isInteger(scale) || Math.abs(scale as number) > 76) {
    throw new Error(`decimal(${precision},${String(scale)}) is not a type`);
  }
  return { kind: "decimal", precision, scale: scale as number, bits: wide || precision > 38 ? 256 : 128 };
}

function timestamp(timeUnit: unknown, zone: unknown): ColumnType {
  return { kind: "timestamp", unit: unit(timeUnit), ...(zone ? { zone: text(zone) } : {}) };
}

function list(item: Field, large: boolean): ColumnType {
  return { kind: "list", item, ...(large ? { large } : {}) };
}

function map(item: Field, sorted: unknown): ColumnType {
  if (item.type.kind !== "struct" || item.type.fields.length !== 2) throw new Error("a map lacks its key or value");
  return { kind: "map", item, ...(sorted === true ? { sorted } : {}) };
}

function unit(json: unknown): TimeUnit {
  return choose(json, { second: "s", millisecond: "ms", microsecond: "us", nanosecond: "ns" } as const);
}

function choose<T>(json: unknown, options: Record<string, T>): T {
  const name = text(json).toLowerCase();
  return Object.hasOwn(options, name) ? options[name]! : unexpected(Object.keys(options).join(" or "), json);
}

function deeper(depth: number): number {
  if (depth >= MAX_NESTING) throw new Error(`its types nest more than ${MAX_NESTING} deep, which is the limit`);
  return depth + 1;
}

function only<T>(items: T[]): T {
  return items.length === 1 ? items[0]! : unexpected("one entry", items.length);
}

function object(json: unknown): Json {
  return json && typeof json === "object" && !Array.isArray(json) ? (json as Json) : unexpected("an object", json);
}

function array(json: unknown): unknown[] {
  return Array.isArray(json) ? json : unexpected("a list", json);
}

function text(json: unknown): string {
  return typeof json === "string" ? json : unexpected("a name", json);
}

function count(json: unknown): number {
  return Number.isSafeInteger(json) && (json as number) >= 0 ? (json as number) : unexpected("a whole number", json);
}

function unexpected(wanted: string, found: unknown): never {
  throw new Error(`expected ${wanted}, found ${JSON.stringify(found)?.slice(0, 60) ?? "nothing"}`);
}
