import type { Session } from "../formats/session.js";
import { readLake } from "../lake/database/lake.js";
import { adopt, type InheritedWork, readInheritedWork, readOriginalName } from "../lake/database/ownership.js";
import type { Report } from "../util/report.js";
import { counted } from "../util/units.js";
import { wakeAll } from "./tables.js";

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

export interface Adoption {
  dryRun: boolean;
  isCopy: boolean;
  adopted: boolean;
  danger?: string;
  dropped?: InheritedWork;
}

/** Says that this database, a copy or a restore, now owns the files that it names. */
export async function adoptDatabase(
  session: Session,
  { dryRun = false }: { dryRun?: boolean } = {},
): Promise<Report<Adoption>> {
  const { postgres } = session.deps;
  if (!(await readLake(postgres, "")).isCopy) {
    const summary = ["This database owns its files already, so nothing was changed."];
    return { data: { dryRun, isCopy: false, adopted: false }, summary };
  }
  const danger = describeDanger(await readOriginalName(postgres));
  const dropped =
    (dryRun ? undefined : await adopt(postgres, session.hasLakeSoul)) ?? (await readInheritedWork(postgres));
  if (!dryRun) await wakeAll(session);
  const outcome = dryRun
    ? `Adopting it would forget what the original had in flight, and leave those files alone: ${describeWork(dropped)}.`
    : `Adopted. Dredge has forgotten what the original had in flight, and leaves those files alone: ${describeWork(dropped)}.`;
  return { data: { dryRun, isCopy: dryRun, adopted: !dryRun, danger, dropped }, summary: [danger, outcome] };
}
