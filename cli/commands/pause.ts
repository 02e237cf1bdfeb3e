import type { Command } from "commander";
import { setPaused } from "../../operations/pause.js";
import { UsageError } from "../../util/errors.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { PARTITION_OPTION, reportCommand } from "../options.js";
import { perform } from "../perform.js";

interface Options extends CommonOptions {
  partition?: string;
  all?: boolean;
}

export function addPauseAndResume(program: Command): void {
  for (const [verb, description] of [
    ["pause", "stop compacting and deleting in a partition, a table, or with no table everywhere"],
    ["resume", "lift the pauses in a partition, a table or everywhere, and retry what is parked there"],
  ] as const) {
    reportCommand(
      program,
      `${verb} [table]`,
      description,
      `dredge ${verb}`,
      `dredge ${verb} orders --partition day=2026-01-31`,
    )
      .option(...PARTITION_OPTION)
      .option("--all", "everywhere: the same as naming no table")
      .action((name: string | undefined, options: Options) => {
        if (name === undefined && options.partition !== undefined) throw new UsageError("--partition needs a table.");
        if (name !== undefined && options.all) throw new UsageError("Give a table or --all, not both.");
        return perform(options, "writes", (session) => setPaused(session, name, verb === "pause", options));
      });
  }
}
