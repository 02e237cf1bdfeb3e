import type { StatusRequest } from "../formats/requests.js";
import type { Session } from "../formats/session.js";
import { readLake } from "../lake/database/lake.js";
import { IS_A_COPY } from "../policy/blockers.js";
import { WITHOUT_THE_FENCE } from "../policy/contention.js";
import { joinReports, NO_TABLES, type Report } from "../util/report.js";
import { onTables } from "./tables.js";

export type { StatusRequest };

/** One table or all, worst first. */
export async function status(session: Session, name: string | undefined, request: StatusRequest = {}): Promise<Report> {
  const { isCopy, isFenced } = await readLake(session.deps.postgres, "");
  const reports = await onTables(session, name, {}, (format, targets) =>
    format.status(session, targets === "all" ? undefined : targets[0], request),
  );
  const { data: tables, summary, problems } = joinReports(reports);
  const overview = reports.find((report) => report.overview)?.overview;
  const notices = [
    ...(isCopy ? [IS_A_COPY] : []),
    ...(session.hasLakeSoul && !isFenced
      ? [`The fence is not installed; "dredge doctor" says why. ${WITHOUT_THE_FENCE}`]
      : []),
  ];
  return {
    data: { overview, tables, isCopy, fence: isFenced, notices },
    summary: [...(summary.length ? summary : [NO_TABLES]), ...notices.flatMap((notice) => ["", `! ${notice}`])],
    problems: !request.check ? [] : isCopy ? [IS_A_COPY] : problems,
  };
}
