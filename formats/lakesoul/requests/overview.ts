/** `status` for a large lake: totals from the stored partition states, and a fresh inspection of only the partitions that matter most. */
import { detectFeatures } from "../../../lake/database/features.js";
import { placeOf } from "../../../policy/address.js";
import { groupBy } from "../../../util/collections.js";
import type { Block } from "../../../util/report.js";
import { counted, formatSize, sum } from "../../../util/units.js";
import type { Session } from "../../session.js";
import { longestSnapshots } from "../catalog/changes.js";
import {
  countTables,
  countUnscannedTables,
  notablePartitions,
  type StateTotal,
  totalsByState,
} from "../catalog/overview.js";
import { loadContext } from "../table-context.js";
import { describePartitions } from "./partition-grid.js";
import { type PartitionView, viewPartitions } from "./partition-view.js";

type PlacedView = PartitionView & { table: string };

export interface Overview {
  tables: number;
  /** Their partitions are missing from `states`. */
  unscannedTables: number;
  states: StateTotal[];
  /** Those that need attention, then those with the most files. */
  partitions: PlacedView[];
}

function needsAttention({ state, overdue, troubled }: PartitionView): boolean {
  return overdue || state === "parked" || troubled.cleanup;
}

export async function readOverview(session: Session, limit: number, tableId?: string): Promise<Overview> {
  const { postgres, layers } = session.deps;
  const features = await detectFeatures(postgres);
  const tables = tableId === undefined ? await countTables(postgres) : 1;
  const unscannedTables = await countUnscannedTables(postgres, features, tableId);
  const [states, notable, longest] = await Promise.all([
    totalsByState(postgres, features, tableId),
    notablePartitions(postgres, features, limit, tableId),
    unscannedTables ? longestSnapshots(postgres, limit, tableId) : [],
  ]);

  const views: PlacedView[] = [];
  for (const [id, keys] of groupBy([...notable, ...longest], (key) => key.tableId)) {
    const context = await loadContext(postgres, layers, id, session.conf);
    if (!context) continue;
    const partitions = [...new Set(keys.map(({ partition }) => partition))];
    for await (const [view] of viewPartitions(session, context, partitions))
      views.push({ ...view, table: context.label });
  }
  views.sort((a, b) => Number(needsAttention(b)) - Number(needsAttention(a)) || b.files - a.files);
  return { tables, unscannedTables, states, partitions: views.slice(0, limit) };
}

export function describeOverview({ tables, unscannedTables, states, partitions }: Overview): Block[] {
  const total = (field: "partitions" | "files" | "bytes"): number => sum(states, (state) => state[field]);
  const listed = (title: string, views: PlacedView[]): Block[] =>
    views.length ? ["", title, ...describePartitions(views, ({ table, partition }) => placeOf(table, partition))] : [];
  const byState = states.map((state) => `${state.partitions} ${state.state}`).join(", ");
  return [
    `${counted(tables, "table")}: ${counted(total("partitions"), "partition")}, ${counted(total("files"), "file")}, ${formatSize(total("bytes"))} live`,
    ...(byState ? [`  As the service last saw them: ${byState}.`] : []),
    ...(unscannedTables
      ? [`  That leaves out ${counted(unscannedTables, "table")} that "dredge run" has yet to scan.`]
      : []),
    ...listed("Need attention", partitions.filter(needsAttention)),
    ...listed(
      "Gain most from a compaction",
      partitions.filter((view) => !needsAttention(view)),
    ),
    "",
    '--limit lists more, "dredge status TABLE" one table, and --all every partition.',
  ];
}
