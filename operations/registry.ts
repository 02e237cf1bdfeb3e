/** Adds, removes and lists the tables of the formats that have no catalog of their own. */
import type { Registry, TableFormat } from "../formats/format.js";
import { FORMATS } from "../formats/index.js";
import type { SettingsChange } from "../formats/requests.js";
import type { Session } from "../formats/session.js";
import { tableNotFound } from "../formats/table.js";
import { PermanentError, UsageError } from "../util/errors.js";
import type { Report } from "../util/report.js";

/** It becomes part of a workflow's id, and must not be taken for a path or a flag. */
const NAME = /^[\p{L}\p{N}_][\p{L}\p{M}\p{N}_.-]*$/u;
const LONGEST_NAME = 180;

export const REGISTRIES = FORMATS.flatMap(({ name, title, registry }) =>
  registry ? { name, title, examples: registry.examples } : [],
);

export interface Registration {
  name: string;
  path: string;
  settings: SettingsChange["set"];
}

function formatNamed(name: string): TableFormat & { registry: Registry } {
  const format = FORMATS.find((each) => each.name === name);
  if (!format?.registry) throw new PermanentError(`Tables of the format ${name} cannot be added.`, "unsupported");
  return { ...format, registry: format.registry };
}

export async function addTable(
  session: Session,
  formatName: string,
  { name, path, settings }: Registration,
): Promise<Report> {
  if (!NAME.test(name) || Buffer.byteLength(name) > LONGEST_NAME)
    throw new UsageError(
      `The name comes first, and takes letters, digits, dots, dashes and underscores, up to ${LONGEST_NAME} bytes.`,
    );
  if (/:\/\/[^/]*:[^/]*@/.test(path))
    throw new UsageError(
      "The path holds a password, which would show wherever the path does. Use the AWS_* variables.",
    );
  for (const other of FORMATS.filter((format) => format.name !== formatName)) {
    const taken = (await other.list(session)).find(({ label, namespace }) =>
      [name, `${namespace}.${name}`].includes(label),
    );
    if (taken)
      throw new PermanentError(`${name} already names the ${other.title} table ${taken.label}. Choose another name.`);
  }
  return formatNamed(formatName).registry.add(session, name, path, settings);
}

export async function removeTable(session: Session, formatName: string, name: string): Promise<Report> {
  const format = formatNamed(formatName);
  const table = await format.find(session, name);
  if (!table) throw tableNotFound(name, await format.list(session));
  await format.registry.remove(session, table);
  const summary = [`Removed ${table.label}, with its settings and history. The table at ${table.path} stays as it is.`];
  return { data: { table: table.label, path: table.path }, summary };
}

export function listRegistered(session: Session, formatName: string): Promise<Report> {
  return formatNamed(formatName).registry.describe(session);
}
