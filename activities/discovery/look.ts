/** Reads partitions and hands them to the policy. Workflows, the listener and `explain` all see this one answer. */
import { chooseMerges, type Choice, hasPendingFiles, type Kind, type Layout } from "../../policy/compaction.js";
import { nextStep, type Step } from "../../policy/next-step.js";
import { earliest } from "../../policy/quantities.js";
import { type History, type Retention, planExpiry } from "../../policy/retention.js";
import type { PartitionKey, Queryable } from "../../lake/catalog/database.js";
import { bucketsOf, type FileOp, type LiveFile, replay } from "../../lake/catalog/files.js";
import { type Conclusion, type Notes, readNotes } from "../../lake/catalog/notes.js";
import { type PartitionRecord, readPartitions, requireWhole } from "../../lake/catalog/snapshots.js";
import { keepsEveryRow } from "../../lake/catalog/tables.js";
import type { Settings } from "../../policy/setting-table.js";
import { Refusal } from "../../policy/refusal.js";
import type { TableContext } from "../table-context.js";
import { findUndo, type Undo } from "../compaction/undo.js";

export interface Look extends PartitionRecord {
  key: PartitionKey;
  notes: Notes;
  layout: Layout & { buckets: Map<number, LiveFile[]> };
  /** Why its metadata or settings allow no merge. */
  broken?: string;
  choice: Choice;
  step: Step;
  retention: Retention;
  undo?: Undo;
  /** When the service next has something to expire or delete. */
  cleanAt?: number;
  /** When leftovers of an unfinished plan may go. */
  leftoversAt?: number;
  /** The earliest of all; 0 when there is work now. */
  wakeAt?: number;
}

/** Whether the compaction that starts the snapshot left level-0 files that could still be merged. */
function carriesPending(
  buckets: Map<number, LiveFile[]>,
  compacted: FileOp[],
  kind: Kind,
  settings: Settings,
): boolean {
  const entries = new Set(compacted);
  return [...buckets.values()].some((files) => {
    const carried = files.filter(({ entry }) => entries.has(entry));
    return hasPendingFiles(carried, kind, settings);
  });
}

function layoutOf(
  { table, settings }: TableContext,
  record: PartitionRecord,
  notes: Notes,
  live: FileOp[],
): Look["layout"] {
  const { head, versions, firstWriteAt } = record;
  const buckets = bucketsOf(table, live);
  const kind = { keyed: table.keyColumns.length > 0, keepsEveryRow: keepsEveryRow(table) };
  const compaction = head?.commits[0]?.op === "CompactionCommit" ? head.commits[0] : undefined;
  const compactedAt = (versions.findLast(({ op }) => op === "CompactionCommit") ?? versions[0])?.at ?? 0;
  const carriedSince =
    compaction && carriesPending(buckets, compaction.files, kind, settings.values)
      ? compactedAt - (notes.compaction?.pending_lag ?? 0)
      : undefined;
  return {
    ...kind,
    buckets,
    commits: (head?.commits.length ?? 0) - (compaction ? 1 : 0),
    pendingSince: earliest([firstWriteAt, carriedSince]),
  };
}

function historyOf(
  { versions }: PartitionRecord,
  { compaction, emptied_version, clean_before_version }: Notes,
): History {
  const newest = versions.at(-1);
  let lastWriteAt = newest?.at;
  if (newest && compaction?.version === newest.version && newest.op === "CompactionCommit") {
    const write = versions.find(({ version }) => version === compaction.write_version);
    lastWriteAt = Math.min(newest.at, write?.at ?? newest.at - compaction.write_lag);
  }
  return { versions, lastWriteAt, emptiedVersion: emptied_version, cleanBeforeVersion: clean_before_version };
}

/** Whatever the settings say of doing it automatically. */
export function cleanupDueAt({ retention, notes }: Pick<Look, "retention" | "notes">): number | undefined {
  return notes.hasQueue ? 0 : earliest([retention.emptyAt, earliest(retention.expiries.map(({ at }) => at))]);
}

async function lookAtRecord(
  db: Queryable,
  context: TableContext,
  partition: string,
  record: PartitionRecord,
  notes: Notes,
): Promise<Look> {
  const { lake, table, uncleanable } = context;
  const settings = context.settings.values;
  const key = { tableId: table.id, partition };
  const { live, idleDeletes } = replay(record.head?.commits ?? []);

  let { broken } = context;
  let layout;
  try {
    if (record.head) requireWhole(record.head);
    layout = layoutOf(context, record, notes, live);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    broken ??= error.message;
    layout = layoutOf(context, record, notes, []);
  }

  const choice = chooseMerges(layout, settings, lake.now);
  // A parking ends by itself once something else has compacted or emptied the partition.
  const isParked =
    notes.parked_reason !== undefined &&
    (choice.tasks.length > 0 || choice.dueByAgeAt !== undefined || (notes.retry_at ?? 0) > lake.now);
  const parked = broken
    ? { reason: broken }
    : isParked
      ? { reason: notes.parked_reason!, retryAt: notes.retry_at ?? 0 }
      : undefined;
  const off = context.off ?? context.unwatched;
  const step: Step = record.head
    ? nextStep(choice, { off, paused: notes.paused, parked, pendingSince: layout.pendingSince }, settings, lake.now)
    : { state: "gone", why: "The partition has no version." };

  const retention = planExpiry(historyOf(record, notes), settings, lake.knownSince ?? lake.now);
  const dueAt = uncleanable || notes.paused || !settings.cleans ? undefined : cleanupDueAt({ retention, notes });
  const cleanAt = dueAt === undefined ? undefined : Math.max(dueAt, notes.clean_after ?? 0);
  const leftoversAt = notes.paused ? undefined : notes.abandonedAt;
  const undo =
    notes.compaction && idleDeletes.length && !context.off ? await findUndo(db, key, record.head!) : undefined;
  const wakeAt = undo || step.action === "compact" ? 0 : earliest([step.at, cleanAt, leftoversAt]);
  return { ...record, key, notes, layout, broken, choice, step, retention, undo, cleanAt, leftoversAt, wakeAt };
}

export async function lookAtPartitions(db: Queryable, context: TableContext, partitions: string[]): Promise<Look[]> {
  const { table, lake } = context;
  const records = await readPartitions(db, table.id, partitions, lake.features.pins);
  const firstCommits = new Map([...records].map(([partition, { head }]) => [partition, head?.snapshot[0]]));
  const notes = lake.features.installed ? await readNotes(db, table.id, firstCommits) : undefined;
  const looks = [];
  for (const [partition, record] of records)
    looks.push(await lookAtRecord(db, context, partition, record, notes?.get(partition) ?? {}));
  return looks;
}

export async function lookAtPartition(db: Queryable, context: TableContext, partition: string): Promise<Look> {
  return (await lookAtPartitions(db, context, [partition]))[0]!;
}

/** A page holds every live file of its partitions in memory. */
export const PARTITIONS_A_PAGE = 100;

export function conclusionOf({ settings }: TableContext, { key, versions, step, layout, wakeAt }: Look): Conclusion {
  const newest = versions.at(-1);
  const times = versions.map(({ at }) => at);
  return {
    partition: key.partition,
    seen: newest && [newest.version, earliest(times), times.reduce((a, b) => Math.max(a, b))].join(":"),
    state: step.state,
    pool: settings.values.pool,
    pendingSince: step.state === "idle" ? undefined : layout.pendingSince,
    wakeAt,
  };
}
