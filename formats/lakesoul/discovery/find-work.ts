/** Finds the partitions that need their workflow, so that the quiet ones cost neither a workflow nor a timer. */
import { beginScan, endScan } from "../../../lake/database/lake.js";
import type { PartitionAddress } from "../../../policy/address.js";
import { isFault } from "../../../policy/blockers.js";
import { retentionPeriodOf } from "../../../policy/retention.js";
import type { Dependencies } from "../../dependencies.js";
import { type BulkScanRules, scanQuietPartitions } from "../catalog/bulk-scan.js";
import { partitionsToInspect } from "../catalog/changes.js";
import { recordInspections, retryAtOnce } from "../catalog/partition-state.js";
import { changeColumnOf, type TableName } from "../catalog/tables.js";
import { forgetPartition } from "../catalog/timeline.js";
import { settingsDigest, type TableContext } from "../table-context.js";
import { bucketCountOf } from "../verification/buckets.js";
import { inspectInPages, type Inspection, summaryOf } from "./inspect.js";

export interface Call {
  address: PartitionAddress;
  pool: string;
  /** Milliseconds until it has work; Infinity for one that only has news to show. */
  dueIn: number;
  /** The highest trigger's ratio to its limit. */
  urgency: number;
  /** Tells one backlog from the next: the first commit of the snapshot. */
  backlog?: string;
  /** Whether it has something to merge, now or in time. */
  hasMerges: boolean;
}

export function addressOf({ id, namespace, name, path }: TableName, partition: string): PartitionAddress {
  return { tableId: id, namespace, name, path, partition };
}

function callOf(
  { table, lake, settings }: TableContext,
  { key, head, step, choice, wakeAt, undo, needsSeal, blocker, damage, partitionState }: Inspection,
): Call[] {
  const hasMerges = choice.tasks.length > 0 || choice.dueByAgeAt !== undefined;
  const isResting =
    step.state === "off" ||
    (step.state === "parked" && ((blocker ?? damage) !== undefined || partitionState.parked_count));
  if (wakeAt === undefined && (!hasMerges || isResting)) return [];
  const dueIn = step.action === "save-plan" ? 0 : Math.max(0, (wakeAt ?? Infinity) - lake.now);
  if (isResting && dueIn > 0) return [];
  const urgency =
    undo || needsSeal ? Infinity : step.action ? Math.max(...choice.triggers.map(({ score }) => score)) : 0;
  return [
    {
      address: addressOf(table, key.partition),
      pool: settings.values.pool,
      dueIn,
      urgency,
      backlog: undo || needsSeal ? undefined : head?.snapshot[0],
      hasMerges,
    },
  ];
}

/** Inspects the partitions a page at a time, and records for each when it next has work. */
export async function* findWork(
  { postgres, log }: Dependencies,
  context: TableContext,
  partitions: string[],
): AsyncGenerator<Call[]> {
  for await (const inspections of inspectInPages(postgres, context, partitions)) {
    await recordInspections(
      postgres,
      context.table.id,
      inspections.map((inspection) => summaryOf(context, inspection)),
    );
    for (const { key, blocker } of inspections) {
      if (blocker?.kind === "unreadable")
        log.error({ table: context.label, partition: key.partition, reason: blocker.message }, "parked");
    }
    for (const { head, key } of inspections)
      if (!head) await forgetPartition(postgres, key, context.settings.values.archiveLifetime);
    yield inspections.flatMap((inspection) => callOf(context, inspection));
  }
}

function bulkScanRulesOf(context: TableContext): BulkScanRules {
  const { table, lake, settings, blocked } = context;
  const { pool, cleans, grace, newestOnly, retainedVersions, partitionTtl } = settings.values;
  const period =
    newestOnly || retainedVersions ? undefined : retentionPeriodOf(settings.values, lake.knownSince ?? lake.now);
  const isCleaned = cleans && !blocked.cleanup;
  return {
    tableId: table.id,
    state: blocked.service ? "off" : blocked.compaction ? "parked" : "idle",
    pool,
    buckets: table.keyColumns.length ? (bucketCountOf(table) ?? 2 ** 30) : undefined,
    mergesLoneFiles: changeColumnOf(table) !== undefined,
    versions: isCleaned ? { after: period?.length ?? grace, notBefore: period?.startsAt ?? 0 } : undefined,
    partitionTtl: isCleaned ? partitionTtl : undefined,
  };
}

/**
 * The partitions that differ from the last inspection. `afresh`, as after a start or a change of settings, also takes those
 * that are awake or were inspected under other settings, and says once what is wrong with the table as a whole.
 */
export async function* findWorkInTable(
  deps: Dependencies,
  context: TableContext,
  afresh: boolean,
): AsyncGenerator<Call[]> {
  const { postgres, log } = deps;
  const { table, label, blocked } = context;
  if (!afresh) return yield* findWork(deps, context, await partitionsToInspect(postgres, table.id, "changed"));
  if (blocked.compaction && !blocked.all)
    log.warn({ table: label, reason: blocked.compaction.message }, "not compacting");
  for (const reason of context.overruled) log.warn({ table: label, reason }, "ignoring a property");
  if (isFault(blocked.cleanup)) log.warn({ table: label, reason: blocked.cleanup!.message }, "deleting nothing");

  const digest = settingsDigest(context);
  await beginScan(postgres, table.id, digest);
  await retryAtOnce(postgres, table.id);
  const statements = scanQuietPartitions(postgres, bulkScanRulesOf(context));
  while (!(await statements.next()).done) yield [];
  yield* findWork(deps, context, await partitionsToInspect(postgres, table.id, "changed or awake"));
  await endScan(postgres, table.id, digest);
}
