import type { Session } from "../formats/session.js";
import { dropOldHistory } from "../lake/database/history.js";
import { joinReports, type Report } from "../util/report.js";
import { onTables } from "./tables.js";

/** Packs the oldest entries of every timeline that is over its maximum. */
export async function archive(session: Session, name?: string): Promise<Report> {
  const report = joinReports(await onTables(session, name, {}, (format, targets) => format.archive(session, targets)));
  await dropOldHistory(session.deps.postgres);
  return { ...report, data: { tables: report.data } };
}
