import { UNPARTITIONED } from "../../../policy/address.js";
import { inParallel } from "../../../util/concurrency.js";
import type { Report } from "../../../util/report.js";
import { counted, formatSize } from "../../../util/units.js";
import type { Targets } from "../../format.js";
import { type CleanTablesRequest, timeOf } from "../../requests.js";
import type { Session } from "../../session.js";
import type { LakeTable } from "../catalog/tables.js";
import type { KeptFile } from "../cleanup/delete.js";
import { cleanTable, type PartitionCleanup, type TableCleanup } from "./clean-table.js";
import { contextsFor } from "./select.js";

function describePartition(
  dryRun: boolean,
  { partition, cutoff, emptied, versions, files, bytes, skipped, nextAt }: PartitionCleanup,
): string {
  const first = versions[0];
  const last = versions.at(-1);
  const facts = [
    skipped && `skipped. ${skipped}`,
    cutoff && `cut-off ${cutoff}`,
    emptied &&
      (dryRun
        ? "partition.ttl would expire it"
        : 'expired by partition.ttl ("dredge restore" undoes that during the grace)'),
    versions.length && `${counted(versions.length, "version")} (${first === last ? first : `${first} to ${last}`})`,
    files && `${counted(files, "file")}, ${formatSize(bytes)}`,
    nextAt && `nothing due before ${nextAt}`,
  ];
  return `  ${partition === UNPARTITIONED ? "(whole table)" : partition}: ${facts.filter(Boolean).join("; ") || "nothing due"}`;
}

function describeKept(kept: KeptFile[]): string[] {
  const lines = kept.slice(0, 5).map(({ path, reason }) => `    kept ${path}: ${reason}`);
  return kept.length > 5 ? [...lines, `    … and ${kept.length - 5} more kept; --json lists them all`] : lines;
}

function describe(
  dryRun: boolean,
  { table, versions, files, bytes, partitions, orphans, skipped, note }: TableCleanup,
): string[] {
  if (skipped) return [`${table}: skipped. ${skipped}`];
  const verbs = dryRun ? ["would expire", "delete"] : ["expired", "deleted"];
  const isBusy = (cleanup: PartitionCleanup): boolean =>
    cleanup.emptied ||
    cleanup.versions.length + cleanup.files + cleanup.kept.length > 0 ||
    cleanup.skipped !== undefined;
  return [
    `${table}: ${verbs[0]} ${counted(versions, "version")} and ${verbs[1]} ${counted(files, "file")} (${formatSize(bytes)})`,
    ...(note ? [`  ${note}`] : []),
    ...partitions
      .filter((cleanup) => isBusy(cleanup) || partitions.length <= 20)
      .flatMap((cleanup) => [
        describePartition(dryRun, cleanup),
        ...(cleanup.paths ?? []).slice(0, 5).map((path) => `    ${path}`),
        ...((cleanup.paths?.length ?? 0) > 5 ? ["    … --json lists them all"] : []),
        ...describeKept(cleanup.kept),
      ]),
    ...(orphans ? [`  orphans: ${counted(orphans.files, "file")}, ${formatSize(orphans.bytes)}`] : []),
    ...(dryRun ? (orphans?.paths ?? []).map((path) => `    ${path}`) : []),
    ...describeKept(orphans?.kept ?? []),
  ];
}

export async function cleanTables(
  session: Session,
  targets: Targets<LakeTable>,
  { orphans, dryRun = false, at = { ahead: 0 } }: CleanTablesRequest,
): Promise<Report<TableCleanup[]>> {
  const tables = await inParallel(await contextsFor(session, targets), 1, (context) =>
    cleanTable(session, context, { orphans, dryRunAt: dryRun ? timeOf(at, context.lake.now) : undefined }),
  );
  return {
    data: tables,
    summary: tables.flatMap((table) => describe(dryRun, table)),
    problems: tables.flatMap(({ table, problem }) => (problem ? `${table}: ${problem}` : [])),
  };
}
