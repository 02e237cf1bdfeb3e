import type { Command } from "commander";
import { history, type HistoryRequest } from "../../operations/history.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { aCount, PARTITION_OPTION, reportCommand } from "../options.js";
import { perform } from "../perform.js";

export function addHistory(program: Command): void {
  reportCommand(
    program,
    "history <table>",
    "compactions, expiries and deletions, with their causes",
    "dredge history orders --limit 20",
    "dredge history orders --archived --files",
  )
    .option(...PARTITION_OPTION)
    .option("--archived", "include what has been packed into archives")
    .option("--files", "list each deleted file (the JSON always does)")
    .option("--limit <count>", "only the newest entries", aCount)
    .action((name: string, options: CommonOptions & HistoryRequest) =>
      perform(options, "reads", (session) => history(session, name, options)),
    );
}
