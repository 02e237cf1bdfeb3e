/** Works out the output's columns from the table's schema and the inputs' own. */
import { PermanentError } from "../../../util/errors.js";
import { MAX_NESTING } from "../limits.js";
import type { TableShape } from "../merger.js";
import { parseTableSchema } from "./table-schema.js";
import { childrenOf, type ColumnType, describeType, type Field, leafTypesOf } from "./types.js";

const EXTENSION_KEYS = ["ARROW:extension:name", "ARROW:extension:metadata"];

export interface FileSchema {
  path: string;
  fields: Field[];
}

/**
 * Every column that some file has, but for the range columns, in the table's order and with its types. Names match
 * exactly, case included, as in LakeSoul's reader. A column or a struct's field that the table does not know is
 * carried along after the others, with the type that it has in the newest file, unless the table `dropsUnknown`.
 */
export function outputColumns(table: TableShape, files: FileSchema[]): Field[] {
  // Files of one schema share their list of fields, so thousands of them cost no more than one.
  const distinct = [...new Map(files.toReversed().map((file) => [file.fields, file])).values()];
  for (const { path, fields } of distinct) {
    const missing = table.keyColumns.find((key) => !fields.some(({ name }) => name === key));
    if (missing !== undefined) {
      throw new PermanentError(
        `${path} lacks the key column "${missing}". Roll its partition back to before that file.`,
      );
    }
    checkFields(fields.filter(isData), path, 0);
  }
  function isData({ name }: Field): boolean {
    return !table.rangeColumns.includes(name) || table.keyColumns.includes(name);
  }

  const held = distinct.map(({ fields }) => fields);
  const names = new Set(held.flat().map(({ name }) => name));
  const declared = (table.columns ?? parseTableSchema(table.schema)).filter(({ name }) => names.has(name));
  const united = uniteFields(declared, held).filter(isData);
  const columns = table.dropsUnknown ? knownAmong(united, table).kept : united;
  checkFields(columns, "The table", 0);
  return columns;
}

/**
 * Parts the columns and struct fields that the table's schema has from those that were taken out of it. A name that
 * differs only in case counts as known, since some clients take it for the same.
 */
export function knownAmong(columns: Field[], table: TableShape): { kept: Field[]; dropped: string[] } {
  const dropped: string[] = [];
  const keepIn = (type: ColumnType, declared: ColumnType | undefined, path: string): ColumnType => {
    if (type.kind === "struct" && declared?.kind === "struct") {
      return { ...type, fields: keep(type.fields, declared.fields, `${path}.`) };
    }
    if (!("item" in type) || !declared || !("item" in declared)) return type;
    return { ...type, item: { ...type.item, type: keepIn(type.item.type, declared.item.type, path) } };
  };
  const keep = (fields: Field[], declared: Field[], above: string): Field[] =>
    fields.flatMap((field) => {
      const { name } = field;
      const isNeeded = !above && [...table.keyColumns, table.changeColumn].includes(name);
      if (isNeeded || declared.some((known) => known.name.toLowerCase() === name.toLowerCase())) {
        return {
          ...field,
          type: keepIn(field.type, declared.find((known) => known.name === name)?.type, above + name),
        };
      }
      dropped.push(above + name);
      return [];
    });
  return { kept: keep(columns, parseTableSchema(table.schema), ""), dropped };
}

/** `held` has one list of fields for each kind of file, newest first. */
function uniteFields(declared: Field[], held: Field[][]): Field[] {
  const byName = held.map((fields) => new Map(fields.map((field) => [field.name, field])));
  const known = new Map(declared.map((field) => [field.name, field]));
  for (const field of held.flat()) if (!known.has(field.name)) known.set(field.name, field);
  return [...known.values()].map((field) => {
    const versions = byName.map((fields) => fields.get(field.name));
    return uniteField(field, versions);
  });
}

function uniteField(declared: Field, versions: (Field | undefined)[]): Field {
  const types = versions.flatMap((version) => (version && version.type.kind !== "null" ? [version.type] : []));
  const type = uniteType(declared.type.kind === "null" ? (types[0] ?? declared.type) : declared.type, types);
  const mayBeNull = versions.some((version) => !version || version.nullable || version.type.kind === "null");
  const metadata = uniteMetadata(
    type,
    versions.filter((version) => version !== undefined),
  );
  return { name: declared.name, type, nullable: declared.nullable || mayBeNull, ...(metadata && { metadata }) };
}

/**
 * The newest file's value of each key. An extension type, such as a tensor, is a promise about every value, so it
 * stays only if all files make it, and none of them is cast.
 */
function uniteMetadata(type: ColumnType, versions: Field[]): Field["metadata"] {
  const entries = versions.toReversed().flatMap(({ metadata = {} }) => Object.entries(metadata));
  const newest = Object.fromEntries(entries);
  const isPromised = ({ metadata, type: held }: Field): boolean =>
    EXTENSION_KEYS.every((key) => metadata?.[key] === newest[key]) && leavesOf(held) === leavesOf(type);
  if (entries.length > 0 && !versions.every(isPromised)) for (const key of EXTENSION_KEYS) delete newest[key];
  return Object.keys(newest).length > 0 ? newest : undefined;
}

function leavesOf(type: ColumnType): string {
  return leafTypesOf(type).map(describeType).join();
}

function uniteType(declared: ColumnType, held: ColumnType[]): ColumnType {
  // Spark, which writes most of these, counts in microseconds. Nanoseconds would not reach the year 9999.
  if (declared.kind === "int96") return { kind: "timestamp", unit: "us", zone: "UTC" };
  if (declared.kind === "struct") {
    const structs = held.flatMap((type) => (type.kind === "struct" ? [type.fields] : []));
    return { kind: "struct", fields: uniteFields(declared.fields, structs) };
  }
  if (!("item" in declared)) return declared;
  const items = held.flatMap((type) => ("item" in type ? [type.item] : []));
  if (declared.kind !== "map") return { ...declared, item: uniteField(declared.item, items) };
  const fields = childrenOf(declared.item.type).map((field, index) => {
    const versions = items.map((item) => childrenOf(item.type)[index]);
    return { ...uniteField(field, versions), ...(index === 0 && { nullable: false }) };
  });
  return { ...declared, item: { name: declared.item.name, nullable: false, type: { kind: "struct", fields } } };
}

function checkFields(fields: Field[], owner: string, depth: number, column?: string): void {
  const names = new Set<string>();
  for (const { name, type } of fields) {
    const refuse = (problem: string): never => {
      throw new PermanentError(
        `${owner} has a column "${column ?? name}" ${problem}, which Dredge cannot merge. ` +
          `Set dredge.enabled=false on the table to leave it alone.`,
      );
    };
    if (names.has(name)) refuse(`that uses the name "${name}" twice`);
    if (depth > MAX_NESTING) refuse(`nested more than ${MAX_NESTING} deep`);
    if (type.kind === "unsupported") refuse(`of the type ${type.name}`);
    if (type.kind === "decimal" && (type.scale < 0 || type.scale > type.precision))
      refuse(`of the type ${describeType(type)}`);
    if (type.kind === "struct" && type.fields.length === 0) refuse("with a struct of no fields");
    names.add(name);
    checkFields(childrenOf(type), owner, depth + 1, column ?? name);
  }
}
