import { isPaused } from "../../../lake/database/pauses.js";
import { inParallel } from "../../../util/concurrency.js";
import { messageOf, PermanentError } from "../../../util/errors.js";
import type { Block, Report } from "../../../util/report.js";
import { counted, formatSize, sum } from "../../../util/units.js";
import type { Targets, Unfound } from "../../format.js";
import type { MaintainRequest } from "../../requests.js";
import type { Session } from "../../session.js";
import type { LakeTable } from "../catalog/tables.js";
import type { Compaction } from "../compaction/request.js";
import { loadContext, type TableContext } from "../table-context.js";
import { archiveTable } from "./archive.js";
import { cleanTable } from "./clean-table.js";
import { Compactor, describeCompactions, planTable } from "./compactor.js";
import { contextFor, contextsFor, partitionsNamed } from "./select.js";

interface Maintained {
  table: string;
  compactions: Compaction[];
  expiredVersions: number;
  deletedFiles: number;
  deletedBytes: number;
  archived: number;
  skipped?: string;
  problems: string[];
}

function nothingMaintained(table: string): Maintained {
  return { table, compactions: [], expiredVersions: 0, deletedFiles: 0, deletedBytes: 0, archived: 0, problems: [] };
}

async function maintainTable(
  session: Session,
  compactor: Compactor,
  context: TableContext,
  full?: boolean,
): Promise<Maintained> {
  const { postgres } = session.deps;
  const { id } = context.table;
  const report: Maintained = { ...nothingMaintained(context.label), skipped: context.blocked.all?.message };
  const step = async (work: () => Promise<string | undefined>): Promise<void> => {
    const problem = await work().catch(messageOf);
    if (problem && !report.problems.includes(problem)) report.problems.push(problem);
  };
  if (report.skipped) return report;

  await step(async () => {
    const request = { full, conf: session.conf };
    const planned = await planTable(session, context, await partitionsNamed(session, context), request);
    await compactor.run(context, planned, request);
    report.compactions = planned.flatMap(({ compactions }) => compactions);
    for (const { partition, problem } of planned) {
      if (problem && !(await isPaused(postgres, { tableId: id, partition }))) return problem;
      if (problem) report.skipped = problem;
    }
    return undefined;
  });
  await step(async () => {
    // Read again, so that the cleanup's clock is past the compaction.
    const fresh = await loadContext(postgres, session.deps.layers, id, session.conf);
    if (!fresh) return undefined;
    const cleanup = await cleanTable(session, fresh, {});
    Object.assign(report, {
      expiredVersions: cleanup.versions,
      deletedFiles: cleanup.files,
      deletedBytes: cleanup.bytes,
    });
    report.archived = sum(cleanup.partitions, ({ archived }) => archived);
    return cleanup.problem;
  });
  await step(async () => {
    const { archived, problem } = await archiveTable(session, context);
    report.archived += archived;
    return problem;
  });
  return report;
}

function describe(tables: Maintained[]): Block[] {
  const rows = tables.map(
    ({ table, compactions, expiredVersions, deletedFiles, deletedBytes, archived, skipped, problems }) => [
      table,
      problems.length ? "FAILED" : skipped ? "skipped" : "ok",
      compactions.length ? describeCompactions(compactions) : "-",
      expiredVersions + deletedFiles
        ? `${counted(expiredVersions, "version")}, ${counted(deletedFiles, "file")} (${formatSize(deletedBytes)})`
        : "-",
      archived ? counted(archived, "version") : "-",
      skipped ?? "",
    ],
  );
  return tables.length ? [{ rows: [["TABLE", "RESULT", "COMPACTED", "CLEANED", "ARCHIVED"], ...rows] }] : [];
}

function failed(table: string, problem: string): Maintained {
  return { ...nothingMaintained(table), problems: [problem] };
}

async function contextsOrFailures(
  session: Session,
  targets: Targets<LakeTable>,
): Promise<(TableContext | Maintained)[]> {
  if (targets === "all")
    return (await contextsFor(session, targets)).filter(({ blocked }) => blocked.service?.kind !== "outOfScope");
  return inParallel(targets, 1, (table) =>
    contextFor(session, table).catch((error: unknown) => {
      if (!(error instanceof PermanentError)) throw error;
      return failed(table.label, error.message);
    }),
  );
}

export async function maintainTables(
  session: Session,
  targets: Targets<LakeTable>,
  { full }: MaintainRequest,
  unfound: Unfound[],
): Promise<Report<Maintained[]>> {
  const contexts = await contextsOrFailures(session, targets);
  for (const { name, problem, position } of unfound) contexts.splice(position, 0, failed(name, problem));
  const compactor = new Compactor(
    session,
    contexts.flatMap((each) => ("settings" in each ? each.settings.values.pool : [])),
  );
  const tables = await inParallel(contexts, 1, async (each) =>
    "settings" in each ? maintainTable(session, compactor, each, full) : each,
  ).finally(() => compactor.close());
  const problems = tables.flatMap(({ table, problems }) => problems.map((problem) => `${table}: ${problem}`));
  return { data: tables, summary: describe(tables), problems };
}
