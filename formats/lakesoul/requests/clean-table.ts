/** Cleaning one table on request: what `clean` and `maintain` share. */
import { isFault } from "../../../policy/blockers.js";
import { messageOf } from "../../../util/errors.js";
import { formatTime, isoTime, sum } from "../../../util/units.js";
import type { Session } from "../../session.js";
import { requestInspection } from "../catalog/changes.js";
import { partitionsWithDiscards } from "../catalog/discards.js";
import { updatePartitionState } from "../catalog/partition-state.js";
import { cleanPartition, type CleanReport } from "../cleanup/clean.js";
import { deleteLeftovers } from "../cleanup/delete-leftovers.js";
import { deleteOrphans, type OrphanReport } from "../cleanup/delete-orphans.js";
import { previewCleanup } from "../cleanup/dry-run.js";
import { cutoffOf } from "../cleanup/select-doomed.js";
import type { Inspection } from "../discovery/inspect.js";
import type { TableContext } from "../table-context.js";
import { inspectEach, partitionsNamed } from "./select.js";

export interface PartitionCleanup extends Omit<CleanReport, "cutoff"> {
  cutoff?: string;
  /** When more will be due. */
  nextAt?: string;
  /** In a dry run, the files that would go. */
  paths?: string[];
}

export interface TableCleanup {
  table: string;
  versions: number;
  files: number;
  bytes: number;
  partitions: PartitionCleanup[];
  orphans?: OrphanReport;
  skipped?: string;
  note?: string;
  problem?: string;
}

export interface CleanRequest {
  orphans?: boolean;
  /** Makes it a dry run, as of this time. */
  dryRunAt?: number;
}

async function cleanOne(
  session: Session,
  context: TableContext,
  inspection: Inspection,
  hasOldDiscards: boolean,
  dryRunAt?: number,
): Promise<PartitionCleanup> {
  const { deps, conf } = session;
  const { key, partitionState, leftoversAt = Infinity } = inspection;
  const at = dryRunAt ?? context.lake.now;
  const dueAt = inspection.cleanupDueAt ?? Infinity;
  const cutoff = isoTime(cutoffOf(inspection, at));
  const untouched = {
    partition: key.partition,
    cutoff,
    emptied: false,
    versions: [],
    files: 0,
    bytes: 0,
    kept: [],
    archived: 0,
  };
  if (partitionState.paused) return { ...untouched, skipped: `Someone paused ${partitionState.paused}.` };
  const fault = inspection.blocker?.kind === "unreadable" ? inspection.blocker.message : inspection.damage;
  if (fault) return { ...untouched, problem: fault };
  try {
    if (dryRunAt === undefined && leftoversAt <= at) await deleteLeftovers(deps, key);
    if (dueAt > at && !hasOldDiscards) return { ...untouched, nextAt: isoTime(dueAt) };
    if (dryRunAt !== undefined) return { ...(await previewCleanup(deps, context, inspection, at)), cutoff };
    const { report } = await cleanPartition(deps, context, inspection, { conf }, {});
    return { ...report, cutoff };
  } catch (error) {
    const problem = messageOf(error);
    // So that `status` and the metrics show it too, where only cron cleans.
    if (dryRunAt === undefined)
      await updatePartitionState(deps.postgres, key, { clean_problem: problem }).catch(() => undefined);
    return { ...untouched, problem };
  }
}

export async function cleanTable(
  session: Session,
  context: TableContext,
  { orphans, dryRunAt }: CleanRequest,
): Promise<TableCleanup> {
  const { postgres } = session.deps;
  const { table, label, lake, blocked } = context;
  const report: TableCleanup = { table: label, versions: 0, files: 0, bytes: 0, partitions: [] };
  if (blocked.cleanup)
    return { ...report, [isFault(blocked.cleanup) ? "problem" : "skipped"]: blocked.cleanup.message };

  const at = dryRunAt ?? lake.now;
  const names = await partitionsNamed(session, context, undefined, true);
  let withDiscards: Set<string> | undefined;
  await session.track(`partitions of ${label} cleaned`, names.length, async (advance) => {
    for await (const inspection of inspectEach(session, context, names)) {
      const cutoff = lake.features.discards ? cutoffOf(inspection, at) : undefined;
      withDiscards ??= new Set(cutoff === undefined ? [] : await partitionsWithDiscards(postgres, table.path, cutoff));
      const startsAt = inspection.retention.period?.startsAt ?? 0;
      if (startsAt > at)
        report.note = `The default retention period deletes nothing before ${formatTime(startsAt)}, 3 days after Dredge first ran here. --retain sets one now.`;
      report.partitions.push(
        await cleanOne(session, context, inspection, withDiscards.has(inspection.key.partition), dryRunAt),
      );
      advance();
    }
  });

  const { partitions } = report;
  // What is left, such as the grace after partition.ttl, is then the service's to finish.
  if (dryRunAt === undefined && partitions.some(({ problem, emptied }) => problem ?? emptied))
    await requestInspection(postgres, table.id);
  if (orphans) {
    report.orphans = await deleteOrphans(session.deps, context, dryRunAt).catch((error: unknown) => ({
      files: 0,
      bytes: 0,
      paths: [],
      problem: messageOf(error),
    }));
  }
  return {
    ...report,
    versions: sum(partitions, ({ versions }) => versions.length),
    files: sum(partitions, ({ files }) => files) + (report.orphans?.files ?? 0),
    bytes: sum(partitions, ({ bytes }) => bytes) + (report.orphans?.bytes ?? 0),
    problem: partitions.find(({ problem }) => problem)?.problem ?? report.orphans?.problem,
  };
}
