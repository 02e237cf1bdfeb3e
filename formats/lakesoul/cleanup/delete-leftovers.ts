/** Deletes the outputs that no commit will name. */
import type { PartitionKey } from "../../../lake/database/database.js";
import { detectFeatures } from "../../../lake/database/features.js";
import { isOwner } from "../../../lake/database/ownership.js";
import { groupBy } from "../../../util/collections.js";
import { messageOf } from "../../../util/errors.js";
import { SECOND } from "../../../util/units.js";
import type { Dependencies } from "../../dependencies.js";
import { unstage } from "../catalog/compactions.js";
import { type ClaimedOutput, claimOutputs, settleClaims } from "../catalog/outputs.js";
import { deleteFiles } from "./delete.js";

/** A commit waits for this, and must not wait for a large lake's first indexing. */
const TIME_FOR_THE_INDEX = 5 * SECOND;

/** Never throws for storage: what cannot be deleted now keeps its record and is tried again. */
export async function deleteClaimed(deps: Dependencies, claimed: ClaimedOutput[]): Promise<void> {
  const { postgres, store, log } = deps;
  for (const [tablePath, outputs] of groupBy(claimed, (output) => output.tablePath)) {
    const settled = new Set<string>();
    try {
      for (const { path, finished } of outputs) if (!finished) await store.abortUnfinished(path);
      const features = await detectFeatures(postgres);
      const scope = { tablePath, features, keepsHive: false, deadline: Date.now() + TIME_FOR_THE_INDEX };
      const { gone, kept, failures } = await deleteFiles(deps, scope, outputs);
      for (const { path } of [...gone, ...kept]) settled.add(path);
      for (const { path, stay } of kept) log.warn({ path, reason: stay.reason }, "kept a leftover");
      if (failures.length) log.warn({ ...failures[0], files: failures.length }, "could not delete leftovers");
    } catch (error) {
      log.warn(
        { path: outputs[0]!.path, files: outputs.length, reason: messageOf(error) },
        "could not delete leftovers",
      );
    }
    const left = outputs.map(({ path }) => path).filter((path) => !settled.has(path));
    await settleClaims(postgres, [...settled], left);
  }
}

/**
 * Deletes what a plan left, or without one, what has outlived its lease. Safe even when the outcome of the plan's
 * commit is unknown: a commit that landed has consumed its records, and one that has not can no longer land.
 */
export async function deleteLeftovers(deps: Dependencies, key: PartitionKey, commitId?: string): Promise<number> {
  // On a copy of the database, they are the original's, which may have committed them since.
  if (!(await isOwner(deps.postgres))) return 0;
  await unstage(deps.postgres, key, commitId);
  const claimed = await claimOutputs(deps.postgres, key, commitId);
  await deleteClaimed(deps, claimed);
  return claimed.length;
}
