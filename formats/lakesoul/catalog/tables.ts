import { literal, type Queryable, select, type Statement } from "../../../lake/database/database.js";
import type { TableShape } from "../../../lake/merge/merger.js";
import { canonicalPath } from "../../../lake/paths.js";
import { PermanentError } from "../../../util/errors.js";
import type { Table } from "../../table.js";

export interface TableName {
  id: string;
  namespace: string;
  /** Empty for a table known by path only. */
  name: string;
  path: string;
}

export interface LakeTable extends TableName, Table {
  keyColumns: string[];
  rangeColumns: string[];
  properties: Record<string, string>;
  /** Of the properties as stored, to notice a change to them. */
  propertiesDigest: string;
}

interface TableRow extends TableName {
  partitions: string | null;
  properties: unknown;
  propertiesDigest: string;
}

const PROPERTIES_DIGEST = "md5(coalesce(properties::text, ''))";
const NAME_COLUMNS = `table_id as id, coalesce(table_namespace, 'default') as namespace, coalesce(table_name, '') as name,
  coalesce(table_path, '') as path`;
const COLUMNS = `${NAME_COLUMNS}, partitions, properties, ${PROPERTIES_DIGEST} as "propertiesDigest"`;

function parseTable({ partitions, properties, ...rest }: TableRow): LakeTable {
  const [rangeColumns = [], keyColumns = []] = (partitions ?? "")
    .split(";")
    .map((list) => list.split(",").filter(Boolean));
  const entries = Object.entries(typeof properties === "object" ? (properties ?? {}) : {})
    .filter(([, value]) => value !== null)
    .map(([key, value]) => [key, typeof value === "string" ? value : JSON.stringify(value)] as const);
  return { ...rest, label: labelOf(rest), rangeColumns, keyColumns, properties: Object.fromEntries(entries) };
}

/** What people call the table. */
export function labelOf({ namespace, name, path }: TableName): string {
  return name ? `${namespace}.${name}` : path;
}

export async function listTables(db: Queryable): Promise<LakeTable[]> {
  return (await select<TableRow>(db, `select ${COLUMNS} from table_info order by 2, 3, 4`)).map(parseTable);
}

export async function tableById(db: Queryable, id: string): Promise<LakeTable | undefined> {
  return (await select<TableRow>(db, `select ${COLUMNS} from table_info where table_id = $1`, [id])).map(parseTable)[0];
}

export async function tableIdsAt(db: Queryable, path: string): Promise<string[]> {
  return (await select<TableName>(db, "select table_id as id from table_info where table_path = $1", [path])).map(
    ({ id }) => id,
  );
}

/** Whether the text is the table's `namespace.name`, its name in the default namespace, or its path. */
export function isCalled(table: TableName, text: string): boolean {
  if (table.name && (text === labelOf(table) || (text === table.name && table.namespace === "default"))) return true;
  return text.includes("/") && canonicalPath(text) === canonicalPath(table.path);
}

export async function findTable(db: Queryable, text: string): Promise<LakeTable | undefined> {
  // Most are called by name, and then the other tables' rows need not be fetched.
  const named = `select ${COLUMNS} from table_info
    where table_name <> '' and coalesce(table_namespace, 'default') || '.' || table_name in ($1, 'default.' || $1)`;
  const found = (await select<TableRow>(db, named, [text])).map(parseTable).filter((table) => isCalled(table, text));
  if (found.length === 1 && !text.includes("/")) return found[0]!;

  const tables = await listTables(db);
  const exact = tables.filter((table) => isCalled(table, text));
  const matches = exact.length ? exact : tables.filter(({ name }) => name && name === text);
  if (matches.length <= 1) return matches[0];
  throw new PermanentError(
    `${JSON.stringify(text)} names several tables. Say which: ${matches.map(labelOf).join(", ")}.`,
  );
}

/** Spark then returns every row of every file, so a merge must keep them all. */
export function keepsEveryRow({ properties }: LakeTable): boolean {
  return properties.skip_merge_on_read?.trim().toLowerCase() === "true";
}

export function changeColumnOf({ properties }: LakeTable): string | undefined {
  const isCdc = properties.use_cdc?.trim().toLowerCase() !== "false";
  return (isCdc && properties.lakesoul_cdc_change_column) || undefined;
}

/**
 * The change column as the schema spells it, which need not be as the property does: LakeSoul's Python package
 * lowers the case of one and not of the other. Undefined if it matches no column, or several.
 */
export function findChangeColumn(schema: string, property: string): string | undefined {
  let names: string[];
  try {
    names = (JSON.parse(schema) as { fields: { name: string }[] }).fields.map(({ name }) => String(name));
  } catch {
    // The merge says what is wrong with such a schema.
    return property;
  }
  const alike = names.filter((name) => name.toLowerCase() === property.toLowerCase());
  return alike.includes(property) ? property : alike.length === 1 ? alike[0] : undefined;
}

/** Why deleted rows never leave this CDC table, if that is so. */
export async function changeColumnFault(db: Queryable, table: LakeTable): Promise<string | undefined> {
  const property = changeColumnOf(table);
  const shape = property === undefined ? undefined : await readShape(db, table);
  if (!shape || findChangeColumn(shape.schema, property!) !== undefined) return undefined;
  return (
    `The property lakesoul_cdc_change_column is ${JSON.stringify(property)}, but no one column has that name, ` +
    "so no delete takes effect and deleted rows stay on the store. Set the property to the column that holds the change kinds."
  );
}

/** Read afresh for every merge, after its snapshot: the schema then knows every column of the snapshot's files. */
export async function readShape(db: Queryable, table: LakeTable): Promise<TableShape | undefined> {
  const [row] = await select<{ schema: string | null }>(
    db,
    "select table_schema as schema from table_info where table_id = $1",
    [table.id],
  );
  const { keyColumns, rangeColumns } = table;
  if (!row) return undefined;
  const schema = row.schema ?? "";
  const property = changeColumnOf(table);
  const changeColumn = property && (findChangeColumn(schema, property) ?? property);
  return { schema, keyColumns, rangeColumns, changeColumn, keepsEveryRow: keepsEveryRow(table) };
}

/** One statement, so that a concurrent change to another property stands. */
export async function changeProperties(
  db: Queryable,
  id: string,
  set: Record<string, string>,
  unset: string[],
): Promise<void> {
  await db.query(
    `update table_info
     set properties = ((coalesce(nullif(properties::jsonb, 'null'), '{}') - $3::text[]) || $2::jsonb)::json
     where table_id = $1`,
    [id, set, unset],
  );
}

export function propertiesUnchanged({ id, propertiesDigest }: LakeTable): Statement {
  const same = `exists (select from table_info where table_id = ${literal(id)} and ${PROPERTIES_DIGEST} = ${literal(propertiesDigest)})`;
  return (require) => `select ${require(same, "The table's properties changed meanwhile.")}`;
}
