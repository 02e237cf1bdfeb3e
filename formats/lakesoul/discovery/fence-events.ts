/** The fence acts in writers' transactions, and a client may show no more than "failed to commit". So the log says it. */
import type { PartitionKey } from "../../../lake/database/database.js";
import { recordRefusals, takeLostMerges } from "../catalog/fence-events.js";
import { labelOf, tableById } from "../catalog/tables.js";
import type { Parts } from "../../dependencies.js";

export async function reportFenceEvents({ pool, log, count }: Parts): Promise<void> {
  const placeOf = async ({ tableId, partition }: Partial<PartitionKey>): Promise<object> => {
    const table = tableId === undefined ? undefined : await tableById(pool, tableId);
    return { table: table && labelOf(table), partition };
  };
  for (const key of await takeLostMerges(pool)) {
    count("lostMerges");
    log.info(await placeOf(key), "the fence undid a compaction, so that a writer could commit");
  }
  for (const refusal of await recordRefusals(pool)) {
    count("refusals");
    log.warn({ ...(await placeOf(refusal)), reason: refusal.cause }, "a writer's commit met the fence");
  }
}
