/**
 * Expires versions. Reachability decides, never a file's age or name: what goes is the files of the expired versions
 * minus those that are live in any other. One transaction reads the settings afresh, removes the version rows, puts them
 * on the timeline and queues their commits and files, so a crash leaves either all of that or none.
 */
import { inTransaction, keyOf, type PartitionKey, type Queryable } from "../../lake/catalog/database.js";
import { type DoomedFile, expireIntoQueue } from "../../lake/catalog/deletions.js";
import { readDiscards, removeDiscards } from "../../lake/catalog/discards.js";
import { versionsTakenOutBy } from "../../lake/catalog/expired-versions.js";
import { lockStatement } from "../../lake/catalog/notes.js";
import { commitsOnlyIn, type Going, reachOf } from "../../lake/catalog/reachability.js";
import { addEntries } from "../../lake/catalog/timeline.js";
import type { Store } from "../../lake/storage/store.js";
import { type Expiry, PARTITION_EXPIRED } from "../../policy/retention.js";
import { type Look, lookAtPartition } from "../discovery/look.js";
import type { Parts } from "../parts.js";
import { type Conf, loadContext, type TableContext } from "../table-context.js";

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

/** The window's far edge at a moment. Undefined while no window is in force. */
export function cutoffOf({ retention: { window } }: Look, at: number): number | undefined {
  return window && window.startsAt <= at ? at - window.length : undefined;
}

export function dueAt({ settings }: TableContext, look: Look, at: number): Due & { takenOutBy: number } {
  return {
    versions: look.retention.expiries.filter((expiry) => expiry.at <= at),
    takenOutBy: at - settings.values.grace,
    cutoff: cutoffOf(look, at),
  };
}

/** Reads only. With `store`, it also finds files that a `del` cancelled in versions that are long gone. */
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

  const released = [...live.values()].filter(({ path }) => !kept.has(path));
  for (const file of cancelled) {
    // Most went with the last version in which they were live. One that cannot be looked up is queued, to say why.
    const isThere = !kept.has(file.path) && (await store?.size(file.path).catch(() => 0)) !== undefined;
    if (isThere) released.push(file);
  }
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

/** Returns the numbers of the versions that expired. */
export function expireVersions({ pool, layers, store }: Parts, key: PartitionKey, conf?: Conf): Promise<number[]> {
  return inTransaction(pool, async (db) => {
    await db.query(lockStatement("$1", "$2"), keyOf(key));
    const context = await loadContext(db, layers, key.tableId, conf);
    if (!context || context.uncleanable) return [];
    const look = await lookAtPartition(db, context, key.partition);
    // An undo, and a way back from damage, need the versions that would go.
    if (look.notes.paused || look.undo || look.damage) return [];

    const due = dueAt(context, look, context.lake.now);
    const { going, commits, files, discards } = await selectDoomed(db, context, key, due, store);
    const facts = new Map(look.versions.map(({ version, op, at }) => [version, { op, committedAt: at }]));
    const takenOut = await versionsTakenOutBy(db, key, due.takenOutBy);
    const entries = [
      ...takenOut.map((version) => ({ ...version, cause: PARTITION_EXPIRED })),
      ...due.versions.map(({ version, reason }) => ({ version, cause: reason, ...facts.get(version) })),
    ];
    await expireIntoQueue(db, key, going, commits, files);
    await addEntries(db, key, "version-expiry", entries);
    await removeDiscards(db, discards);
    return entries.map(({ version }) => version);
  });
}
