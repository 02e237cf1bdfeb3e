/**
 * Expires versions. Reachability decides, never a file's age or name: what goes is the files of the expired versions
 * minus the files of all others. One transaction reads the settings afresh, removes the version rows, puts them on the
 * timeline and queues their commits and files, so a crash leaves either all of that or none.
 */
import type { Expiry } from "../../policy/retention.js";
import { inTransaction, keyOf, type PartitionKey, type Queryable } from "../../lake/catalog/database.js";
import { type DoomedFile, expireIntoQueue } from "../../lake/catalog/deletions.js";
import { readDiscards, removeDiscards } from "../../lake/catalog/discards.js";
import { lockStatement } from "../../lake/catalog/notes.js";
import { commitsOnlyIn, filesAddedBy, filesOfTables, keptFiles } from "../../lake/catalog/reachability.js";
import { addEntries } from "../../lake/catalog/timeline.js";
import type { Parts } from "../parts.js";
import { type Conf, loadContext, type TableContext } from "../table-context.js";
import { type Look, lookAtPartition } from "../discovery/look.js";

export interface Selection {
  versions: Expiry[];
  commits: string[];
  files: DoomedFile[];
  /** Rows of LakeSoul's discard list that have served their purpose. */
  discards: string[];
}

export const NOTHING: Selection = { versions: [], commits: [], files: [], discards: [] };

/** The window's far edge at a moment. Undefined while no window is in force. */
export function cutoffOf({ retention: { window } }: Look, at: number): number | undefined {
  return window && window.startsAt <= at ? at - window.length : undefined;
}

/** Reads only. With `cutoff`, discard rows from before it go too, and their files if nothing names them. */
export async function selectDoomed(
  db: Queryable,
  context: TableContext,
  key: PartitionKey,
  versions: Expiry[],
  cutoff = -Infinity,
): Promise<Selection> {
  const { table, lake } = context;
  const numbers = versions.map(({ version }) => version);
  const reasons = new Map(versions.map(({ version, reason }) => [version, reason]));
  const commits = await commitsOnlyIn(db, key, numbers);
  const kept = await keptFiles(db, key, numbers);
  const files = new Map<string, DoomedFile>();
  for (const { path, size, commitId } of await filesAddedBy(db, key, [...commits.keys()])) {
    if (!kept.has(path)) files.set(path, { path, size, reason: reasons.get(commits.get(commitId)!)! });
  }

  const listed = lake.features.discards ? await readDiscards(db, table.path, key.partition) : [];
  const discards = listed.filter(({ path, at }) => files.has(path) || (at <= cutoff && !kept.has(path)));
  const hinted = discards.filter(({ path }) => !files.has(path));
  // A hint can be wrong about the partition too.
  const elsewhere = hinted.length ? await filesOfTables(db, [table.id], lake.features, key.partition) : new Set();
  for (const { path } of hinted) {
    if (!elsewhere.has(path)) files.set(path, { path, size: 0, reason: "listed as discarded, and in no kept version" });
  }
  return {
    versions,
    commits: [...commits.keys()],
    files: [...files.values()],
    discards: discards.map(({ listedAs }) => listedAs),
  };
}

export function dueExpiries({ retention }: Look, at: number): Expiry[] {
  return retention.expiries.filter((expiry) => expiry.at <= at);
}

export function expireVersions({ pool, layers }: Parts, key: PartitionKey, conf?: Conf): Promise<Selection> {
  return inTransaction(pool, async (db) => {
    await db.query(lockStatement("$1", "$2"), keyOf(key));
    const context = await loadContext(db, layers, key.tableId, conf);
    if (!context || context.uncleanable) return NOTHING;
    const look = await lookAtPartition(db, context, key.partition);
    // An undo needs the versions that would go.
    if (look.notes.paused || look.undo) return NOTHING;

    const { now } = context.lake;
    const selection = await selectDoomed(db, context, key, dueExpiries(look, now), cutoffOf(look, now));
    const facts = new Map(look.versions.map(({ version, op, at }) => [version, { op, committedAt: at }]));
    const entries = selection.versions.map(({ version, reason }) => ({
      version,
      cause: reason,
      ...facts.get(version),
    }));
    await expireIntoQueue(
      db,
      key,
      entries.map(({ version }) => version),
      selection.commits,
      selection.files,
    );
    await addEntries(db, key, "version-expiry", entries);
    await removeDiscards(db, selection.discards);
    return selection;
  });
}
