/** One partition's cleanup from end to end: expire the partition, expire versions, delete, and pack the timeline. */
import { databaseNow, inTransaction, keyOf, type PartitionKey } from "../../../lake/database/database.js";
import { LEAST_GRACE, versionsToPack } from "../../../policy/retention.js";
import type { Conf } from "../../../policy/settings.js";
import { messageOf } from "../../../util/errors.js";
import { formatDuration, MINUTE, SECOND } from "../../../util/units.js";
import type { Control, Dependencies } from "../../dependencies.js";
import { lockStatement, updatePartitionState } from "../catalog/partition-state.js";
import { hasAnyVersion } from "../catalog/reachability.js";
import { countVersions, forgetPartition, packOldest } from "../catalog/timeline.js";
import { inspectAgain, type Inspection } from "../discovery/inspect.js";
import type { TableContext } from "../table-context.js";
import { deleteQueued, deletionScopeOf, type KeptFile } from "./delete.js";
import { expirePartition } from "./expire-partition.js";
import { expireVersions } from "./expire-versions.js";
import { requireLiveFiles } from "./replacements.js";
import { cutoffOf } from "./select-doomed.js";

export interface CleanReport {
  partition: string;
  /** Versions that were replaced before this have expired. */
  cutoff?: number;
  /** Whether `partition.ttl` took its versions out. */
  emptied: boolean;
  versions: number[];
  files: number;
  bytes: number;
  /** Expired files that stay, and why. */
  kept: KeptFile[];
  /** Versions packed into an archive. */
  archived: number;
  /** Why something that is due was left for later. */
  skipped?: string;
  problem?: string;
}

export interface CleanOptions {
  conf?: Conf;
  /** `compact --clean-old` must not expire a partition. */
  sparesPartition?: boolean;
  /** After this, by this machine's clock, the rest of the queue is left for the next call. */
  deadline?: number;
}

/** Long enough to do much, and short enough that the partition's compactions are not held up. */
const SLICE = 30 * SECOND;
const AFTER_A_FAILURE = 30 * SECOND;
const WRITER_ON_ITS_WAY = `A writer is in the middle of its commit, so what it may have read stays for up to ${formatDuration(LEAST_GRACE)}.`;

/** Returns how many expired versions it packed. */
export function packTimeline(
  { postgres }: Dependencies,
  { settings }: TableContext,
  key: PartitionKey,
): Promise<number> {
  return inTransaction(postgres, async (db) => {
    await db.query(lockStatement("$1", "$2"), keyOf(key));
    const { kept, expired } = await countVersions(db, key);
    const count = versionsToPack(kept, expired, settings.values);
    if (count) await packOldest(db, key, count, settings.values.archiveLifetime);
    return count;
  });
}

export async function cleanPartition(
  deps: Dependencies,
  context: TableContext,
  inspection: Inspection,
  { conf, sparesPartition, deadline }: CleanOptions,
  control: Control,
): Promise<{ report: CleanReport; unfinished: boolean }> {
  const { key, retention } = inspection;
  const { now } = context.lake;
  const settings = context.settings.values;
  await requireLiveFiles(deps, inspection);

  const isExpired = !sparesPartition && (retention.emptyAt ?? Infinity) <= now;
  const emptied = isExpired && "version" in (await expirePartition(deps, context, inspection, control));
  const { versions, waitsForWriter } = await expireVersions(deps, key, conf);
  // Once partition.ttl has removed the partition, nothing of it is spared for Hive.
  const keepsHive = settings.keepsHive && (await hasAnyVersion(deps.postgres, key));
  const scope = { ...deletionScopeOf(context), key, keepsHive, deadline };
  const { unfinished, ...deleted } = await deleteQueued(deps, context, scope, control);
  const archived = settings.archives ? await packTimeline(deps, context, key) : 0;
  await updatePartitionState(deps.postgres, key, { clean_problem: deleted.problem ?? null });
  await forgetPartition(deps.postgres, key, settings.archiveLifetime);
  return {
    report: {
      partition: key.partition,
      cutoff: cutoffOf(inspection, now),
      emptied,
      versions,
      archived,
      ...deleted,
      ...(waitsForWriter && { skipped: WRITER_ON_ITS_WAY }),
    },
    unfinished,
  };
}

/** The service's cleanup. A failure is put on show and tried again later; it never holds up compaction. */
export async function cleanIfDue(deps: Dependencies, key: PartitionKey, control: Control): Promise<void> {
  const { postgres, log, count } = deps;
  const seen = await inspectAgain(deps, key);
  if (!seen) return;
  const { context, inspection } = seen;
  if ((inspection.cleanAt ?? Infinity) > context.lake.now) return;

  const where = { table: context.label, partition: key.partition };
  // Kept by count, every commit makes another version due. Let them gather.
  let rest = Math.min(MINUTE, Math.max(SECOND, context.settings.values.grace));
  let problem: string | undefined;
  try {
    const { report, unfinished } = await cleanPartition(
      deps,
      context,
      inspection,
      { deadline: Date.now() + SLICE },
      control,
    );
    const { emptied, versions, files, bytes } = report;
    if (emptied) log.info(where, "expired by partition.ttl");
    if (versions.length || files) log.info({ ...where, versions: versions.length, files, bytes }, "cleaned");
    if (unfinished) rest = 0;
    problem = report.problem;
  } catch (error) {
    control.signal?.throwIfAborted();
    problem = messageOf(error);
  }
  if (problem) {
    count("failures");
    if (problem !== inspection.partitionState.clean_problem) log.error({ ...where, reason: problem }, "cleanup failed");
  }
  const cleanAfter = (await databaseNow(postgres)) + (problem ? AFTER_A_FAILURE : rest);
  await updatePartitionState(postgres, key, { clean_after: cleanAfter, clean_problem: problem ?? null });
}
