import type { Command } from "commander";
import { forgetLapsedScope, listScopes } from "../../operations/scopes.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { reportCommand } from "../options.js";
import { perform } from "../perform.js";

export function addScopes(program: Command): void {
  const scopes = program
    .command("scopes")
    .description("the namespaces that each service has claimed, and its saved settings");
  reportCommand(scopes, "list", "list them", "dredge scopes list").action((options: CommonOptions) =>
    perform(options, "reads", listScopes),
  );
  reportCommand(
    scopes,
    "forget <namespaces>",
    "forget the settings of a service that has stopped for good",
    "dredge scopes forget finance",
  )
    .option("--dry-run", "change nothing")
    .action((names: string, options: CommonOptions & { dryRun?: boolean }) =>
      perform(options, options.dryRun ? "reads" : "writes", (session) => forgetLapsedScope(session, names, options)),
    );
}
