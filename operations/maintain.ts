import type { Unfound } from "../formats/format.js";
import { FORMATS } from "../formats/index.js";
import type { MaintainRequest } from "../formats/requests.js";
import type { Session } from "../formats/session.js";
import { markKnown } from "../lake/database/lake.js";
import { inParallel } from "../util/concurrency.js";
import { messageOf, PermanentError, UsageError } from "../util/errors.js";
import { joinReports, type Report } from "../util/report.js";
import { counted } from "../util/units.js";
import { tidyUpAll } from "./clean.js";
import { type FoundTable, tableNamed } from "./tables.js";
import { reportUnmatched } from "./unmatched.js";

export type { MaintainRequest };

/** Compacts, cleans and archives the named tables, or without names all. One table's failure stops no other. */
export async function maintain(session: Session, names: string[], request: MaintainRequest = {}): Promise<Report> {
  await markKnown(session.deps.postgres);
  const found: FoundTable[] = [];
  const unfound: Unfound[] = [];
  for (const name of names) {
    try {
      // With several names, a flag such as --retain may be meant for only some of them.
      found.push(await tableNamed(session, name, names.length === 1 ? request : {}));
    } catch (error) {
      if (!(error instanceof PermanentError) || error instanceof UsageError) throw error;
      const position = unfound.length + found.filter(({ format }) => format === FORMATS[0]).length;
      unfound.push({ name, problem: error.message, position });
    }
  }

  const reports = await inParallel(FORMATS, 1, (format) => {
    const own = found.filter((each) => each.format === format).map(({ table }) => table);
    return format.maintain(session, names.length ? own : "all", request, format === FORMATS[0] ? unfound : []);
  });
  const untidy = await tidyUpAll(session.deps).then(
    () => [],
    (error: unknown) => [messageOf(error)],
  );
  const { data: tables, summary, problems, notices } = joinReports([...reports, await reportUnmatched(session)]);
  const failures = tables.filter((table) => table.problems.length).length;
  return {
    data: { ok: problems.length + untidy.length === 0, tables },
    summary: [...summary, `${counted(tables.length, "table")}, ${failures} failed`],
    problems: [...problems, ...untidy],
    notices,
  };
}
