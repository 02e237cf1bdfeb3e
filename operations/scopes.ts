import type { Session } from "../formats/session.js";
import { readLake } from "../lake/database/lake.js";
import { forgetScope, scopeOf } from "../lake/database/scopes.js";
import { describeScope } from "../policy/scopes.js";
import { SETTINGS } from "../policy/setting-table.js";
import { PermanentError } from "../util/errors.js";
import type { Report } from "../util/report.js";
import { formatTime } from "../util/units.js";
import { wakeAll } from "./tables.js";

/** The namespaces that each service has claimed, and its saved settings. */
export async function listScopes({ deps }: Session): Promise<Report> {
  const scopes = (await readLake(deps.postgres, "")).scopes.map(({ namespaces, layers, startedAt, isLapsed }) => ({
    namespaces,
    lapsed: isLapsed,
    startedAt: startedAt ? formatTime(startedAt) : undefined,
    settings: Object.fromEntries(layers.flatMap(({ values }) => Object.entries(values))),
  }));
  const rows = scopes.map((scope) => [
    describeScope(scope),
    scope.lapsed ? "lapsed" : "claimed",
    scope.startedAt ?? "-",
    Object.entries(scope.settings)
      .filter(([key]) => key !== SETTINGS.namespaces.key)
      .map((pair) => pair.join("="))
      .join(" "),
  ]);
  const summary = rows.length
    ? { rows: [["SCOPE", "STATE", "STARTED", "SETTINGS"], ...rows] }
    : "No service has run on this lake yet.";
  return { data: { scopes }, summary: [summary] };
}

/** Forgets the settings of a service that has stopped for good. */
export async function forgetLapsedScope(
  session: Session,
  names: string,
  { dryRun = false }: { dryRun?: boolean } = {},
): Promise<Report> {
  const { postgres } = session.deps;
  const namespaces = scopeOf(SETTINGS.namespaces.parse(names));
  const scope = describeScope({ namespaces });
  const isLapsed = (await readLake(postgres, "")).scopes.some((each) => each.isLapsed && describeScope(each) === scope);
  if (!isLapsed || !(dryRun || (await forgetScope(postgres, namespaces)))) {
    throw new PermanentError(
      `There is no lapsed scope for ${scope}. "dredge scopes list" shows them. To change a claimed one, start its service with other settings.`,
      "not-found",
    );
  }
  if (!dryRun) await wakeAll(session);
  const summary = [
    `${dryRun ? "Would forget" : "Forgot"} the settings of ${scope}. Those of any wider service then decide what is deleted there.`,
  ];
  return { data: { dryRun, namespaces }, summary };
}
