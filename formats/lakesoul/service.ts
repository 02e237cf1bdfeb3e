/** The small steps of a partition's workflow. */
import type { PartitionKey } from "../../lake/database/database.js";
import { pause, resume } from "../../lake/database/pauses.js";
import type { PartitionAddress, PartitionName } from "../../policy/address.js";
import { PermanentError } from "../../util/errors.js";
import type { Control, Dependencies } from "../dependencies.js";
import { tableNotFound } from "../table.js";
import { requestInspection } from "./catalog/changes.js";
import { retryAtOnce } from "./catalog/partition-state.js";
import { findTable, listTables, tableById } from "./catalog/tables.js";
import { park } from "./compaction/commit.js";
import { type Assessment, assessPartition } from "./compaction/plan.js";
import { sealIfDue } from "./compaction/seal.js";
import { addressOf } from "./discovery/find-work.js";

export async function locatePartition(
  { postgres }: Dependencies,
  { table, partition }: PartitionName,
): Promise<PartitionAddress> {
  const found = await findTable(postgres, table);
  if (!found) throw tableNotFound(table, await listTables(postgres));
  return addressOf(found, partition);
}

/**
 * This is retried for ever, so a lasting failure must come on show: with `parksOnFailure`, the partition is parked with
 * the reason. While the database is away, that fails too.
 */
export async function sealAndAssess(
  deps: Dependencies,
  key: PartitionKey,
  control: Control,
  parksOnFailure: boolean,
): Promise<Assessment> {
  try {
    await sealIfDue(deps, key, control);
    return await assessPartition(deps, key);
  } catch (error) {
    if (!(parksOnFailure || error instanceof PermanentError) || control.signal?.aborted) throw error;
    // The database may have come back just now.
    const assessment = await assessPartition(deps, key).catch(() => assessPartition(deps, key, error));
    const table = (await tableById(deps.postgres, key.tableId))?.label;
    if (assessment.state === "parked")
      deps.log.error({ table, partition: key.partition, reason: assessment.why }, "parked");
    return assessment;
  }
}

export async function parkUnlessDropped(deps: Dependencies, key: PartitionKey, reason: string): Promise<void> {
  const table = await tableById(deps.postgres, key.tableId);
  if (table) await park(deps, key, table.label, reason);
}

export async function setPartitionPaused(
  { postgres }: Dependencies,
  key: PartitionKey,
  paused: boolean,
): Promise<void> {
  if (paused) return void (await pause(postgres, key));
  await resume(postgres, key);
  await retryAtOnce(postgres, key.tableId);
  await requestInspection(postgres, key.tableId);
}
