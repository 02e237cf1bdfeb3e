/** Every partition of some tables, as `status` shows them. */
import { UNPARTITIONED } from "../../../policy/address.js";
import { describeOverdue } from "../../../policy/next-step.js";
import type { Block, Report } from "../../../util/report.js";
import { counted, formatSize, sum } from "../../../util/units.js";
import type { Targets } from "../../format.js";
import type { StatusRequest } from "../../requests.js";
import type { Session } from "../../session.js";
import { countTables } from "../catalog/overview.js";
import { hasMorePartitionsThan } from "../catalog/snapshots.js";
import type { LakeTable } from "../catalog/tables.js";
import { describeOverview, type Overview, readOverview } from "./overview.js";
import { describePartitions } from "./partition-grid.js";
import { type PartitionView, viewPartitions, worseFirst } from "./partition-view.js";
import { contextsFor, partitionsNamed } from "./select.js";

export interface TableView {
  table: string;
  path: string;
  files: number;
  bytes: number;
  reclaimableBytes: number;
  overdue: boolean;
  /** Properties that are ignored, since they say otherwise than what was set through Dredge. */
  overruled: string[];
  /** Worst first. */
  partitions: PartitionView[];
}

async function readTables(session: Session, targets: Targets<LakeTable>): Promise<TableView[]> {
  const tables: TableView[] = [];
  for (const context of await contextsFor(session, targets)) {
    const partitions: PartitionView[] = [];
    for await (const [view] of viewPartitions(session, context, await partitionsNamed(session, context)))
      partitions.push(view);
    const total = (field: "files" | "bytes" | "reclaimableBytes"): number => sum(partitions, (view) => view[field]);
    tables.push({
      table: context.label,
      path: context.table.path,
      files: total("files"),
      bytes: total("bytes"),
      reclaimableBytes: total("reclaimableBytes"),
      overruled: context.overruled,
      overdue: partitions.some(({ overdue }) => overdue),
      partitions: partitions.sort(worseFirst),
    });
  }
  return tables.sort(({ partitions: [a] }, { partitions: [b] }) =>
    a && b ? worseFirst(a, b) : Number(!a) - Number(!b),
  );
}

function describeTable(
  { table, files, bytes, reclaimableBytes, overruled, partitions }: TableView,
  most: number,
): Block[] {
  return [
    `${table}: ${counted(partitions.length, "partition")}, ${counted(files, "file")}, ${formatSize(bytes)} live, ${formatSize(reclaimableBytes)} to reclaim`,
    ...overruled.map((notice) => `  ! ${notice}`),
    ...describePartitions(partitions.slice(0, most), ({ partition }) =>
      partition === UNPARTITIONED ? "(whole table)" : partition,
    ),
    ...(partitions.length > most
      ? [`  … and ${partitions.length - most} more that are no worse; --all shows them`]
      : []),
  ];
}

const USUAL_LIMIT = 20;
/** Beyond these, inspecting every partition takes too long or prints too much. Programs read the JSON, and expect all. */
const MOST = { tables: 30, partitions: 2000, partitionsInJson: 200_000 };

async function wantsOverview(
  { deps: { postgres } }: Session,
  request: StatusRequest,
  tableId?: string,
): Promise<boolean> {
  if (request.all ?? request.check) return false;
  if (request.limit !== undefined) return true;
  if (request.forProgram) return hasMorePartitionsThan(postgres, MOST.partitionsInJson, tableId);
  const hasManyTables = tableId === undefined && (await countTables(postgres)) > MOST.tables;
  return hasManyTables || hasMorePartitionsThan(postgres, MOST.partitions, tableId);
}

export async function tableStatus(
  session: Session,
  table: LakeTable | undefined,
  request: StatusRequest,
): Promise<Report<TableView[]> & { overview?: Overview }> {
  if (session.hasLakeSoul && (await wantsOverview(session, request, table?.id))) {
    const overview = await readOverview(session, request.limit ?? USUAL_LIMIT, table?.id);
    return { data: [], overview, summary: describeOverview(overview) };
  }
  const tables = await readTables(session, table ? [table] : "all");
  const uncleaned = tables.flatMap((view) =>
    view.partitions.filter(({ troubled }) => troubled.cleanup).map(({ cleanup }) => `${view.table}: ${cleanup}`),
  );
  const most = request.all ? Infinity : table ? 40 : 5;
  return {
    data: tables,
    summary: tables.flatMap((view, index) => [...(index ? [""] : []), ...describeTable(view, most)]),
    problems: [...uncleaned, ...tables.filter(({ overdue }) => overdue).map((view) => describeOverdue(view.table))],
  };
}
