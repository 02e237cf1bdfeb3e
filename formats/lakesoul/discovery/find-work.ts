/** Finds the partitions that need their workflow, so that the quiet ones cost neither a workflow nor a timer. */
import type { PartitionAddress } from "../../../policy/address.js";
import { partitionsToLookAt } from "../catalog/changes.js";
import { beginScan, endScan } from "../../../lake/database/lake.js";
import { retryAtOnce, writeConclusions } from "../catalog/partition-state.js";
import { type SketchRules, sketchQuietPartitions } from "../catalog/bulk-scan.js";
import { changeColumnOf, type TableName } from "../catalog/tables.js";
import { forgetPartition } from "../catalog/timeline.js";
import { windowOf } from "../../../policy/retention.js";
import { bucketCountOf } from "../verification/buckets.js";
import type { Parts } from "../../dependencies.js";
import { settingsDigest, type TableContext } from "../table-context.js";
import { conclusionOf, type Look, surveyPartitions } from "./inspect.js";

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
  { key, head, step, choice, wakeAt, undo, needsSeal, broken, damage, notes }: Look,
): Call[] {
  const hasMerges = choice.tasks.length > 0 || choice.dueByAgeAt !== undefined;
  const isResting =
    step.state === "off" || (step.state === "parked" && ((broken ?? damage) !== undefined || notes.parked_count));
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

/** Looks at the partitions a page at a time, and notes for each when it next has work. */
export async function* findWork(
  { pool, log }: Parts,
  context: TableContext,
  partitions: string[],
): AsyncGenerator<Call[]> {
  for await (const looks of surveyPartitions(pool, context, partitions)) {
    await writeConclusions(
      pool,
      context.table.id,
      looks.map((look) => conclusionOf(context, look)),
    );
    for (const { key, hasFailed, broken } of looks) {
      if (hasFailed) log.error({ table: context.label, partition: key.partition, reason: broken }, "parked");
    }
    for (const { head, key } of looks)
      if (!head) await forgetPartition(pool, key, context.settings.values.archiveLifetime);
    yield looks.flatMap((look) => callOf(context, look));
  }
}

function sketchRulesOf(context: TableContext): SketchRules {
  const { table, lake, settings, uncleanable } = context;
  const { pool, cleans, grace, newestOnly, retainedVersions, partitionTtl } = settings.values;
  const window = newestOnly || retainedVersions ? undefined : windowOf(settings.values, lake.knownSince ?? lake.now);
  const isCleaned = cleans && !uncleanable;
  const isOff = (context.off ?? context.unwatched) !== undefined;
  return {
    tableId: table.id,
    state: isOff ? "off" : context.broken ? "parked" : "idle",
    pool,
    buckets: table.keyColumns.length ? (bucketCountOf(table) ?? 2 ** 30) : undefined,
    mergesLoneFiles: changeColumnOf(table) !== undefined,
    versions: isCleaned ? { after: window?.length ?? grace, notBefore: window?.startsAt ?? 0 } : undefined,
    partitionTtl: isCleaned ? partitionTtl : undefined,
  };
}

/**
 * The partitions that differ from the last look. `afresh`, as after a start or a change of settings, also takes those
 * that are awake or were looked at under other settings, and says once what is wrong with the table as a whole.
 */
export async function* findWorkInTable(parts: Parts, context: TableContext, afresh: boolean): AsyncGenerator<Call[]> {
  const { pool, log } = parts;
  const { table, label, off, broken, uncleanable } = context;
  if (!afresh) return yield* findWork(parts, context, await partitionsToLookAt(pool, table.id, "changed"));
  if (broken && !off) log.warn({ table: label, reason: broken }, "not compacting");
  for (const reason of context.overruled) log.warn({ table: label, reason }, "ignoring a property");
  if (uncleanable?.fault) log.warn({ table: label, reason: uncleanable.reason }, "deleting nothing");

  const digest = settingsDigest(context);
  await beginScan(pool, table.id, digest);
  await retryAtOnce(pool, table.id);
  const sketches = sketchQuietPartitions(pool, sketchRulesOf(context));
  while (!(await sketches.next()).done) yield [];
  yield* findWork(parts, context, await partitionsToLookAt(pool, table.id, "changed or awake"));
  await endScan(pool, table.id, digest);
}
