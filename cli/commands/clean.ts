import type { Command } from "commander";
import { tendHudi } from "../../formats/hudi/requests/run.js";
import type { KeptFile } from "../../formats/lakesoul/cleanup/delete.js";
import { tidyUp } from "../../formats/lakesoul/cleanup/tidy.js";
import { cleanTable, type PartitionCleanup, type TableCleanup } from "../../formats/lakesoul/requests/clean.js";
import { markKnown } from "../../lake/database/lake.js";
import { UsageError } from "../../util/errors.js";
import { counted, formatSize } from "../../util/units.js";
import type { Session } from "../../workers/session.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { RETAIN_FLAGS, SCOPE_FLAGS } from "../../workers/settings/flags.js";
import { tablesNamed, typosInScope, withLake } from "../lake.js";
import { addFlags, aTime, reportCommand, type When } from "../options.js";
import { complain, emit, isoTime } from "../output.js";

interface Options extends CommonOptions {
  orphans?: boolean;
  dryRun?: boolean;
  at?: When;
}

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
  return `  ${partition === "-5" ? "(whole table)" : partition}: ${facts.filter(Boolean).join("; ") || "nothing due"}`;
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

async function clean(session: Session, name: string | undefined, options: Options): Promise<void> {
  const { orphans, dryRun = false, at = (now) => now } = options;
  if (!dryRun) await markKnown(session.deps.postgres);
  const hudi = await tendHudi("clean", session, name, options);
  const tables: TableCleanup[] = [];
  let dryRunAt;
  for (const context of hudi.isAll ? [] : await tablesNamed(session, name)) {
    dryRunAt = dryRun ? at(context.lake.now) : undefined;
    tables.push(await cleanTable(session, context, { orphans, dryRunAt }));
  }
  if (!dryRun) await tidyUp(session.deps);
  const failed = complain([
    ...tables.map(({ table, problem }) => problem && `${table}: ${problem}`),
    ...hudi.faults,
    ...(await typosInScope(session)),
  ]);
  const lines = (): string[] =>
    tables.length + hudi.tables.length
      ? tables.flatMap((table) => describe(dryRun, table)).concat(hudi.lines)
      : ["The lake has no tables."];
  emit(options, { dryRun, at: isoTime(dryRunAt), tables: [...tables, ...hudi.tables] }, lines, failed);
}

export function addClean(program: Command): void {
  const command = reportCommand(
    program,
    "clean [table]",
    "expire old versions and partitions now, and delete their files",
    "dredge clean --dry-run",
    "dredge clean orders --retain 7d",
    "dredge clean orders --dry-run --at +30d --conf partition.ttl=90",
  )
    .option("--orphans", "also delete files that no commit knows, if they are 3 days old (dredge.clean.orphans.age)")
    .option("--dry-run", "show each cut-off and what would go, and change nothing")
    .option("--at <time>", "with --dry-run: as if it were this time, such as 2027-01-31 (UTC) or +7d", aTime);
  addFlags(command, [...RETAIN_FLAGS, ...SCOPE_FLAGS]).action((name: string | undefined, options: Options) => {
    if (options.at && !options.dryRun) throw new UsageError("--at only rehearses, so it needs --dry-run.");
    return withLake(options, options.dryRun ? "reads" : "writes", (session) => clean(session, name, options));
  });
}
