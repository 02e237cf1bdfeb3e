/** Reads partitions and hands them to the policy. Workflows, the listener and `explain` all see this one answer. */
import type { StagedCompaction } from "../catalog/compactions.js";
import { databaseNow, type PartitionKey, type Queryable } from "../../../lake/database/database.js";
import { type FileOp, replay } from "../catalog/files.js";
import { findUndo, type Undo } from "../catalog/late-deletes.js";
import { type Conclusion, type Notes, readNotes } from "../catalog/partition-state.js";
import { type PartitionRecord, readPartitions, requireWhole } from "../catalog/snapshots.js";
import { chooseMerges, type Choice } from "../../../policy/compaction.js";
import { afterLostMerges, untilQuiet } from "../../../policy/contention.js";
import { withErasure } from "../../../policy/erasure.js";
import { type Circumstances, nextStep, type Step } from "../../../policy/next-step.js";
import { withOldFoldersEmptied } from "../../../policy/old-folders.js";
import { earliest, formatTime, MINUTE, sum } from "../../../util/units.js";
import { messageOf, Refusal } from "../../../util/errors.js";
import { planExpiry, type Retention } from "../../../policy/retention.js";
import type { Parts } from "../../dependencies.js";
import { type Conf, loadContext, type TableContext } from "../table-context.js";
import { findDamage } from "../verification/damage.js";
import { endsUnsealed, historyOf, layoutOf, type PartitionLayout } from "./layout.js";

export interface Look extends PartitionRecord {
  key: PartitionKey;
  notes: Notes;
  layout: PartitionLayout;
  /** Why its metadata or settings allow no merge. */
  broken?: string;
  /** Its metadata could not be read at all, and `broken` says why. */
  hasFailed?: boolean;
  /** What a race has done to its rows. Compacting would cover that, and cleaning would take the last good version. */
  damage?: string;
  choice: Choice;
  step: Step;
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
const RETRY_A_FAILED_LOOK = MINUTE;

/** A partition that cannot be merged is laid out as if it were empty. */
function layOut(
  context: TableContext,
  record: PartitionRecord,
  notes: Notes,
  live: FileOp[],
): Pick<Look, "layout" | "broken"> {
  const { broken } = context;
  try {
    if (record.head) requireWhole(record.head);
    return { layout: layoutOf(context, record, notes, live), broken };
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return { layout: layoutOf(context, record, notes, []), broken: broken ?? error.message };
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
    if (!(error instanceof Refusal)) throw error;
    finding = error.message;
  }
  const effect =
    "Until then nothing here is compacted or deleted; to accept the rows as they are: dredge compact TABLE --rewrite --conf dredge.damage.accept=true";
  return finding && `${finding} ${effect}`;
}

/** A parking ends by itself once something else has compacted or emptied the partition. */
function parkingOf(notes: Notes, choice: Choice, now: number): Circumstances["parked"] {
  const { parked_reason: reason, retry_at: retryAt = 0 } = notes;
  const stands = choice.tasks.length > 0 || choice.dueByAgeAt !== undefined || retryAt > now;
  return reason !== undefined && stands ? { reason, retryAt } : undefined;
}

function goneStep({ takenOutAt }: Notes): Step {
  const why =
    takenOutAt === undefined
      ? "The partition has no version."
      : `partition.ttl expired it at ${formatTime(takenOutAt)}. "dredge restore" brings it back during the grace.`;
  return { state: "gone", why };
}

function cleanupDueAtOf({ settings }: TableContext, retention: Retention, notes: Notes): number | undefined {
  const { grace, keepsHive } = settings.values;
  if (notes.hasQueue || (notes.hasHeld && !keepsHive)) return 0;
  const graceEndsAt = notes.takenOutAt === undefined ? undefined : notes.takenOutAt + grace;
  return earliest([retention.emptyAt, graceEndsAt, earliest(retention.expiries.map(({ at }) => at))]);
}

async function lookAtRecord(
  db: Queryable,
  context: TableContext,
  key: PartitionKey,
  record: PartitionRecord,
  notes: Notes,
): Promise<Look> {
  const { lake, uncleanable } = context;
  const settings = context.settings.values;
  const { paused } = notes;
  const off = context.off ?? context.unwatched;
  const { live, idleDeletes } = replay(record.head?.commits ?? []);
  const { layout, broken } = layOut(context, record, notes, live);
  const retention = planExpiry(historyOf(record, notes), settings, lake.knownSince ?? lake.now);

  const mayUndo = notes.compaction !== undefined && idleDeletes.length > 0 && !context.off && !lake.isCopy;
  const undo = mayUndo ? await findUndo(db, key, lake.features, record.head!) : undefined;
  const damage = undo || broken || settings.acceptsDamage ? undefined : await damageIn(db, context, key, record);

  const { unerasedSince: since, pendingSince } = layout;
  const { window } = retention;
  const erasure = since !== undefined && window && !uncleanable ? { since, limit: window.length } : undefined;
  const usual = chooseMerges(layout, settings, lake.now);
  const erasing = erasure ? withErasure(usual, layout, erasure, settings, lake.now) : usual;
  const choice = withOldFoldersEmptied(erasing, layout, settings);
  const holdback = lake.isFenced
    ? notes.lostMerges && afterLostMerges(notes.lostMerges)
    : untilQuiet(record.versions, settings);
  const fault = broken ?? damage;
  const parked = fault ? { reason: fault } : parkingOf(notes, choice, lake.now);
  const step = record.head
    ? nextStep(choice, { off, paused, parked, pendingSince, holdback }, settings, lake.now)
    : goneStep(notes);
  const isResting = step.state === "idle" || step.state === "waiting";
  const eraseAt = erasure && isResting ? erasure.since + erasure.limit : undefined;

  const cleanupDueAt = cleanupDueAtOf(context, retention, notes);
  const cleans = cleanupDueAt !== undefined && !uncleanable && !damage && !paused && settings.cleans;
  const cleanAt = cleans ? Math.max(cleanupDueAt, notes.clean_after ?? 0) : undefined;
  const mayChange = !paused && !lake.isCopy;
  const leftoversAt = !mayChange ? undefined : notes.abandonedAt;

  const sealAt = !undo && !off && mayChange && endsUnsealed(record, notes) ? (notes.retry_at ?? 0) : undefined;
  const needsSeal = sealAt !== undefined && sealAt <= lake.now;
  const hasWork = undo !== undefined || needsSeal || step.action === "compact";
  const wakeAt = hasWork ? 0 : earliest([step.at, sealAt, eraseAt, cleanAt, leftoversAt]);
  return {
    ...record,
    key,
    notes,
    layout,
    broken,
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

export async function lookAtPartitions(db: Queryable, context: TableContext, partitions: string[]): Promise<Look[]> {
  const { table, lake } = context;
  const records = await readPartitions(db, table.id, partitions, lake.features);
  const firstCommits = new Map([...records].map(([partition, { head }]) => [partition, head?.snapshot[0]]));
  const notes = lake.features.installed ? await readNotes(db, table.id, firstCommits, lake.features) : undefined;
  const looks = [];
  for (const [partition, record] of records) {
    looks.push(await lookAtRecord(db, context, { tableId: table.id, partition }, record, notes?.get(partition) ?? {}));
  }
  return looks;
}

/** Stands for a partition that cannot be looked at, so that it shows as parked and is tried again. */
export function failedLook(context: TableContext, key: PartitionKey, failure: unknown): Look {
  const broken = `Dredge cannot read this partition's metadata: ${messageOf(failure)}`;
  const wakeAt = context.lake.now + RETRY_A_FAILED_LOOK;
  return {
    key,
    versions: [],
    notes: {},
    layout: layoutOf(context, { versions: [] }, {}, []),
    broken,
    hasFailed: true,
    choice: { triggers: [], tasks: [] },
    step: { state: "parked", why: broken, at: wakeAt },
    retention: { expiries: [] },
    needsSeal: false,
    wakeAt,
  };
}

/** Goes through many partitions, in pages that hold a bounded number of files if the partitions are alike. */
export async function* surveyPartitions(
  db: Queryable,
  context: TableContext,
  partitions: string[],
): AsyncGenerator<Look[]> {
  for (let done = 0, size = FIRST_PAGE; done < partitions.length;) {
    const looks = await lookAtPage(db, context, partitions.slice(done, done + size));
    done += looks.length;
    const fileOps = sum(looks, ({ head }) => sum(head?.commits ?? [], ({ files }) => files.length));
    size = Math.min(PARTITIONS_A_PAGE, Math.ceil((looks.length * FILES_A_PAGE) / Math.max(1, fileOps)));
    yield looks;
  }
}

/** One partition that cannot be looked at does not hide the others. */
async function lookAtPage(db: Queryable, context: TableContext, partitions: string[]): Promise<Look[]> {
  try {
    return await lookAtPartitions(db, context, partitions);
  } catch {
    const looks = [];
    for (const partition of partitions) {
      const look = await lookAtPartition(db, context, partition).catch(async (failure: unknown) => {
        // Throws if the database is away, which is no fault of the partition's.
        await databaseNow(db);
        return failedLook(context, { tableId: context.table.id, partition }, failure);
      });
      looks.push(look);
    }
    return looks;
  }
}

export async function lookAtPartition(db: Queryable, context: TableContext, partition: string): Promise<Look> {
  return (await lookAtPartitions(db, context, [partition]))[0]!;
}

/** Reads the table's settings afresh too. Undefined once the table has been dropped. */
export async function lookAgain(
  { pool, layers }: Parts,
  key: PartitionKey,
  conf?: Conf,
): Promise<{ context: TableContext; look: Look } | undefined> {
  const context = await loadContext(pool, layers, key.tableId, conf);
  return context && { context, look: await lookAtPartition(pool, context, key.partition) };
}

/** What a commit of ours must remember, since the versions that tell it now will expire. */
export function lagsOf(
  { lake }: TableContext,
  look: Look,
): Pick<StagedCompaction, "pendingLag" | "unerasedLag" | "lastWrite"> {
  const lagOf = (since = lake.now): number => Math.max(0, lake.now - since);
  const newest = look.versions.at(-1);
  return {
    pendingLag: lagOf(look.layout.pendingSince),
    unerasedLag: lagOf(look.layout.unerasedSince),
    lastWrite: newest && { version: newest.version, lag: newest.stamp - historyOf(look, look.notes).lastWriteAt! },
  };
}

export function conclusionOf({ settings }: TableContext, { key, versions, step, layout, wakeAt }: Look): Conclusion {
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
