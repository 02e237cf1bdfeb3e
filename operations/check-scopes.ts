/** Whether Dredge may work on this database at all, and whether what it is told to maintain exists. */
import { fail, type Finding, warn } from "../formats/finding.js";
import type { Lake } from "../lake/database/lake.js";
import { IS_A_COPY } from "../lake/database/ownership.js";
import { describeScope } from "../policy/scopes.js";
import { resolveSettings } from "../policy/settings.js";
import type { Session } from "../workers/session.js";
import { findUnmatched } from "./unmatched.js";

export async function checkScopes({ deps, values }: Session, { isCopy, scopes }: Lake): Promise<Finding[]> {
  const findings = isCopy ? [fail("owner", IS_A_COPY)] : [];
  const saved = scopes.filter(({ isLapsed }) => !isLapsed).map(({ layers }) => resolveSettings(layers).values);
  const all = [values, ...saved];
  const unmatched = await findUnmatched(deps.postgres, {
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
