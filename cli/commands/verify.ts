import type { Command } from "commander";
import { verify, type VerifyRequest } from "../../operations/verify.js";
import { UsageError } from "../../util/errors.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { PARTITION_OPTION, reportCommand } from "../options.js";
import { perform } from "../perform.js";

export function addVerify(program: Command): void {
  reportCommand(
    program,
    "verify [table]",
    "check, read-only, that every kept version has its commits and files",
    "dredge verify",
    "dredge verify orders --deep",
  )
    .option(...PARTITION_OPTION)
    .option("--deep", "also read every live file: find what races damaged and what to rewrite, and print checksums")
    .action((name: string | undefined, options: CommonOptions & VerifyRequest) => {
      if (options.partition !== undefined && name === undefined) throw new UsageError("--partition needs a table.");
      return perform(options, "reads", (session) => verify(session, name, options));
    });
}
