import type { ExplainRequest } from "../formats/requests.js";
import type { Session } from "../formats/session.js";
import type { Report } from "../util/report.js";
import { tableNamed } from "./tables.js";

export type { ExplainRequest };

/** Why a table waits, what happens next and when, and where each setting came from. */
export async function explain(session: Session, name: string, request: ExplainRequest = {}): Promise<Report> {
  const { format, table } = await tableNamed(session, name, request);
  return format.explain(session, table, request);
}
