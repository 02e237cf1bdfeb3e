import { type Command, Option } from "commander";
import { compact, type CompactTableRequest } from "../../operations/compact.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { WORKER_FLAGS } from "../../workers/settings/flags.js";
import { addFlags, PARTITION_OPTION, reportCommand } from "../options.js";
import { perform } from "../perform.js";

export function addCompact(program: Command): void {
  const command = reportCommand(
    program,
    "compact <table>",
    "compact what is due now, and wait for the result",
    "dredge compact orders --dry-run",
    "dredge compact sales.orders --partition day=2026-01-31 --full",
    "dredge compact orders --plan-only   # and later: dredge compact orders --planned",
  )
    .option(...PARTITION_OPTION)
    .option("--full", "merge every bucket into one file, due or not; without a key, into files of the target size")
    .option("--rewrite", "replace every live file, a bucket's lone one too")
    .option("--clean-old", "also expire what came before the newest compaction, once the grace has passed")
    .option("--dry-run", "print the plan and change nothing")
    .addOption(new Option("--plan-only", "save the plan for --planned").conflicts("cleanOld"))
    .addOption(
      new Option("--planned", "run the saved plans that still hold").conflicts(["planOnly", "full", "rewrite"]),
    );
  addFlags(command, WORKER_FLAGS).action((name: string, options: CommonOptions & CompactTableRequest) =>
    perform(options, options.dryRun ? "reads" : "writes", (session) => compact(session, name, options)),
  );
}
