/** Turns a partition's metadata and our state of it into what the policy decides from. */
import { hasPendingFiles, type Layout } from "../../../policy/compaction.js";
import { mayHoldDeletedRows } from "../../../policy/erasure.js";
import type { History } from "../../../policy/retention.js";
import { earliest } from "../../../util/units.js";
import { bucketsOf, type Commit, type FileOp, type LiveFile } from "../catalog/files.js";
import type { PartitionState } from "../catalog/partition-state.js";
import type { PartitionRecord } from "../catalog/snapshots.js";
import { changeColumnOf, keepsEveryRow } from "../catalog/tables.js";
import type { TableContext } from "../table-context.js";

export interface PartitionLayout extends Layout {
  buckets: Map<number, LiveFile[]>;
  /** Of a CDC table: when the oldest write was made whose deletes may not have reached the rows that they hide. */
  unerasedSince?: number;
  carriesOldFolder: boolean;
}

function compactionOf({ head }: PartitionRecord): Commit | undefined {
  return head?.commits[0]?.op === "CompactionCommit" ? head.commits[0] : undefined;
}

/** For each bucket, the live files that the compaction lists. */
function carriedFiles(buckets: Map<number, LiveFile[]>, compaction: Commit | undefined): LiveFile[][] {
  const entries = new Set(compaction?.files);
  return [...buckets.values()].map((files) => files.filter(({ entry }) => entries.has(entry)));
}

/** The older compaction lists only its own folder's files, so a mix was carried over, even with no record of ours. */
function carriesOldFolder(carried: LiveFile[], { compaction }: PartitionState): boolean {
  const inOldFolders = carried.filter(({ isInOldFolder }) => isInOldFolder).length;
  return inOldFolders > 0 && (compaction !== undefined || inOldFolders < carried.length);
}

export function layoutOf(
  { table, settings }: TableContext,
  record: PartitionRecord,
  partitionState: PartitionState,
  live: FileOp[],
): PartitionLayout {
  const { head, versions, firstWriteAt } = record;
  const kind = { keyed: table.keyColumns.length > 0, keepsEveryRow: keepsEveryRow(table) };
  const buckets = bucketsOf(table, live);
  const compaction = compactionOf(record);
  const carried = carriedFiles(buckets, compaction);
  const compactedAt = (versions.findLast(({ op }) => op === "CompactionCommit") ?? versions[0])?.at ?? 0;
  const since = (isCarried: (files: LiveFile[]) => boolean, lag = 0): number | undefined =>
    earliest([firstWriteAt, carried.some(isCarried) ? compactedAt - lag : undefined]);

  const dropsDeletes = kind.keyed && !kind.keepsEveryRow && changeColumnOf(table) !== undefined;
  const mayHide = dropsDeletes && [...buckets.values()].some(mayHoldDeletedRows);
  return {
    ...kind,
    buckets,
    commits: (head?.commits.length ?? 0) - (compaction ? 1 : 0),
    carriesOldFolder: carriesOldFolder(carried.flat(), partitionState),
    pendingSince: since(
      (files) => hasPendingFiles(files, kind, settings.values),
      partitionState.compaction?.pending_lag,
    ),
    unerasedSince: mayHide ? since(mayHoldDeletedRows, partitionState.compaction?.unerased_lag) : undefined,
  };
}

export function historyOf({ versions }: PartitionRecord, partitionState: PartitionState): History {
  const newest = versions.findLast(({ isSeal }) => !isSeal);
  const isOurs = newest?.op === "CompactionCommit" && partitionState.compaction?.version === newest.version;
  return {
    versions,
    lastWriteAt: newest && newest.stamp - (isOurs ? (partitionState.compaction!.write_lag ?? 0) : 0),
    emptiedVersion: partitionState.emptied_version,
    cleanBeforeVersion: partitionState.clean_before_version,
  };
}

export function endsUnsealed({ versions }: PartitionRecord, partitionState: PartitionState): boolean {
  return versions.at(-1)?.op === "CompactionCommit" && partitionState.compaction !== undefined;
}
