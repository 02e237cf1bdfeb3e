import { createInterface } from "node:readline/promises";
import type { Command } from "commander";
import { adoptDatabase } from "../../operations/adopt.js";
import { PermanentError } from "../../util/errors.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { reportCommand } from "../options.js";
import { perform } from "../perform.js";

interface Options extends CommonOptions {
  dryRun?: boolean;
  yes?: boolean;
}

async function confirm(danger: string): Promise<void> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await terminal.question(`${danger}\nAdopt it? [y/N] `).finally(() => terminal.close());
  if (!/^y(es)?$/i.test(answer.trim())) throw new PermanentError("Nothing was changed.");
}

export function addAdopt(program: Command): void {
  reportCommand(
    program,
    "adopt",
    "say that this database, a copy or a restore, now owns the files that it names",
    "dredge adopt --dry-run",
    "dredge adopt",
  )
    .option("--dry-run", "explain the danger and what would be forgotten, and change nothing")
    .option("--yes", "do not ask first, as it otherwise does on a terminal")
    .action((options: Options) =>
      perform(options, options.dryRun ? "reads" : "writes", async (session) => {
        const asks = !options.dryRun && !options.yes && process.stdin.isTTY;
        const danger = asks && (await adoptDatabase(session, { dryRun: true })).data.danger;
        if (danger) await confirm(danger);
        const report = await adoptDatabase(session, options);
        return danger ? { ...report, summary: report.summary.slice(-1) } : report;
      }),
    );
}
