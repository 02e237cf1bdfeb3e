import type { Command } from "commander";
import { requestInspection } from "../../formats/lakesoul/catalog/changes.js";
import { readLake } from "../../lake/database/lake.js";
import { forgetScope, scopeOf } from "../../lake/database/scopes.js";
import { describeScope } from "../../policy/scopes.js";
import { SETTINGS } from "../../policy/setting-table.js";
import { PermanentError } from "../../util/errors.js";
import { formatTime } from "../../util/units.js";
import type { Session } from "../../workers/session.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { withLake } from "../lake.js";
import { reportCommand } from "../options.js";
import { columns, emit } from "../output.js";

async function list({ deps }: Session, options: CommonOptions): Promise<void> {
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
  emit(options, { scopes }, () =>
    rows.length
      ? columns([["SCOPE", "STATE", "STARTED", "SETTINGS"], ...rows])
      : ["No service has run on this lake yet."],
  );
}

async function forget(
  { deps: { postgres } }: Session,
  names: string,
  options: CommonOptions & { dryRun?: boolean },
): Promise<void> {
  const { dryRun = false } = options;
  const namespaces = scopeOf(SETTINGS.namespaces.parse(names));
  const scope = describeScope({ namespaces });
  const isLapsed = (await readLake(postgres, "")).scopes.some((each) => each.isLapsed && describeScope(each) === scope);
  if (!isLapsed || !(dryRun || (await forgetScope(postgres, namespaces)))) {
    throw new PermanentError(
      `There is no lapsed scope for ${scope}. "dredge scopes list" shows them. To change a claimed one, start its service with other settings.`,
    );
  }
  if (!dryRun) await requestInspection(postgres);
  emit(options, { dryRun, namespaces }, () => [
    `${dryRun ? "Would forget" : "Forgot"} the settings of ${scope}. Those of any wider service then decide what is deleted there.`,
  ]);
}

export function addScopes(program: Command): void {
  const scopes = program
    .command("scopes")
    .description("the namespaces that each service has claimed, and its saved settings");
  reportCommand(scopes, "list", "list them", "dredge scopes list").action((options: CommonOptions) =>
    withLake(options, "reads", (session) => list(session, options)),
  );
  reportCommand(
    scopes,
    "forget <namespaces>",
    "forget the settings of a service that has stopped for good",
    "dredge scopes forget finance",
  )
    .option("--dry-run", "change nothing")
    .action((names: string, options: CommonOptions & { dryRun?: boolean }) =>
      withLake(options, options.dryRun ? "reads" : "writes", (session) => forget(session, names, options)),
    );
}
