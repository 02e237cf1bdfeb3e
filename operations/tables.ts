/** Finds the table that a request names, and with it the format that serves the request. */
import type { TableFormat, Targets } from "../formats/format.js";
import { FORMATS } from "../formats/index.js";
import type { Session } from "../formats/session.js";
import { type Table, tableNotFound } from "../formats/table.js";
import { inParallel } from "../util/concurrency.js";
import { PermanentError, UsageError } from "../util/errors.js";

export interface FoundTable {
  format: TableFormat;
  table: Table;
}

function requireApplicable({ format: { rejects, title }, table }: FoundTable, request: object): void {
  const [field] =
    Object.entries(request).find(([key, value]) => rejects?.fields.includes(key) && value !== undefined) ?? [];
  if (!field) return;
  const flag = field === "dataExpiredTime" ? field : field.replace(/[A-Z]/, (letter) => `-${letter.toLowerCase()}`);
  throw new UsageError(`--${flag} does not apply to ${table.label}, a ${title} table. ${rejects!.advice}`);
}

/** Refuses a request that has no meaning for the table's format. */
export async function tableNamed(session: Session, text: string, request: object = {}): Promise<FoundTable> {
  // A name that was registered with Dredge beats the short name of a table in a catalog.
  for (const format of FORMATS.toSorted((a, b) => Number(!a.registry) - Number(!b.registry))) {
    const table = await format.find(session, text);
    if (!table) continue;
    requireApplicable({ format, table }, request);
    return { format, table };
  }
  throw tableNotFound(text, (await inParallel(FORMATS, 1, (format) => format.list(session))).flat());
}

/** Does the work on the named table, or without a name on all tables of each format in turn. */
export async function onTables<Result>(
  session: Session,
  name: string | undefined,
  request: object,
  work: (format: TableFormat, targets: Targets<Table>) => Promise<Result>,
): Promise<Result[]> {
  if (name === undefined) return inParallel(FORMATS, 1, (format) => work(format, "all"));
  const { format, table } = await tableNamed(session, name, request);
  return [await work(format, [table])];
}

/** For what only some formats can do. */
export function abilityOf<Name extends "verify" | "restore" | "changeTtl">(
  { format, table }: FoundTable,
  name: Name,
): NonNullable<TableFormat[Name]> {
  const able = FORMATS.filter((each) => each[name]).map(({ title }) => `${title}'s`);
  const message = `${table.label} is a ${format.title} table, and this command is for ${able.join(" and ")}.`;
  if (!format[name]) throw new PermanentError(message, "unsupported");
  return format[name];
}

/** Has the service inspect every table again. */
export async function wakeAll({ deps }: Session): Promise<void> {
  for (const format of FORMATS) await format.wake(deps.postgres);
}
