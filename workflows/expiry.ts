/**
 * Run by the Schedule. Each partition's own timer drives its cleanup; this finds what no timer covers: changed TTLs,
 * and partitions that fall due with no workflow running.
 */
import { continueAsNew, setCurrentDetails, workflowInfo } from "@temporalio/workflow";
import type { ExpiryScope } from "../formats/lakesoul/discovery/signal-due.js";
import type { PartitionKey } from "../lake/database/database.js";
import { counted } from "../util/units.js";
import { retryBounded } from "./proxies.js";

export interface ExpiryResult {
  changedTables: number;
  signalled: number;
}

export async function expiryWorkflow(
  scope?: ExpiryScope,
  resumed?: ExpiryResult & { after: PartitionKey },
): Promise<ExpiryResult> {
  scope ??= {};
  let { changedTables = 0, signalled = 0, after } = resumed ?? {};
  for (let more = !resumed; more;) {
    const page = await retryBounded("Notice changed TTLs").reweighChangedTables(scope);
    changedTables += page.tables;
    more = page.more;
  }

  do {
    if (after && workflowInfo().continueAsNewSuggested) {
      return continueAsNew<typeof expiryWorkflow>(scope, { changedTables, signalled, after });
    }
    const page = await retryBounded("Signal the partitions that are due").signalDue(scope, after);
    signalled += page.signalled;
    after = page.next;
    setCurrentDetails(
      `${counted(changedTables, "table")} with new settings; ${counted(signalled, "partition")} signalled.`,
    );
  } while (after);

  await retryBounded("Drop old history").tidyUp();
  return { changedTables, signalled };
}
