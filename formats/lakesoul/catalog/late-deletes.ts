/**
 * Spark's DELETE is an append that holds `del`s. One that read before our compaction and lands after it names files
 * that we replaced, so it cancels nothing. Listing the replaced files in place of ours makes it take effect.
 */
import type { PartitionKey, Queryable } from "../../../lake/database/database.js";
import type { Features } from "../../../lake/database/features.js";
import { findLanded } from "./compactions.js";
import { type Commit, replay } from "./files.js";
import { namedCommits, reachOf } from "./reachability.js";
import { type Head, readCommits } from "./snapshots.js";

export interface Undo {
  /** The commit of ours that starts the snapshot. */
  ours: string;
  /** Their live files take its place. */
  commits: Commit[];
}

/** Walks back through our compactions for as long as that lets more deletes take effect. */
export async function findUndo(
  db: Queryable,
  key: PartitionKey,
  features: Features,
  head: Head,
): Promise<Undo | undefined> {
  const [first, ...later] = head.commits;
  const named = new Set(await namedCommits(db, key));
  const kept = new Set([...(await reachOf(db, key, features, "kept")).live.values()].flatMap((file) => file.spellings));
  let idle = replay(head.commits).idleDeletes.length;
  let undo: Undo | undefined;
  for (let commits = [first!]; idle > 0;) {
    const replaced = (await findLanded(db, commits[0]!.id))?.replaced;
    if (!replaced?.length || !replaced.every((id) => named.has(id))) break;
    commits = [...(await readCommits(db, key, replaced)), ...commits.slice(1)];
    const files = replay(commits).live;
    if (!files.every(({ path }) => kept.has(path))) break;
    const left = replay([{ ...first!, files }, ...later]).idleDeletes.length;
    if (left < idle) {
      undo = { ours: first!.id, commits };
      idle = left;
    }
  }
  return undo;
}
