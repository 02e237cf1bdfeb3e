import { placeOf } from "../../../policy/address.js";
import { describeTask } from "../../../policy/compaction.js";
import { messageOf, PermanentError } from "../../../util/errors.js";
import type { Report } from "../../../util/report.js";
import { counted, formatSize, formatTime } from "../../../util/units.js";
import type { CompactTableRequest } from "../../requests.js";
import type { Session } from "../../session.js";
import { requestInspection } from "../catalog/changes.js";
import { newestCompaction } from "../catalog/compactions.js";
import { updatePartitionState } from "../catalog/partition-state.js";
import type { LakeTable } from "../catalog/tables.js";
import { cleanPartition } from "../cleanup/clean.js";
import { inspectPartition } from "../discovery/inspect.js";
import { loadContext, type TableContext } from "../table-context.js";
import { Compactor, describeCompactions, type PartitionCompaction, planTable } from "./compactor.js";
import { contextFor, partitionsNamed } from "./select.js";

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
  options: CompactTableRequest,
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

export async function compactTable(session: Session, table: LakeTable, options: CompactTableRequest): Promise<Report> {
  const { deps, conf } = session;
  const context = await contextFor(session, table);
  const { label, settings, blocked } = context;
  const blocker = blocked.all ?? blocked.compaction ?? (options.cleanOld ? blocked.cleanup : undefined);
  if (blocker) throw new PermanentError(`${label} is left untouched. ${blocker.message}`, "blocked");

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

  const shown = results.length > 20 ? results.filter(({ why, cleanOld: old }) => !why || old) : results;
  const rest = results.length - shown.length;
  return {
    data: { table: label, dryRun: options.dryRun ?? false, partitions: results },
    summary: [
      ...shown.flatMap((result) => describe(options, label, result)),
      ...(rest || !results.length ? [`${label}: nothing to do in ${counted(rest, "partition")}`] : []),
    ],
    problems: results.flatMap(({ partition, problem }) => (problem ? `${placeOf(label, partition)}: ${problem}` : [])),
  };
}
