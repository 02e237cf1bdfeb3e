import { type Command, Option } from "commander";
import { compactIfHudi } from "../../formats/hudi/requests/run.js";
import { requestInspection } from "../../formats/lakesoul/catalog/changes.js";
import { newestCompaction } from "../../formats/lakesoul/catalog/compactions.js";
import { updatePartitionState } from "../../formats/lakesoul/catalog/partition-state.js";
import { cleanPartition } from "../../formats/lakesoul/cleanup/clean.js";
import { inspectPartition } from "../../formats/lakesoul/discovery/inspect.js";
import {
  Compactor,
  describeCompactions,
  type PartitionCompaction,
  planTable,
} from "../../formats/lakesoul/requests/compact.js";
import { loadContext, type TableContext } from "../../formats/lakesoul/table-context.js";
import { describeTask } from "../../policy/compaction.js";
import { messageOf, PermanentError } from "../../util/errors.js";
import { counted, formatSize, formatTime } from "../../util/units.js";
import type { Session } from "../../workers/session.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { WORKER_FLAGS } from "../../workers/settings/flags.js";
import { partitionsNamed, tableNamed, withLake } from "../lake.js";
import { addFlags, PARTITION_OPTION, reportCommand } from "../options.js";
import { complain, emit, placeOf } from "../output.js";

interface Options extends CommonOptions {
  partition?: string;
  full?: boolean;
  rewrite?: boolean;
  cleanOld?: boolean;
  dryRun?: boolean;
  planOnly?: boolean;
  planned?: boolean;
}

interface Result extends PartitionCompaction {
  cleanOld?: { at: string; files?: number; bytes?: number };
}

/** The request is saved, so the service or a later `dredge clean` meets it once the grace has passed. */
async function cleanOld({ deps, conf }: Session, { table }: TableContext, result: Result): Promise<void> {
  const key = { tableId: table.id, partition: result.partition };
  const newest = await newestCompaction(deps.postgres, key);
  if (!newest) return;
  await updatePartitionState(deps.postgres, key, {
    clean_before_version: newest.version,
    clean_before_commit: newest.commit,
  });
  const context = await loadContext(deps.postgres, deps.layers, table.id, conf);
  if (!context) return;
  const at = newest.at + context.settings.values.grace;
  result.cleanOld = { at: formatTime(at) };
  if (at > context.lake.now) return;
  const inspection = await inspectPartition(deps.postgres, context, key.partition);
  const { report } = await cleanPartition(deps, context, inspection, { conf, sparesPartition: true }, {});
  result.cleanOld = { ...result.cleanOld, files: report.files, bytes: report.bytes };
  result.problem = report.problem;
}

function describe(
  options: Options,
  table: string,
  { partition, plan, compactions, why, cleanOld: old }: Result,
): string[] {
  const place = placeOf(table, partition);
  const lines = [];
  if (compactions.length)
    lines.push(`${place}: ${describeCompactions(compactions)}, now at version ${compactions.at(-1)!.version}`);
  else if (plan && (options.dryRun ?? options.planOnly)) {
    lines.push(`${place}: ${options.dryRun ? "would merge" : "saved a plan"} (${plan.cause})`);
    lines.push(...plan.batches.flat().map((task) => `  ${describeTask(task)}`));
  } else if (why) lines.push(`${place}: ${why}`);
  if (old?.files !== undefined)
    lines.push(`${place}: deleted ${counted(old.files, "old file")} (${formatSize(old.bytes ?? 0)})`);
  else if (old)
    lines.push(
      `${place}: older versions expire at ${old.at}, when the grace has passed. The service or "dredge clean" deletes them then.`,
    );
  return lines;
}

async function compact(session: Session, name: string, options: Options): Promise<void> {
  if (await compactIfHudi(session, name, options)) return;
  const { deps, conf } = session;
  const context = await tableNamed(session, name);
  const { table, label, settings, uncleanable } = context;
  const refusal = context.off ?? context.broken ?? (options.cleanOld ? uncleanable?.reason : undefined);
  if (refusal) throw new PermanentError(`${label} is left untouched. ${refusal}`);

  const request = { full: options.full, rewrite: options.rewrite, planned: options.planned, conf };
  const planned = await planTable(
    session,
    context,
    await partitionsNamed(session, context, options.partition),
    request,
  );
  if (options.planOnly && !options.dryRun) {
    for (const { partition, plan } of planned) {
      if (plan)
        await updatePartitionState(
          deps.postgres,
          { tableId: table.id, partition },
          { saved_plan: { plan, requested: true, conf } },
        );
    }
  } else if (!options.dryRun) {
    const compactor = new Compactor(session, [settings.values.pool]);
    await compactor.run(context, planned, request).finally(() => compactor.close());
  }

  const results = planned.map(({ partition, plan, compactions, why, problem }): Result => ({
    partition,
    plan,
    compactions,
    why,
    problem,
  }));
  if (options.cleanOld && !options.dryRun) {
    for (const result of results.filter(({ problem }) => !problem)) {
      await cleanOld(session, context, result).catch((error: unknown) => (result.problem = messageOf(error)));
    }
    await requestInspection(deps.postgres, table.id);
  }

  const lines = (): string[] => {
    const isBusy = ({ why, cleanOld: old }: Result): boolean => !why || old !== undefined;
    const shown = results.length > 20 ? results.filter(isBusy) : results;
    const rest = results.length - shown.length;
    return [
      ...shown.flatMap((result) => describe(options, label, result)),
      ...(rest || !results.length ? [`${label}: nothing to do in ${counted(rest, "partition")}`] : []),
    ];
  };
  const failed = complain(
    results.map(({ partition, problem }) => problem && `${placeOf(label, partition)}: ${problem}`),
  );
  emit(options, { table: label, dryRun: options.dryRun ?? false, partitions: results }, lines, failed);
}

export function addCompact(program: Command): void {
  const command = reportCommand(
    program,
    "compact <table>",
    "compact what is due now, and wait for the result",
    "dredge compact orders --dry-run",
    "dredge compact sales.orders --partition day=2026-01-31 --full",
    "dredge compact orders --plan-only   # and later: dredge compact orders --planned",
  )
    .option(...PARTITION_OPTION)
    .option("--full", "merge every bucket into one file, due or not; without a key, into files of the target size")
    .option("--rewrite", "replace every live file, a bucket's lone one too")
    .option("--clean-old", "also expire what came before the newest compaction, once the grace has passed")
    .option("--dry-run", "print the plan and change nothing")
    .addOption(new Option("--plan-only", "save the plan for --planned").conflicts("cleanOld"))
    .addOption(
      new Option("--planned", "run the saved plans that still hold").conflicts(["planOnly", "full", "rewrite"]),
    );
  addFlags(command, WORKER_FLAGS).action((name: string, options: Options) =>
    withLake(options, options.dryRun ? "reads" : "writes", (session) => compact(session, name, options)),
  );
}
