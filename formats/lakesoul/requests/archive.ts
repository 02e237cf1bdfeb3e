import { isFault } from "../../../policy/blockers.js";
import { inParallel } from "../../../util/concurrency.js";
import type { Report } from "../../../util/report.js";
import { counted } from "../../../util/units.js";
import type { Targets } from "../../format.js";
import type { Session } from "../../session.js";
import type { LakeTable } from "../catalog/tables.js";
import { partitionsWithTimeline } from "../catalog/timeline.js";
import { packTimeline } from "../cleanup/clean.js";
import type { TableContext } from "../table-context.js";
import { contextsFor } from "./select.js";

export interface TableArchive {
  table: string;
  /** Expired versions that were packed. */
  archived: number;
  problem?: string;
}

export async function archiveTable({ deps }: Session, context: TableContext): Promise<TableArchive> {
  const { table, label, blocked } = context;
  if (isFault(blocked.cleanup)) return { table: label, archived: 0, problem: blocked.cleanup!.message };
  let archived = 0;
  for (const partition of await partitionsWithTimeline(deps.postgres, table.id)) {
    archived += await packTimeline(deps, context, { tableId: table.id, partition });
  }
  return { table: label, archived };
}

export async function archiveTables(session: Session, targets: Targets<LakeTable>): Promise<Report<TableArchive[]>> {
  const tables = await inParallel(await contextsFor(session, targets), 1, (context) => archiveTable(session, context));
  return {
    data: tables,
    summary: tables.map(({ table, archived }) => `${table}: packed ${counted(archived, "expired version")}`),
    problems: tables.flatMap(({ table, problem }) => (problem ? `${table}: ${problem}` : [])),
  };
}
