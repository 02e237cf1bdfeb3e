import type { Command } from "commander";
import { archive } from "../../operations/archive.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { reportCommand } from "../options.js";
import { perform } from "../perform.js";

export function addArchive(program: Command): void {
  reportCommand(
    program,
    "archive [table]",
    "pack the oldest expired versions of every timeline that is over its maximum",
    "dredge archive",
    "dredge archive orders --conf dredge.archive.max.commits=100 --conf dredge.archive.min.commits=50",
  ).action((name: string | undefined, options: CommonOptions) =>
    perform(options, "writes", (session) => archive(session, name)),
  );
}
