/** Cleaning and archiving one table on request: what `clean`, `archive` and `maintain` share. */
import { nudge } from "../catalog/changes.js";
import { partitionsWithDiscards } from "../catalog/discards.js";
import { writeNotes } from "../catalog/partition-state.js";
import { partitionsWithTimeline } from "../catalog/timeline.js";
import { cleanPartition, type CleanReport, packTimeline } from "../cleanup/clean.js";
import { rehearseCleanup } from "../cleanup/dry-run.js";
import { cutoffOf } from "../cleanup/select-doomed.js";
import { deleteLeftovers } from "../cleanup/delete-leftovers.js";
import { type OrphanReport, deleteOrphans } from "../cleanup/delete-orphans.js";
import { messageOf } from "../../../util/errors.js";
import type { TableContext } from "../table-context.js";
import type { Look } from "../discovery/inspect.js";
import type { Session } from "../../../workers/session.js";
import { formatTime, sum } from "../../../util/units.js";
import { partitionsNamed, lookAtAll } from "../../../cli/lake.js";
import { isoTime } from "../../../cli/output.js";
import { withProgress } from "../../../cli/progress.js";

export interface PartitionCleanup extends Omit<CleanReport, "cutoff"> {
  cutoff?: string;
  /** When more will be due. */
  nextAt?: string;
  /** In a rehearsal, the files that would go. */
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
  /** Only rehearse, for this time. */
  rehearseAt?: number;
}

async function cleanOne(
  session: Session,
  context: TableContext,
  look: Look,
  hasOldDiscards: boolean,
  rehearseAt?: number,
): Promise<PartitionCleanup> {
  const { parts, conf } = session;
  const { key, notes, leftoversAt = Infinity } = look;
  const at = rehearseAt ?? context.lake.now;
  const dueAt = look.cleanupDueAt ?? Infinity;
  const cutoff = isoTime(cutoffOf(look, at));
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
  if (notes.paused) return { ...untouched, skipped: `Someone paused ${notes.paused}.` };
  if (look.damage ?? look.hasFailed) return { ...untouched, problem: look.damage ?? look.broken };
  try {
    if (rehearseAt === undefined && leftoversAt <= at) await deleteLeftovers(parts, key);
    if (dueAt > at && !hasOldDiscards) return { ...untouched, nextAt: isoTime(dueAt) };
    if (rehearseAt !== undefined) return { ...(await rehearseCleanup(parts, context, look, at)), cutoff };
    const { report } = await cleanPartition(parts, context, look, { conf }, {});
    return { ...report, cutoff };
  } catch (error) {
    const problem = messageOf(error);
    // So that `status` and the metrics show it too, where only cron cleans.
    if (rehearseAt === undefined) await writeNotes(parts.pool, key, { clean_problem: problem }).catch(() => undefined);
    return { ...untouched, problem };
  }
}

export async function cleanTable(
  session: Session,
  context: TableContext,
  { orphans, rehearseAt }: CleanRequest,
): Promise<TableCleanup> {
  const { pool } = session.parts;
  const { table, label, lake, uncleanable } = context;
  const report: TableCleanup = { table: label, versions: 0, files: 0, bytes: 0, partitions: [] };
  if (uncleanable) return { ...report, [uncleanable.fault ? "problem" : "skipped"]: uncleanable.reason };

  const at = rehearseAt ?? lake.now;
  const names = await partitionsNamed(session, context, undefined, true);
  let withDiscards: Set<string> | undefined;
  await withProgress(`partitions of ${label} cleaned`, names.length, async (advance) => {
    for await (const look of lookAtAll(session, context, names)) {
      const cutoff = lake.features.discards ? cutoffOf(look, at) : undefined;
      withDiscards ??= new Set(cutoff === undefined ? [] : await partitionsWithDiscards(pool, table.path, cutoff));
      const startsAt = look.retention.window?.startsAt ?? 0;
      if (startsAt > at)
        report.note = `The default window deletes nothing before ${formatTime(startsAt)}, 3 days after Dredge first ran here. --retain sets one now.`;
      report.partitions.push(await cleanOne(session, context, look, withDiscards.has(look.key.partition), rehearseAt));
      advance();
    }
  });

  const { partitions } = report;
  // What is left, such as the grace after partition.ttl, is then the service's to finish.
  if (rehearseAt === undefined && partitions.some(({ problem, emptied }) => problem ?? emptied))
    await nudge(pool, table.id);
  if (orphans) {
    report.orphans = await deleteOrphans(session.parts, context, rehearseAt).catch((error: unknown) => ({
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

export interface TableArchive {
  table: string;
  /** Expired versions that were packed. */
  archived: number;
  problem?: string;
}

export async function archiveTable({ parts }: Session, context: TableContext): Promise<TableArchive> {
  const { table, label, uncleanable } = context;
  if (uncleanable?.fault) return { table: label, archived: 0, problem: uncleanable.reason };
  let archived = 0;
  for (const partition of await partitionsWithTimeline(parts.pool, table.id)) {
    archived += await packTimeline(parts, context, { tableId: table.id, partition });
  }
  return { table: label, archived };
}
