import type { HistoryRequest } from "../formats/requests.js";
import type { Session } from "../formats/session.js";
import type { Report } from "../util/report.js";
import { tableNamed } from "./tables.js";

export type { HistoryRequest };

/** What Dredge has done to a table, with the causes. */
export async function history(session: Session, name: string, request: HistoryRequest = {}): Promise<Report> {
  const { format, table } = await tableNamed(session, name, request);
  return format.history(session, table, request);
}
