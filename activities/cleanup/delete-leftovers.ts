/** Keeps a running plan's outputs alive, and removes those that no commit will name. */
import { groupBy } from "../../policy/grouping.js";
import { unstage } from "../../lake/catalog/compactions.js";
import type { PartitionKey } from "../../lake/catalog/database.js";
import { type ClaimedOutput, claimOutputs, LEASE, renewLease, settleClaims } from "../../lake/catalog/outputs.js";
import type { Parts } from "../parts.js";
import { messageOf } from "../../policy/refusal.js";

export async function withLease<T>({ pool }: Parts, commitId: string, work: () => Promise<T>): Promise<T> {
  // A renewal that fails costs at worst the merge: the commit checks that every output is still its own.
  const timer = setInterval(() => void renewLease(pool, commitId).catch(() => undefined), LEASE / 6);
  try {
    return await work();
  } finally {
    clearInterval(timer);
  }
}

/** Never throws for storage: what cannot be removed now keeps its record and is tried again. */
export async function deleteClaimed({ pool, store, log }: Parts, claimed: ClaimedOutput[]): Promise<void> {
  for (const [tablePath, outputs] of groupBy(claimed, (output) => output.tablePath)) {
    const paths = outputs.map(({ path }) => path);
    let failures;
    try {
      for (const { path, finished } of outputs) if (!finished) await store.abortUnfinished(path);
      failures = await store.remove(paths, tablePath);
    } catch (error) {
      failures = paths.map((path) => ({ path, reason: messageOf(error) }));
    }
    if (failures.length) log.warn({ ...failures[0], files: failures.length }, "could not remove abandoned outputs");
    await settleClaims(pool, failures.length ? [] : paths, failures.length ? paths : []);
  }
}

/**
 * Removes what a plan left, or without one, what has outlived its lease. Safe even when the outcome of the plan's
 * commit is unknown: a commit that landed has consumed its records, and one that has not can no longer land.
 */
export async function deleteLeftovers(parts: Parts, key: PartitionKey, commitId?: string): Promise<number> {
  await unstage(parts.pool, key, commitId);
  const claimed = await claimOutputs(parts.pool, key, commitId);
  await deleteClaimed(parts, claimed);
  return claimed.length;
}
