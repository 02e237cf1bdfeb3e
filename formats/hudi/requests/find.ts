/** Finds Hudi tables by what the user typed. */
import { isAbsolute, resolve } from "node:path";
import { locationOf, pathAt } from "../../../lake/paths.js";
import { PermanentError, UsageError } from "../../../util/errors.js";
import { nearest } from "../../../util/suggestion.js";
import type { Session } from "../../../workers/session.js";
import { refuseOtherScheme } from "../catalog/read.js";
import { type HudiTable, listHudiTables } from "../catalog/tables.js";

/** The flags of shared commands that have no meaning for a Hudi table. */
const FOR_LAKESOUL = ["partition", "cleanOld", "rewrite", "orphans", "at", "retain", "dataExpiredTime"];

/** The path as it is shown, as Spark gets it, and as two are compared. */
export async function locate(
  { deps }: Session,
  typed: string,
): Promise<{ path: string; spelling: string; place: string }> {
  const scheme = /^([a-z][a-z0-9+.-]*):\//i.exec(typed)?.[1]?.toLowerCase();
  const spelling = scheme || isAbsolute(typed) ? typed : resolve(typed);
  refuseOtherScheme(spelling);
  const location = locationOf(pathAt(spelling));
  // On some clusters s3: and s3a: are different clients.
  const path = location.startsWith("/") ? location : location.replace(/^[^:]+/, scheme!);
  return { path, spelling, place: await deps.store.identify(pathAt(path)) };
}

/** Undefined if the text is no Hudi table's name or path. */
export async function hudiTableNamed(session: Session, text: string): Promise<HudiTable | undefined> {
  const tables = await listHudiTables(session.deps.postgres);
  const found = tables.length && text.includes("/") ? await locate(session, text).catch(() => undefined) : undefined;
  return tables.find(({ name, path, place }) => name === text || path === text || place === found?.place);
}

/** The named table if it is Hudi's, or with no name all of them. */
export async function hudiTablesNamed(session: Session, name: string | undefined, flags: object): Promise<HudiTable[]> {
  if (name === undefined) return listHudiTables(session.deps.postgres);
  const table = await hudiTableNamed(session, name);
  const [flag] = Object.entries(flags).find(([key, value]) => FOR_LAKESOUL.includes(key) && value !== undefined) ?? [];
  if (table && flag) {
    const spelled = flag === "dataExpiredTime" ? flag : flag.replace(/[A-Z]/, (letter) => `-${letter.toLowerCase()}`);
    throw new UsageError(
      `--${spelled} does not apply to ${table.name}, a Hudi table. Hudi's own keys steer it: see "dredge explain".`,
    );
  }
  return table ? [table] : [];
}

export async function noSuchHudiTable({ deps }: Session, text: string): Promise<PermanentError> {
  const names = (await listHudiTables(deps.postgres)).map(({ name }) => name);
  const meant = nearest(text, names, 2);
  const fix = meant ? `Did you mean ${meant}?` : '"dredge hudi list" lists the Hudi tables.';
  return new PermanentError(`Table ${JSON.stringify(text)} not found. ${fix}`);
}

/** For the commands that only LakeSoul's tables have. */
export async function refuseUnlessLakeSoul(session: Session, text: string): Promise<void> {
  if (await hudiTableNamed(session, text))
    throw new PermanentError(`${text} is a Hudi table, and this command is for LakeSoul's.`);
  if (!session.hasLakeSoul) throw await noSuchHudiTable(session, text);
}
