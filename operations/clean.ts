import type { Dependencies } from "../formats/dependencies.js";
import { FORMATS } from "../formats/index.js";
import { type CleanTablesRequest, timeOf, type When } from "../formats/requests.js";
import type { Session } from "../formats/session.js";
import { databaseNow } from "../lake/database/database.js";
import { markKnown } from "../lake/database/lake.js";
import { joinReports, NO_TABLES, type Report } from "../util/report.js";
import { formatTime } from "../util/units.js";
import { onTables } from "./tables.js";
import { reportUnmatched } from "./unmatched.js";

export type { CleanTablesRequest, When };

/** Expires old versions and partitions now, and deletes their files. */
export async function clean(
  session: Session,
  name: string | undefined,
  request: CleanTablesRequest = {},
): Promise<Report> {
  const { deps } = session;
  const { dryRun = false, at = { ahead: 0 } } = request;
  if (!dryRun) await markKnown(deps.postgres);
  const asOf = dryRun ? formatTime(timeOf(at, await databaseNow(deps.postgres))) : undefined;
  const reports = await onTables(session, name, request, (format, targets) => format.clean(session, targets, request));
  if (!dryRun) await tidyUpAll(deps);
  const { data: tables, summary, ...remarks } = joinReports([...reports, await reportUnmatched(session)]);
  return { data: { dryRun, at: asOf, tables }, summary: tables.length ? summary : [NO_TABLES], ...remarks };
}

export async function tidyUpAll(deps: Dependencies): Promise<void> {
  for (const format of FORMATS) await format.tidyUp?.(deps);
}
