import { fail, type Finding, warn } from "../formats/finding.js";
import type { ServedTable } from "../formats/format.js";
import { FORMATS } from "../formats/index.js";
import type { Session } from "../formats/session.js";
import { readLake } from "../lake/database/lake.js";
import { IS_A_COPY } from "../policy/blockers.js";
import { describeScope } from "../policy/scopes.js";
import { resolveSettings } from "../policy/settings.js";
import { messageOf, UsageError } from "../util/errors.js";
import type { Report } from "../util/report.js";
import { findUnmatched } from "./unmatched.js";

/** Checks of what lies above the lake, such as Temporal and this machine. */
export type ProcessChecks = (tables: ServedTable[]) => Promise<Finding[]>;

/** Whether Dredge may work on this database at all, and whether what it is told to maintain exists. */
async function checkScopes(session: Session): Promise<Finding[]> {
  const { isCopy, scopes } = await readLake(session.deps.postgres, "");
  const findings = isCopy ? [fail("owner", IS_A_COPY)] : [];
  const saved = scopes.filter(({ isLapsed }) => !isLapsed).map(({ layers }) => resolveSettings(layers).values);
  const all = [session.values, ...saved];
  const unmatched = await findUnmatched(session, {
    namespaces: [...new Set(all.flatMap(({ namespaces = [] }) => namespaces))],
    cleanedTables: [...new Set(all.flatMap(({ cleanedTables = [] }) => cleanedTables))],
  });
  for (const { message, isTypo } of unmatched) findings.push((isTypo ? fail : warn)("scope", message));
  for (const scope of scopes.filter(({ isLapsed, namespaces }) => isLapsed && namespaces.length)) {
    findings.push(
      warn(
        "scope",
        `The service for ${describeScope(scope)} has stopped. What no other service claims is left alone, and no wider one cuts its retention short.`,
        `Start it again, or run "dredge scopes forget ${scope.namespaces.join(",")}".`,
      ),
    );
  }
  return findings;
}

async function* examine(session: Session, checkProcess: ProcessChecks): AsyncGenerator<Finding> {
  const tables: ServedTable[][] = [];
  for (const format of FORMATS) tables.push(yield* format.diagnose(session));
  yield* await checkScopes(session);
  yield* await checkProcess(tables.flat());
}

function reportOn(findings: Finding[]): Report {
  const isHealthy = findings.every(({ status }) => status !== "fail");
  const rows = findings.flatMap(({ check, status, detail, mend: fix }) => [
    [status === "ok" ? status : status.toUpperCase(), check, detail],
    ...(fix ? [["", "", `→ ${fix}`]] : []),
  ]);
  return { data: { ok: isHealthy, findings }, summary: [{ rows }], isFailure: !isHealthy };
}

/** A failure to examine the lake, or even to open it, is one more finding. */
export function reportFailure(error: unknown, before: Finding[] = []): Report {
  if (error instanceof UsageError) throw error;
  const fix = before.length ? 'Fix what is above, and run "dredge doctor" again.' : undefined;
  return reportOn([...before, fail("database", messageOf(error), fix)]);
}

export async function doctor(session: Session, checkProcess: ProcessChecks): Promise<Report> {
  const findings: Finding[] = [];
  try {
    for await (const finding of examine(session, checkProcess)) findings.push(finding);
  } catch (error) {
    return reportFailure(error, findings);
  }
  return reportOn(findings);
}
