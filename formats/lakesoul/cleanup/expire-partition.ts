/**
 * `partition.ttl` takes a partition's version rows out of LakeSoul's table. An empty version in their place would make
 * a table without a key unreadable. The rows wait in `dredge`, and keep their files, until the grace has passed.
 */
import { tableSettingsUnchanged } from "../../../lake/database/table-settings.js";
import { formatDuration, formatTime, sum } from "../../../util/units.js";
import type { Control, Dependencies } from "../../dependencies.js";
import { notPaused } from "../catalog/compactions.js";
import type { Verdict } from "../catalog/guard.js";
import { lockPartition } from "../catalog/partition-state.js";
import type { Proposal } from "../catalog/proposal.js";
import { basisOf, isAt } from "../catalog/snapshots.js";
import { propertiesUnchanged } from "../catalog/tables.js";
import type { Inspection } from "../discovery/inspect.js";
import type { TableContext } from "../table-context.js";

function entryOf(
  { settings }: TableContext,
  { head, partitionState, layout, retention }: Inspection,
): Proposal["entry"] {
  // Dredge 0.1 expired it, and said so then.
  if (head?.version === partitionState.emptied_version) return undefined;
  const ttl = settings.values.partitionTtl!;
  const live = [...layout.buckets.values()].flat();
  return {
    kind: "partition-expiry",
    details: {
      cause: `last written at ${formatTime(retention.emptyAt! - ttl)}, and partition.ttl is ${formatDuration(ttl)}`,
      filesIn: live.length,
      bytesIn: sum(live, ({ size }) => size),
    },
  };
}

/** Only if the newest version and the table's settings are still those that the inspection saw, and no version has been pinned. */
export async function expirePartition(
  { guard, names }: Dependencies,
  context: TableContext,
  inspection: Inspection,
  { signal, yields }: Control,
): Promise<Verdict> {
  const { table, lake } = context;
  const { key } = inspection;
  const basis = basisOf(inspection.head!);
  const proposal: Proposal = {
    action: "take-out",
    snapshot: [],
    entry: entryOf(context, inspection),
    steps: [
      lockPartition(key),
      notPaused(key),
      propertiesUnchanged(table),
      tableSettingsUnchanged(table.id, lake.tableSettings.get(table.id) ?? []),
    ],
  };
  await names.include(key);
  return guard.change(
    key,
    (observed) => (isAt(observed, basis) ? proposal : { refused: "The partition was written meanwhile." }),
    {
      signal,
      yields,
    },
  );
}
