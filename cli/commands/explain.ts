import type { Command } from "commander";
import { explain, type ExplainRequest } from "../../operations/explain.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { PARTITION_OPTION, reportCommand } from "../options.js";
import { perform } from "../perform.js";

export function addExplain(program: Command): void {
  reportCommand(
    program,
    "explain <table>",
    "why a partition waits, what happens next and when, and where each setting came from",
    "dredge explain orders",
    "dredge explain orders --partition day=2026-01-31 --conf dredge.compaction.commits=5",
  )
    .option(...PARTITION_OPTION)
    .option("--all", "list every setting, also the defaults that do not bear on the decision")
    .action((name: string, options: CommonOptions & ExplainRequest) =>
      perform(options, "reads", (session) => explain(session, name, options)),
    );
}
