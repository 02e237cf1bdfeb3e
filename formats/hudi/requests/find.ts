/** Finds Hudi tables by what the user typed. */
import { isAbsolute, resolve } from "node:path";
import { locationOf, pathAt } from "../../../lake/paths.js";
import type { Session } from "../../session.js";
import { refuseOtherScheme } from "../catalog/read.js";
import { type HudiTable, listHudiTables } from "../catalog/tables.js";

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
export async function findHudiTable(session: Session, text: string): Promise<HudiTable | undefined> {
  const tables = await listHudiTables(session.deps.postgres);
  const found = tables.length && text.includes("/") ? await locate(session, text).catch(() => undefined) : undefined;
  return tables.find(({ name, path, place }) => name === text || path === text || place === found?.place);
}
