import { hudiTableById, noteRound } from "../catalog/tables.js";
import { parkedFor } from "../../../policy/next-step.js";
import type { HudiParts } from "../dependencies.js";

/** Ends a round. One with a problem parks the table, for longer each time. */
export async function concludeRound({ pool, log, count }: HudiParts, tableId: string, reason?: string): Promise<void> {
  const table = await hudiTableById(pool, tableId);
  if (!table) return;
  await noteRound(pool, tableId, reason === undefined ? undefined : { reason, rest: parkedFor(table.parkedCount + 1) });
  if (reason === undefined) return;
  count("failures");
  log.warn({ table: table.name, reason }, "parked");
}
