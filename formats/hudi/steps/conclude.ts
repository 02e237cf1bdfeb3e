import { parkedFor } from "../../../policy/next-step.js";
import { hudiTableById, recordRound } from "../catalog/tables.js";
import type { HudiDependencies } from "../dependencies.js";

/** Ends a round. One with a problem parks the table, for longer each time. */
export async function concludeRound(
  { postgres, log, count }: HudiDependencies,
  tableId: string,
  reason?: string,
): Promise<void> {
  const table = await hudiTableById(postgres, tableId);
  if (!table) return;
  await recordRound(
    postgres,
    tableId,
    reason === undefined ? undefined : { reason, rest: parkedFor(table.parkedCount + 1) },
  );
  if (reason === undefined) return;
  count("failures");
  log.warn({ table: table.name, reason }, "parked");
}
