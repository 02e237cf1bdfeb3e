import type { Command } from "commander";
import { maintainHudi } from "../../formats/hudi/requests/run.js";
import { tidyUp } from "../../formats/lakesoul/cleanup/tidy.js";
import type { Compaction } from "../../formats/lakesoul/compaction/commit.js";
import { archiveTable, cleanTable } from "../../formats/lakesoul/requests/clean.js";
import { Compactor, describeCompactions, planTable } from "../../formats/lakesoul/requests/compact.js";
import { loadContext, type TableContext } from "../../formats/lakesoul/table-context.js";
import { markKnown } from "../../lake/database/lake.js";
import { isPaused } from "../../lake/database/pauses.js";
import { messageOf, PermanentError } from "../../util/errors.js";
import { counted, formatSize, sum } from "../../util/units.js";
import type { Session } from "../../workers/session.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { RETAIN_FLAGS, SCOPE_FLAGS, WORKER_FLAGS } from "../../workers/settings/flags.js";
import { partitionsNamed, tableNamed, tablesNamed, typosInScope, withLake } from "../lake.js";
import { addFlags, reportCommand } from "../options.js";
import { columns, complain, emit } from "../output.js";

interface Options extends CommonOptions {
  full?: boolean;
}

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

function untouched(table: string): Maintained {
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
  const report = { ...untouched(context.label), skipped: context.off };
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

function describe(tables: Maintained[]): string[] {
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
  const failures = tables.filter(({ problems }) => problems.length).length;
  return [
    ...columns([["TABLE", "RESULT", "COMPACTED", "CLEANED", "ARCHIVED"], ...rows]),
    `${counted(tables.length, "table")}, ${failures} failed`,
  ];
}

async function maintain(session: Session, names: string[], options: Options): Promise<void> {
  await markKnown(session.deps.postgres);
  const hudi = await maintainHudi(session, names, options);
  const targets: (TableContext | Maintained)[] = names.length
    ? []
    : (await tablesNamed(session, undefined)).filter(({ unwatched }) => !unwatched);
  for (const name of hudi.others) {
    try {
      targets.push(await tableNamed(session, name));
    } catch (error) {
      if (!(error instanceof PermanentError)) throw error;
      targets.push({ ...untouched(name), problems: [error.message] });
    }
  }

  const compactor = new Compactor(
    session,
    targets.flatMap((target) => ("settings" in target ? target.settings.values.pool : [])),
  );
  const tables: Maintained[] = [];
  try {
    for (const target of targets)
      tables.push("settings" in target ? await maintainTable(session, compactor, target, options.full) : target);
  } finally {
    await compactor.close();
  }
  const untidy = await tidyUp(session.deps).then(() => undefined, messageOf);
  const failed = complain([
    ...tables.flatMap(({ table, problems }) => problems.map((problem) => `${table}: ${problem}`)),
    ...hudi.faults,
    ...(await typosInScope(session)),
    untidy,
  ]);
  const lines = (): string[] => [...hudi.lines, ...(tables.length || !hudi.tables.length ? describe(tables) : [])];
  emit(options, { ok: !failed, tables: [...tables, ...hudi.tables] }, lines, failed);
}

export function addMaintain(program: Command): void {
  const command = reportCommand(
    program,
    "maintain [tables...]",
    "compact, clean and archive, table after table: for cron or Airflow",
    "dredge maintain",
    "dredge maintain sales.orders sales.refunds --retain 7d --json",
  ).option("--full", "merge every bucket into one file, due or not");
  addFlags(command, [...RETAIN_FLAGS, ...SCOPE_FLAGS, ...WORKER_FLAGS]).action((names: string[], options: Options) =>
    withLake(options, "writes", (session) => maintain(session, names, options)),
  );
}
