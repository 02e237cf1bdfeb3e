import { setTimeout as sleep } from "node:timers/promises";
import { type Command, Option } from "commander";
import { status, type StatusRequest } from "../../operations/status.js";
import { messageOf } from "../../util/errors.js";
import { SECOND } from "../../util/units.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { aCount, reportCommand } from "../options.js";
import { withSession } from "../perform.js";
import { complain, render } from "../render.js";

const REFRESH_EVERY = 2 * SECOND;

export function addStatus(program: Command): void {
  reportCommand(
    program,
    "status [table]",
    "tables and partitions, worst first",
    "dredge status",
    "dredge status orders --watch",
    "dredge status --check || page-somebody",
  )
    .option("--watch", "refresh every two seconds")
    .option("--all", "list every partition")
    .option("--limit <count>", "totals, and only so many partitions: the default on a large lake, with 20", aCount)
    .addOption(
      new Option(
        "--check",
        "exit 1 if a table has gone 24 hours without a needed compaction, or cannot be cleaned",
      ).conflicts("watch"),
    )
    .action((name: string | undefined, options: CommonOptions & StatusRequest & { watch?: boolean }) =>
      withSession(options, "reads", async (session) => {
        const show = async (): Promise<void> => {
          const report = await status(session, name, { ...options, forProgram: options.json });
          if (options.watch && process.stdout.isTTY) process.stdout.write("\x1b[H\x1b[2J");
          render(options, report);
        };
        await show();
        while (options.watch && process.stdout.writable) {
          await sleep(REFRESH_EVERY);
          await show().catch((error: unknown) => complain([messageOf(error)]));
        }
      }),
    );
}
