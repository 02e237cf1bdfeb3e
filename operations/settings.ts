import type { SettingsChange, TtlChange } from "../formats/requests.js";
import type { Session } from "../formats/session.js";
import type { Report } from "../util/report.js";
import { abilityOf, tableNamed } from "./tables.js";

/** Keeps settings for a table in Dredge, or forgets them. */
export async function changeSettings(session: Session, name: string, change: SettingsChange): Promise<Report> {
  const { format, table } = await tableNamed(session, name);
  return format.changeSettings(session, table, change);
}

export async function changeTtl(session: Session, name: string, change: TtlChange): Promise<Report> {
  const found = await tableNamed(session, name);
  return abilityOf(found, "changeTtl")(session, found.table, change);
}
