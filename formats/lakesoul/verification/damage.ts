/** Whether a race has damaged a partition's newest snapshot, from the metadata alone. */
import type { PartitionKey, Queryable } from "../../../lake/database/database.js";
import { bucketsOf, type Commit, holdsDelete, replay } from "../catalog/files.js";
import { snapshotBefore } from "../catalog/origins.js";
import { type Head, readCommits } from "../catalog/snapshots.js";
import type { LakeTable } from "../catalog/tables.js";
import { canonicalPath } from "../../../lake/paths.js";
import { bucketCountOf, bucketDamage } from "./buckets.js";
import { findLateDelete, findLateUpdate, raceDamage } from "./races.js";
import { type Damage, readKeptVersions } from "./versions.js";

async function startsWithLateUpdate(db: Queryable, key: PartitionKey, first: Commit | undefined): Promise<boolean> {
  if (first?.op !== "UpdateCommit" || !holdsDelete(first)) return false;
  const before = await snapshotBefore(db, key, first.id);
  return before !== undefined && findLateUpdate(first, await readCommits(db, key, before)) !== undefined;
}

function hasBucketBeyondCount(table: LakeTable, { commits }: Head): boolean {
  const count = bucketCountOf(table);
  return count !== undefined && [...bucketsOf(table, replay(commits).live).keys()].some((bucket) => bucket >= count);
}

/**
 * A sound partition costs no query, or two while its snapshot starts with an update. It does not see what a later
 * compaction has covered, nor a count of buckets that is too high: `verify --deep` does.
 * As `bucketsOf` does, it refuses a file whose name has no bucket.
 */
export async function findDamage(
  db: Queryable,
  table: LakeTable,
  key: PartitionKey,
  head: Head,
): Promise<Damage | undefined> {
  // A del that only misspells a live file is no race, and would be as idle in every version.
  if (findLateDelete(head.commits, canonicalPath) || (await startsWithLateUpdate(db, key, head.commits[0]))) {
    return raceDamage(table, key, await readKeptVersions(db, key));
  }
  if (!hasBucketBeyondCount(table, head)) return undefined;
  return bucketDamage(table, key, await readKeptVersions(db, key), new Map());
}
