/**
 * Spark's DELETE is an append that holds `del`s. One that read before our compaction and lands after it names files
 * that we replaced, so it cancels nothing. Putting the replaced commits back in place of ours makes it take effect.
 */
import { findLanded, stillNamed, unlistDiscarded } from "../../lake/catalog/compactions.js";
import type { PartitionKey, Queryable } from "../../lake/catalog/database.js";
import { type Commit, replay } from "../../lake/catalog/files.js";
import type { Verdict } from "../../lake/catalog/guard.js";
import type { Lake } from "../../lake/catalog/lake.js";
import { lockPartition } from "../../lake/catalog/notes.js";
import { namedCommits } from "../../lake/catalog/reachability.js";
import { type Head, readCommits } from "../../lake/catalog/snapshots.js";
import type { Control, Parts } from "../parts.js";

export interface Undo {
  /** The commit of ours that starts the snapshot. */
  ours: string;
  /** What takes its place. */
  commits: Commit[];
}

/** Walks back through our compactions for as long as that lets more deletes take effect. */
export async function findUndo(db: Queryable, key: PartitionKey, head: Head): Promise<Undo | undefined> {
  const [first, ...later] = head.commits;
  const named = new Set(await namedCommits(db, key));
  let idle = replay(head.commits).idleDeletes.length;
  let undo: Undo | undefined;
  for (let commits = [first!]; idle > 0;) {
    const replaced = (await findLanded(db, commits[0]!.id))?.replaced;
    if (!replaced?.length || !replaced.every((id) => named.has(id))) break;
    commits = [...(await readCommits(db, key, replaced)), ...commits.slice(1)];
    const before = replay(commits).idleDeletes.length;
    const left = replay([...commits, ...later]).idleDeletes.length - before;
    if (left < idle) {
      undo = { ours: first!.id, commits };
      idle = left;
    }
  }
  return undo;
}

export function commitUndo(
  { guard }: Parts,
  lake: Lake,
  key: PartitionKey,
  undo: Undo,
  { signal }: Control,
): Promise<Verdict> {
  const restored = undo.commits.map(({ id }) => id);
  const revived = replay(undo.commits).live.map(({ path }) => path);
  return guard.addVersion(
    key,
    ({ snapshot }) =>
      snapshot[0] !== undo.ours
        ? "The partition changed again."
        : {
            op: "UpdateCommit",
            snapshot: [...restored, ...snapshot.slice(1)],
            carriesAppends: true,
            kind: "undo",
            details: {
              cause: "a DELETE that read before our compaction landed after it, so the compaction was undone",
            },
            steps: [
              lockPartition(key),
              stillNamed(key, restored),
              ...(lake.features.discards ? [unlistDiscarded(revived)] : []),
            ],
          },
    { signal },
  );
}
