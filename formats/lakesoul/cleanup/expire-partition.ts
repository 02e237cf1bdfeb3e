/**
 * `partition.ttl` takes a partition's version rows out of LakeSoul's table. An empty version in their place would make
 * a table without a key unreadable. The rows wait in `dredge`, and keep their files, until the grace has passed.
 */
import { notPaused } from "../catalog/compactions.js";
import type { Verdict } from "../catalog/guard.js";
import { lockPartition } from "../catalog/partition-state.js";
import type { Proposal } from "../catalog/proposal.js";
import { basisOf, isAt } from "../catalog/snapshots.js";
import { tableSettingsUnchanged } from "../../../lake/database/table-settings.js";
import { propertiesUnchanged } from "../catalog/tables.js";
import { formatDuration, formatTime, sum } from "../../../util/units.js";
import type { Look } from "../discovery/inspect.js";
import type { Control, Parts } from "../../dependencies.js";
import type { TableContext } from "../table-context.js";

function entryOf({ settings }: TableContext, { head, notes, layout, retention }: Look): Proposal["entry"] {
  // Dredge 0.1 expired it, and said so then.
  if (head?.version === notes.emptied_version) return undefined;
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

/** Only if the newest version and the table's settings are still those that the look saw, and no version has been pinned. */
export async function expirePartition(
  { guard, names }: Parts,
  context: TableContext,
  look: Look,
  { signal, yields }: Control,
): Promise<Verdict> {
  const { table, lake } = context;
  const { key } = look;
  const basis = basisOf(look.head!);
  const proposal: Proposal = {
    action: "take-out",
    snapshot: [],
    entry: entryOf(context, look),
    steps: [
      lockPartition(key),
      notPaused(key),
      propertiesUnchanged(table),
      tableSettingsUnchanged(table.id, lake.tableSettings.get(table.id) ?? []),
    ],
  };
  await names.include(key);
  return guard.change(key, (moment) => (isAt(moment, basis) ? proposal : "The partition was written meanwhile."), {
    signal,
    yields,
  });
}
