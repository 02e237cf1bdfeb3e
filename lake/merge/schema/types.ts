/** Arrow's types as plain data, so that describing a merge loads no library. */

/** Levels of structs, lists and maps within each other. Arrow's own libraries stop a little deeper. */
export const MAX_NESTING = 60;

export type TimeUnit = "s" | "ms" | "us" | "ns";

export type FlatType =
  | { kind: "null" }
  | { kind: "bool" }
  | { kind: "int"; bits: 8 | 16 | 32 | 64; signed: boolean }
  | { kind: "float"; bits: 16 | 32 | 64 }
  | { kind: "decimal"; precision: number; scale: number; bits: 128 | 256 }
  | { kind: "string"; large?: boolean }
  | { kind: "binary"; large?: boolean }
  | { kind: "fixedBinary"; bytes: number }
  | { kind: "date"; unit: "day" | "ms" }
  /** 32 bits in seconds and milliseconds, else 64. */
  | { kind: "time"; unit: TimeUnit }
  | { kind: "timestamp"; unit: TimeUnit; zone?: string }
  | { kind: "duration"; unit: TimeUnit }
  /** Only in files: Spark's and Impala's timestamp, nanoseconds of the day and then the Julian day. */
  | { kind: "int96" }
  /** A type that we cannot merge. It stops only the merges whose inputs hold such a column. */
  | { kind: "unsupported"; name: string };

export type NestedType =
  | { kind: "list"; item: Field; large?: boolean }
  | { kind: "fixedList"; item: Field; size: number }
  | { kind: "struct"; fields: Field[] }
  /** `item` is a struct of the key and the value. */
  | { kind: "map"; item: Field; sorted?: boolean };

export type ColumnType = FlatType | NestedType;

export const NANOSECONDS = { ns: 1n, us: 1000n, ms: 1_000_000n, s: 1_000_000_000n, day: 86_400_000_000_000n };

export interface Field {
  name: string;
  type: ColumnType;
  nullable: boolean;
  /** Arrow's, as a file holds it. */
  metadata?: Record<string, string>;
}

/** The key of the metadata that Parquet's schema holds too. */
export const FIELD_ID = "PARQUET:field_id";

export function isNested(type: ColumnType): type is NestedType {
  return type.kind === "struct" || "item" in type;
}

export function childrenOf(type: ColumnType): Field[] {
  if (type.kind === "struct") return type.fields;
  return "item" in type ? [type.item] : [];
}

export function withChildren(type: NestedType, children: Field[]): NestedType {
  return type.kind === "struct" ? { ...type, fields: children } : { ...type, item: children[0]! };
}

/** The flat types within a type, depth first. */
export function leafTypesOf(type: ColumnType): FlatType[] {
  return isNested(type) ? childrenOf(type).flatMap((child) => leafTypesOf(child.type)) : [type];
}

/** The bytes that one value takes in memory; 0 for types whose values vary in size or live in children. */
export function widthOf(type: ColumnType): number {
  switch (type.kind) {
    case "bool":
      return 1;
    case "int":
    case "float":
    case "decimal":
      return type.bits / 8;
    case "fixedBinary":
      return type.bytes;
    case "date":
      return type.unit === "day" ? 4 : 8;
    case "time":
      return type.unit === "s" || type.unit === "ms" ? 4 : 8;
    case "timestamp":
    case "duration":
      return 8;
    case "int96":
      return 12;
    default:
      return 0;
  }
}

/** The type as messages show it. Two types with the same description hold their values in the same way. */
export function describeType(type: ColumnType): string {
  switch (type.kind) {
    case "int":
      return `${type.signed ? "" : "u"}int${type.bits}`;
    case "float":
      return `float${type.bits}`;
    case "decimal":
      return `decimal${type.bits === 256 ? "256" : ""}(${type.precision},${type.scale})`;
    case "fixedBinary":
      return `binary[${type.bytes}]`;
    case "date":
    case "time":
    case "duration":
      return `${type.kind}[${type.unit}]`;
    case "timestamp":
      return `timestamp[${type.unit}${type.zone ? `, ${type.zone}` : ""}]`;
    case "list":
    case "map":
      return `${type.kind}<${describeType(type.item.type)}>`;
    case "fixedList":
      return `list<${describeType(type.item.type)}>[${type.size}]`;
    case "struct":
      return `struct<${type.fields.map(({ name, type }) => `${JSON.stringify(name)}: ${describeType(type)}`).join(", ")}>`;
    case "unsupported":
      return type.name;
    default:
      return type.kind;
  }
}

/** Whether every value of one flat type is, as the same number or bytes, a value of the other. A zone is only a label. */
export function holdsUnchanged(from: ColumnType, to: ColumnType): boolean {
  if (from.kind === "int" && to.kind === "int") return from.signed === to.signed && from.bits <= to.bits;
  if (from.kind === "decimal" && to.kind === "decimal")
    return from.scale === to.scale && from.precision <= to.precision;
  if (from.kind === "timestamp" && to.kind === "timestamp") return from.unit === to.unit;
  return describeType(from) === describeType(to);
}
