/** The fence acts in writers' transactions, and a client may show no more than "failed to commit". So the log says it. */
import type { PartitionKey } from "../../../lake/database/database.js";
import type { Dependencies } from "../../dependencies.js";
import { recordRefusals, takeLostMerges } from "../catalog/fence-events.js";
import { labelOf, tableById } from "../catalog/tables.js";

export async function reportFenceEvents({ postgres, log, count }: Dependencies): Promise<void> {
  const placeOf = async ({ tableId, partition }: Partial<PartitionKey>): Promise<object> => {
    const table = tableId === undefined ? undefined : await tableById(postgres, tableId);
    return { table: table && labelOf(table), partition };
  };
  for (const key of await takeLostMerges(postgres)) {
    count("lostMerges");
    log.info(await placeOf(key), "the fence undid a compaction, so that a writer could commit");
  }
  for (const refusal of await recordRefusals(postgres)) {
    count("refusals");
    log.warn({ ...(await placeOf(refusal)), reason: refusal.cause }, "a writer's commit met the fence");
  }
}
