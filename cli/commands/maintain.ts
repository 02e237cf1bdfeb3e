import type { Command } from "commander";
import { maintain, type MaintainRequest } from "../../operations/maintain.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { RETAIN_FLAGS, SCOPE_FLAGS, WORKER_FLAGS } from "../../workers/settings/flags.js";
import { addFlags, reportCommand } from "../options.js";
import { perform } from "../perform.js";

export function addMaintain(program: Command): void {
  const command = reportCommand(
    program,
    "maintain [tables...]",
    "compact, clean and archive, table after table: for cron or Airflow",
    "dredge maintain",
    "dredge maintain sales.orders sales.refunds --retain 7d --json",
  ).option("--full", "merge every bucket into one file, due or not");
  addFlags(command, [...RETAIN_FLAGS, ...SCOPE_FLAGS, ...WORKER_FLAGS]).action(
    (names: string[], options: CommonOptions & MaintainRequest) =>
      perform(options, "writes", (session) => maintain(session, names, options)),
  );
}
