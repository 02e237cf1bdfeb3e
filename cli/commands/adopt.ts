import { createInterface } from "node:readline/promises";
import type { Command } from "commander";
import { requestRound } from "../../formats/hudi/catalog/tables.js";
import { requestInspection } from "../../formats/lakesoul/catalog/changes.js";
import { readLake } from "../../lake/database/lake.js";
import { adopt, type InheritedWork, readInheritedWork, readOriginalName } from "../../lake/database/ownership.js";
import { PermanentError } from "../../util/errors.js";
import { counted } from "../../util/units.js";
import type { Session } from "../../workers/session.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { withLake } from "../lake.js";
import { reportCommand } from "../options.js";
import { emit } from "../output.js";

interface Options extends CommonOptions {
  dryRun?: boolean;
  yes?: boolean;
}

function describeDanger(original = "another"): string {
  return (
    `This database is a copy or a logical restore of ${JSON.stringify(original)}. Once it is adopted, Dredge compacts its tables, and ` +
    "deletes every file that its own versions no longer name. If the original is still in use and names the same files, " +
    "the original loses its data. Adopt only if the original is gone for good, or if every path here leads to a copy of the files."
  );
}

function describeWork({ outputs, queuedFiles, savedPlans }: InheritedWork): string {
  return `${counted(outputs, "uncommitted output")}, ${counted(queuedFiles, "queued deletion")} and ${counted(savedPlans, "saved plan")}`;
}

async function confirm(danger: string): Promise<void> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await terminal.question(`${danger}\nAdopt it? [y/N] `).finally(() => terminal.close());
  if (!/^y(es)?$/i.test(answer.trim())) throw new PermanentError("Nothing was changed.");
}

async function adoptDatabase({ deps: { postgres }, hasLakeSoul }: Session, options: Options): Promise<void> {
  const { dryRun = false } = options;
  if (!(await readLake(postgres, "")).isCopy) {
    return emit(options, { dryRun, isCopy: false, adopted: false }, () => [
      "This database owns its files already, so nothing was changed.",
    ]);
  }
  const danger = describeDanger(await readOriginalName(postgres));
  const asks = !dryRun && !options.yes && process.stdin.isTTY;
  if (asks) await confirm(danger);
  const dropped = (dryRun ? undefined : await adopt(postgres, hasLakeSoul)) ?? (await readInheritedWork(postgres));
  if (!dryRun) await Promise.all([requestInspection(postgres), requestRound(postgres)]);
  emit(options, { dryRun, isCopy: dryRun, adopted: !dryRun, danger, dropped }, () => [
    ...(asks ? [] : [danger]),
    dryRun
      ? `Adopting it would forget what the original had in flight, and leave those files alone: ${describeWork(dropped)}.`
      : `Adopted. Dredge has forgotten what the original had in flight, and leaves those files alone: ${describeWork(dropped)}.`,
  ]);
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
      withLake(options, options.dryRun ? "reads" : "writes", (session) => adoptDatabase(session, options)),
    );
}
