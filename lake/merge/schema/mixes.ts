/**
 * LakeSoul's native reader takes several files in one scan only if Arrow can cast each file's column to the next one's.
 * It cannot between structs with different fields, though it reads each such file by itself. So a merge that changes
 * a type can make a table unreadable, by the files that it leaves alone.
 */
import { childrenOf, type ColumnType, type Field, isNested } from "./types.js";

/** Arrow casts both ways between the kinds in one of these. */
const FAMILIES: ColumnType["kind"][][] = [
  ["int", "float", "decimal", "string"],
  ["date", "timestamp", "int96", "string"],
  ["bool", "int", "float", "string"],
  ["binary", "string"],
];

function goesWith(a: ColumnType, b: ColumnType): boolean {
  if (a.kind === "struct" && b.kind === "struct")
    return a.fields.length === b.fields.length && allGo(a.fields, b.fields, true);
  if (a.kind === "map" && b.kind === "map") {
    return childrenOf(a.item.type).every(({ type }, at) => goesWith(type, childrenOf(b.item.type)[at]!.type));
  }
  if ("item" in a && "item" in b) return a.kind !== "map" && b.kind !== "map" && goesWith(a.item.type, b.item.type);
  if (isNested(a) || isNested(b)) return false;
  return a.kind === b.kind || FAMILIES.some((kinds) => kinds.includes(a.kind) && kinds.includes(b.kind));
}

function allGo(fields: Field[], others: Field[], needsEach: boolean): boolean {
  const types = new Map(others.map(({ name, type }) => [name, type]));
  return fields.every(({ name, type }) => (types.has(name) ? goesWith(type, types.get(name)!) : !needsEach));
}

/** Whether a file with these fields is sure to be read beside one with those columns. */
export function readsBeside(fields: Field[], columns: Field[]): boolean {
  return allGo(fields, columns, false);
}

export function hasStruct({ type }: Field): boolean {
  return (
    type.kind === "struct" || (type.kind === "map" ? childrenOf(type.item.type) : childrenOf(type)).some(hasStruct)
  );
}

/** Whether the reader is sure to fail at the two: somewhere in them, structs have different numbers of fields. */
export function structsDiffer(a: ColumnType, b: ColumnType): boolean {
  if ("item" in a && "item" in b) return structsDiffer(a.item.type, b.item.type);
  if (a.kind !== "struct" || b.kind !== "struct") return false;
  const differs = ({ name, type }: Field): boolean =>
    b.fields.some((other) => other.name === name && structsDiffer(type, other.type));
  return a.fields.length !== b.fields.length || a.fields.some(differs);
}
