/**
 * Commits a list of files that exist already, as the undo and `restore` do. It takes the shape of any compaction of
 * ours, sealed and stamped: an `UpdateCommit` would empty every incremental read across it.
 */
import { randomUUID } from "node:crypto";
import type { Statement } from "../../../lake/database/database.js";
import type { Control, Dependencies } from "../../dependencies.js";
import { claimStaged, stageCompaction, unlistDiscarded, unstage } from "../catalog/compactions.js";
import { type Commit, replay } from "../catalog/files.js";
import type { Refused, Verdict } from "../catalog/guard.js";
import { lockPartition } from "../catalog/partition-state.js";
import type { ObservedHead } from "../catalog/quiescence.js";
import { type Inspection, lagsOf } from "../discovery/inspect.js";
import type { TableContext } from "../table-context.js";
import { withLease } from "./lease.js";

export type Following = { commits: string[] } | Refused;

export interface Relisting {
  kind: "undo" | "restore";
  cause: string;
  /** The commits whose live files are listed. */
  commits: Commit[];
  /** The commits that follow the list in the new snapshot, or why it cannot be made. */
  followedBy: (observed: ObservedHead) => Promise<Following> | Following;
  /** They run under the partition's lock, and must make sure that the files have not been queued to go. */
  steps: Statement[];
}

export async function relist(
  deps: Dependencies,
  context: TableContext,
  inspection: Inspection,
  { kind, cause, commits, followedBy, steps }: Relisting,
  { signal, yields }: Control,
): Promise<Verdict> {
  const { postgres, guard } = deps;
  const { features } = context.lake;
  const { key } = inspection;
  const commitId = randomUUID();
  const files = replay(commits).live;
  const replaced = commits.map(({ id }) => id);
  const unlist = features.discards ? [unlistDiscarded(files.map(({ path }) => path))] : [];
  try {
    await stageCompaction(postgres, key, features, {
      commitId,
      files,
      replaced,
      summary: { cause },
      ...lagsOf(context, inspection),
    });
    return await withLease(deps, commitId, () =>
      guard.change(
        key,
        async (observed) => {
          const later = await followedBy(observed);
          if ("refused" in later) return later;
          return {
            action: "commit",
            snapshot: [commitId, ...later.commits],
            entry: { kind, details: { cause } },
            steps: [lockPartition(key), ...steps, claimStaged(key, commitId), ...unlist],
          };
        },
        { signal, yields, changesRows: kind === "restore" },
      ),
    );
  } finally {
    await unstage(postgres, key, commitId);
  }
}
