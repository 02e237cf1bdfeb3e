/** What `dredge doctor` says about Temporal and about this machine. */
import { type Finding, ok, warn } from "../../formats/finding.js";
import type { ServedTable } from "../../formats/format.js";
import { counted, formatSize } from "../../util/units.js";
import type { ProcessSession } from "../process-session.js";
import { checkMachine } from "./machine.js";
import { checkTemporal } from "./temporal.js";

export async function checkProcess(session: ProcessSession, tables: ServedTable[]): Promise<Finding[]> {
  const { slots, memoryBudget, warning } = session.capacity;
  const memory = warning
    ? warn("memory", warning)
    : ok("memory", `A worker here runs ${counted(slots, "merge")} at once, within ${formatSize(memoryBudget)}.`);
  const paths = tables.map(({ path }) => path);
  return [...(await checkTemporal(session, tables)), ...(await checkMachine(session, paths)), memory];
}
