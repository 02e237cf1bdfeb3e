import type { CompactTableRequest } from "../formats/requests.js";
import type { Session } from "../formats/session.js";
import type { Report } from "../util/report.js";
import { tableNamed } from "./tables.js";

export type { CompactTableRequest };

/** Compacts what is due now, and waits for the result. */
export async function compact(session: Session, name: string, request: CompactTableRequest = {}): Promise<Report> {
  const { format, table } = await tableNamed(session, name, request);
  return format.compact(session, table, request);
}
