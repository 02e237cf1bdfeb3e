import type { Command } from "commander";
import { clean, type CleanTablesRequest } from "../../operations/clean.js";
import { UsageError } from "../../util/errors.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { RETAIN_FLAGS, SCOPE_FLAGS } from "../../workers/settings/flags.js";
import { addFlags, aTime, reportCommand } from "../options.js";
import { perform } from "../perform.js";

export function addClean(program: Command): void {
  const command = reportCommand(
    program,
    "clean [table]",
    "expire old versions and partitions now, and delete their files",
    "dredge clean --dry-run",
    "dredge clean orders --retain 7d",
    "dredge clean orders --dry-run --at +30d --conf partition.ttl=90",
  )
    .option("--orphans", "also delete files that no commit knows, if they are 3 days old (dredge.clean.orphans.age)")
    .option("--dry-run", "show each cut-off and what would go, and change nothing")
    .option("--at <time>", "with --dry-run: as if it were this time, such as 2027-01-31 (UTC) or +7d", aTime);
  addFlags(command, [...RETAIN_FLAGS, ...SCOPE_FLAGS]).action(
    (name: string | undefined, options: CommonOptions & CleanTablesRequest) => {
      if (options.at && !options.dryRun) throw new UsageError("--at only previews, so it needs --dry-run.");
      return perform(options, options.dryRun ? "reads" : "writes", (session) => clean(session, name, options));
    },
  );
}
