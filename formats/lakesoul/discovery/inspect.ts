/** Reads partitions and hands them to the policy. Workflows, the listener and `explain` all see this one answer. */
import { databaseNow, type PartitionKey, type Queryable } from "../../../lake/database/database.js";
import type { Blocker } from "../../../policy/blockers.js";
import { type Choice, chooseMerges } from "../../../policy/compaction.js";
import { afterLostMerges, untilQuiet } from "../../../policy/contention.js";
import { withErasure } from "../../../policy/erasure.js";
import { type Circumstances, nextStep, type NextStep } from "../../../policy/next-step.js";
import { withOldFoldersEmptied } from "../../../policy/old-folders.js";
import { planExpiry, type Retention } from "../../../policy/retention.js";
import type { Conf } from "../../../policy/settings.js";
import { messageOf, PermanentError } from "../../../util/errors.js";
import { earliest, formatTime, MINUTE, sum } from "../../../util/units.js";
import type { Dependencies } from "../../dependencies.js";
import type { StagedCompaction } from "../catalog/compactions.js";
import { type FileOp, replay } from "../catalog/files.js";
import { findUndo, type Undo } from "../catalog/late-deletes.js";
import { type InspectionSummary, type PartitionState, readPartitionStates } from "../catalog/partition-state.js";
import { type PartitionRecord, readPartitions, requireWhole } from "../catalog/snapshots.js";
import { loadContext, type TableContext } from "../table-context.js";
import { findDamage } from "../verification/damage.js";
import { endsUnsealed, historyOf, layoutOf, type PartitionLayout } from "./layout.js";

export interface Inspection extends PartitionRecord {
  key: PartitionKey;
  partitionState: PartitionState;
  layout: PartitionLayout;
  /** Why its metadata or settings allow no merge. */
  blocker?: Blocker;
  /** What a race has done to its rows. Compacting would cover that, and cleaning would take the last good version. */
  damage?: string;
  choice: Choice;
  step: NextStep;
  retention: Retention;
  undo?: Undo;
  needsSeal: boolean;
  /** When something next expires or can be deleted, whatever the settings say of doing it automatically. */
  cleanupDueAt?: number;
  /** When the service does that. */
  cleanAt?: number;
  /** When leftovers of an unfinished plan may go. */
  leftoversAt?: number;
  /** The earliest of all; 0 when there is work now. */
  wakeAt?: number;
}

/** A page holds every live file of its partitions in memory. */
export const PARTITIONS_A_PAGE = 100;
const FIRST_PAGE = 10;
const FILES_A_PAGE = 20_000;
const RETRY_A_FAILED_INSPECTION = MINUTE;

/** A partition that cannot be merged is laid out as if it were empty. */
function layOut(
  context: TableContext,
  record: PartitionRecord,
  partitionState: PartitionState,
  live: FileOp[],
): Pick<Inspection, "layout" | "blocker"> {
  const blocker = context.blocked.compaction;
  try {
    if (record.head) requireWhole(record.head);
    return { layout: layoutOf(context, record, partitionState, live), blocker };
  } catch (error) {
    if (!(error instanceof PermanentError)) throw error;
    return {
      layout: layoutOf(context, record, partitionState, []),
      blocker: blocker ?? { kind: "unsafe", message: error.message },
    };
  }
}

async function damageIn(
  db: Queryable,
  { table }: TableContext,
  key: PartitionKey,
  { head }: PartitionRecord,
): Promise<string | undefined> {
  let finding: string | undefined;
  try {
    finding = head && (await findDamage(db, table, key, head))?.finding;
  } catch (error) {
    // It found damage, but could not make sense of an older version.
    if (!(error instanceof PermanentError)) throw error;
    finding = error.message;
  }
  const effect =
    "Until then nothing here is compacted or deleted; to accept the rows as they are: dredge compact TABLE --rewrite --conf dredge.damage.accept=true";
  return finding && `${finding} ${effect}`;
}

/** A parking ends by itself once something else has compacted or emptied the partition. */
function parkingOf(partitionState: PartitionState, choice: Choice, now: number): Circumstances["parked"] {
  const { parked_reason: reason, retry_at: retryAt = 0 } = partitionState;
  const stands = choice.tasks.length > 0 || choice.dueByAgeAt !== undefined || retryAt > now;
  return reason !== undefined && stands ? { reason, retryAt } : undefined;
}

function goneStep({ takenOutAt }: PartitionState): NextStep {
  const why =
    takenOutAt === undefined
      ? "The partition has no version."
      : `partition.ttl expired it at ${formatTime(takenOutAt)}. "dredge restore" brings it back during the grace.`;
  return { state: "gone", why };
}

function cleanupDueAtOf(
  { settings }: TableContext,
  retention: Retention,
  partitionState: PartitionState,
): number | undefined {
  const { grace, keepsHive } = settings.values;
  if (partitionState.hasQueue || (partitionState.hasHeld && !keepsHive)) return 0;
  const graceEndsAt = partitionState.takenOutAt === undefined ? undefined : partitionState.takenOutAt + grace;
  return earliest([retention.emptyAt, graceEndsAt, earliest(retention.expiries.map(({ at }) => at))]);
}

async function inspectRecord(
  db: Queryable,
  context: TableContext,
  key: PartitionKey,
  record: PartitionRecord,
  partitionState: PartitionState,
): Promise<Inspection> {
  const { lake, blocked } = context;
  const settings = context.settings.values;
  const { paused } = partitionState;
  const off = blocked.service?.message;
  const { live, idleDeletes } = replay(record.head?.commits ?? []);
  const { layout, blocker } = layOut(context, record, partitionState, live);
  const retention = planExpiry(historyOf(record, partitionState), settings, lake.knownSince ?? lake.now);

  const mayUndo = partitionState.compaction !== undefined && idleDeletes.length > 0 && !blocked.all && !lake.isCopy;
  const undo = mayUndo ? await findUndo(db, key, lake.features, record.head!) : undefined;
  const damage = undo || blocker || settings.acceptsDamage ? undefined : await damageIn(db, context, key, record);

  const { unerasedSince: since, pendingSince } = layout;
  const { period } = retention;
  const erasure = since !== undefined && period && !blocked.cleanup ? { since, limit: period.length } : undefined;
  const usual = chooseMerges(layout, settings, lake.now);
  const erasing = erasure ? withErasure(usual, layout, erasure, settings, lake.now) : usual;
  const choice = withOldFoldersEmptied(erasing, layout, settings);
  const holdback = lake.isFenced
    ? partitionState.lostMerges && afterLostMerges(partitionState.lostMerges)
    : untilQuiet(record.versions, settings);
  const fault = blocker?.message ?? damage;
  const parked = fault ? { reason: fault } : parkingOf(partitionState, choice, lake.now);
  const step = record.head
    ? nextStep(choice, { off, paused, parked, pendingSince, holdback }, settings, lake.now)
    : goneStep(partitionState);
  const isResting = step.state === "idle" || step.state === "waiting";
  const eraseAt = erasure && isResting ? erasure.since + erasure.limit : undefined;

  const cleanupDueAt = cleanupDueAtOf(context, retention, partitionState);
  const cleans = cleanupDueAt !== undefined && !blocked.cleanup && !damage && !paused && settings.cleans;
  const cleanAt = cleans ? Math.max(cleanupDueAt, partitionState.clean_after ?? 0) : undefined;
  const mayChange = !paused && !lake.isCopy;
  const leftoversAt = !mayChange ? undefined : partitionState.abandonedAt;

  const sealAt =
    !undo && !off && mayChange && endsUnsealed(record, partitionState) ? (partitionState.retry_at ?? 0) : undefined;
  const needsSeal = sealAt !== undefined && sealAt <= lake.now;
  const hasWork = undo !== undefined || needsSeal || step.action === "compact";
  const wakeAt = hasWork ? 0 : earliest([step.at, sealAt, eraseAt, cleanAt, leftoversAt]);
  return {
    ...record,
    key,
    partitionState,
    layout,
    blocker,
    damage,
    choice,
    step,
    retention,
    undo,
    needsSeal,
    cleanupDueAt,
    cleanAt,
    leftoversAt,
    wakeAt,
  };
}

export async function inspectPartitions(
  db: Queryable,
  context: TableContext,
  partitions: string[],
): Promise<Inspection[]> {
  const { table, lake } = context;
  const records = await readPartitions(db, table.id, partitions, lake.features);
  const firstCommits = new Map([...records].map(([partition, { head }]) => [partition, head?.snapshot[0]]));
  const partitionState = lake.features.installed
    ? await readPartitionStates(db, table.id, firstCommits, lake.features)
    : undefined;
  const inspections = [];
  for (const [partition, record] of records) {
    inspections.push(
      await inspectRecord(db, context, { tableId: table.id, partition }, record, partitionState?.get(partition) ?? {}),
    );
  }
  return inspections;
}

/** Stands for a partition that cannot be inspected, so that it shows as parked and is tried again. */
export function failedInspection(context: TableContext, key: PartitionKey, failure: unknown): Inspection {
  const message = `Dredge cannot read this partition's metadata: ${messageOf(failure)}`;
  const wakeAt = context.lake.now + RETRY_A_FAILED_INSPECTION;
  return {
    key,
    versions: [],
    partitionState: {},
    layout: layoutOf(context, { versions: [] }, {}, []),
    blocker: { kind: "unreadable", message },
    choice: { triggers: [], tasks: [] },
    step: { state: "parked", why: message, at: wakeAt },
    retention: { expiries: [] },
    needsSeal: false,
    wakeAt,
  };
}

/** Goes through many partitions, in pages that hold a bounded number of files if the partitions are alike. */
export async function* inspectInPages(
  db: Queryable,
  context: TableContext,
  partitions: string[],
): AsyncGenerator<Inspection[]> {
  for (let done = 0, size = FIRST_PAGE; done < partitions.length;) {
    const inspections = await inspectPage(db, context, partitions.slice(done, done + size));
    done += inspections.length;
    const fileOps = sum(inspections, ({ head }) => sum(head?.commits ?? [], ({ files }) => files.length));
    size = Math.min(PARTITIONS_A_PAGE, Math.ceil((inspections.length * FILES_A_PAGE) / Math.max(1, fileOps)));
    yield inspections;
  }
}

/** One partition that cannot be inspected does not hide the others. */
async function inspectPage(db: Queryable, context: TableContext, partitions: string[]): Promise<Inspection[]> {
  try {
    return await inspectPartitions(db, context, partitions);
  } catch {
    const inspections = [];
    for (const partition of partitions) {
      const inspection = await inspectPartition(db, context, partition).catch(async (failure: unknown) => {
        // Throws if the database is away, which is no fault of the partition's.
        await databaseNow(db);
        return failedInspection(context, { tableId: context.table.id, partition }, failure);
      });
      inspections.push(inspection);
    }
    return inspections;
  }
}

export async function inspectPartition(db: Queryable, context: TableContext, partition: string): Promise<Inspection> {
  return (await inspectPartitions(db, context, [partition]))[0]!;
}

/** Reads the table's settings afresh too. Undefined once the table has been dropped. */
export async function inspectAgain(
  { postgres, layers }: Dependencies,
  key: PartitionKey,
  conf?: Conf,
): Promise<{ context: TableContext; inspection: Inspection } | undefined> {
  const context = await loadContext(postgres, layers, key.tableId, conf);
  return context && { context, inspection: await inspectPartition(postgres, context, key.partition) };
}

/** What a commit of ours must remember, since the versions that tell it now will expire. */
export function lagsOf(
  { lake }: TableContext,
  inspection: Inspection,
): Pick<StagedCompaction, "pendingLag" | "unerasedLag" | "lastWrite"> {
  const lagOf = (since = lake.now): number => Math.max(0, lake.now - since);
  const newest = inspection.versions.at(-1);
  return {
    pendingLag: lagOf(inspection.layout.pendingSince),
    unerasedLag: lagOf(inspection.layout.unerasedSince),
    lastWrite: newest && {
      version: newest.version,
      lag: newest.stamp - historyOf(inspection, inspection.partitionState).lastWriteAt!,
    },
  };
}

export function summaryOf(
  { settings }: TableContext,
  { key, versions, step, layout, wakeAt }: Inspection,
): InspectionSummary {
  const newest = versions.at(-1);
  const files = [...layout.buckets.values()].flat();
  const mayExpire = versions.length > 1 || settings.values.partitionTtl !== undefined;
  const pinned = mayExpire ? versions.filter((each) => each.pinned).map(({ version }) => version) : [];
  const stamps = versions.map(({ stamp }) => stamp);
  return {
    partition: key.partition,
    seen: newest && [newest.version, earliest(stamps), stamps.reduce((a, b) => Math.max(a, b))].join(":"),
    state: step.state,
    pool: settings.values.pool,
    pendingSince: step.state === "idle" ? undefined : layout.pendingSince,
    wakeAt,
    files: files.length,
    bytes: sum(files, ({ size }) => size),
    spareFiles: files.length - layout.buckets.size,
    pinnedVersions: pinned.length ? pinned : undefined,
  };
}
