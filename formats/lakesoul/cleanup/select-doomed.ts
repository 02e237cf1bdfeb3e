/**
 * What goes when versions expire. Reachability decides, never a file's age or name: it is the files of the expired
 * versions minus those that are live in any other.
 */
import type { PartitionKey, Queryable } from "../../../lake/database/database.js";
import type { Store } from "../../../lake/storage/store.js";
import { type Expiry, PARTITION_EXPIRED } from "../../../policy/retention.js";
import { inParallel } from "../../../util/concurrency.js";
import type { DoomedFile } from "../catalog/deletions.js";
import { readDiscards } from "../catalog/discards.js";
import { commitsOnlyIn, type Going, reachOf } from "../catalog/reachability.js";
import type { Inspection } from "../discovery/inspect.js";
import type { TableContext } from "../table-context.js";

const LOOKUPS_AT_ONCE = 32;

export interface Due {
  versions: Expiry[];
  /** Versions that `partition.ttl` took out at or before this time go too. */
  takenOutBy?: number;
  /** Discard rows from before this go too, and their files if nothing names them. */
  cutoff?: number;
}

export interface Selection {
  going: Going;
  commits: string[];
  files: DoomedFile[];
  /** Rows of LakeSoul's discard list that have served their purpose. */
  discards: string[];
}

/** Where the retention period ends at a given time. Undefined while none is in force. */
export function cutoffOf({ retention: { period } }: Inspection, at: number): number | undefined {
  return period && period.startsAt <= at ? at - period.length : undefined;
}

export function dueAt({ settings }: TableContext, inspection: Inspection, at: number): Due & { takenOutBy: number } {
  return {
    versions: inspection.retention.expiries.filter((expiry) => expiry.at <= at),
    takenOutBy: at - settings.values.grace,
    cutoff: cutoffOf(inspection, at),
  };
}

/** Reads only. With `store`, and then outside any transaction, it also finds files that a `del` cancelled long ago. */
export async function selectDoomed(
  db: Queryable,
  { table, lake }: TableContext,
  key: PartitionKey,
  { versions, takenOutBy = -1, cutoff = -Infinity }: Due,
  store?: Store,
): Promise<Selection> {
  const going = { versions: versions.map(({ version }) => version), takenOutBy };
  const reasons = new Map<number | null, string>(versions.map(({ version, reason }) => [version, reason]));
  const commits = await commitsOnlyIn(db, key, lake.features, going);
  const { live, cancelled } = await reachOf(db, key, lake.features, "going", going);
  const kept = (await reachOf(db, key, lake.features, "kept", going)).live;

  // Most of these went with the last version in which they were live. One that cannot be looked up is queued, to say why.
  const unkept = cancelled.filter(({ path }) => !kept.has(path));
  const sizes = await inParallel(unkept, LOOKUPS_AT_ONCE, async ({ path }) => store?.size(path).catch(() => 0));
  const released = [
    ...[...live.values()].filter(({ path }) => !kept.has(path)),
    ...unkept.filter((_, index) => sizes[index] !== undefined),
  ];
  const files = new Map<string, DoomedFile>();
  for (const { path, size, version } of released) {
    files.set(path, { path, size, reason: reasons.get(version) ?? PARTITION_EXPIRED });
  }
  if (!lake.features.discards) return { going, commits, files: [...files.values()], discards: [] };

  const listed = await readDiscards(db, table.path, key.partition);
  const served = listed.filter(({ path, at }) => files.has(path) || (at <= cutoff && !kept.has(path)));
  for (const { path } of served) {
    if (!files.has(path)) files.set(path, { path, size: 0, reason: "listed as discarded, and in no kept version" });
  }
  const discards = [...served.map(({ listedAs }) => listedAs), ...released.flatMap(({ spellings }) => spellings)];
  return { going, commits, files: [...files.values()], discards };
}
