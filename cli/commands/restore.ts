import type { Command } from "commander";
import { type OfPartition, restore } from "../../operations/restore.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { reportCommand } from "../options.js";
import { perform } from "../perform.js";

export function addRestore(program: Command): void {
  reportCommand(
    program,
    "restore <table>",
    "bring back a partition that partition.ttl has expired, while its files are still there",
    "dredge restore orders --partition day=2026-01-31",
  )
    .option("--partition <desc>", "the partition; not needed for a table without range columns")
    .action((name: string, options: CommonOptions & OfPartition) =>
      perform(options, "writes", (session) => restore(session, name, options)),
    );
}
