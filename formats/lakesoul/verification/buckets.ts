/**
 * Finds files that were written for another count of buckets than the table's. Spark reads only the buckets below
 * that count, and a writer puts a key's new row into another bucket than its old one, where it replaces nothing.
 */
import { literal, type PartitionKey } from "../../../lake/database/database.js";
import { counted } from "../../../util/units.js";
import { bucketsOf, type Commit, replay } from "../catalog/files.js";
import type { LakeTable } from "../catalog/tables.js";
import { type Damage, howToRollBack, type KeptVersion } from "./versions.js";

/** By path, the hashes of some of a file's keys. Of a file that is not in it, only the name counts. */
export type KeyHashes = ReadonlyMap<string, readonly number[]>;

interface Placed {
  path: string;
  bucket: number;
  hashes: readonly number[];
}

const COUNTS_TRIED = 1024;

function filesOf(table: LakeTable, commits: readonly Commit[], keyHashes: KeyHashes): Placed[] {
  return [...bucketsOf(table, replay(commits).live)].flatMap(([bucket, files]) =>
    files.map(({ entry: { path } }) => ({ path, bucket, hashes: keyHashes.get(path) ?? [] })),
  );
}

/** Spark and Flink take the hash as signed, and the Rust writer as unsigned. */
function fits({ bucket, hashes }: Placed, count: number): boolean {
  return (
    bucket < count &&
    hashes.every((hash) => ((hash % count) + count) % count === bucket || (hash >>> 0) % count === bucket)
  );
}

export function bucketCountOf({ keyColumns, properties }: LakeTable): number | undefined {
  const count = Number(properties.hashBucketNum);
  return keyColumns.length && Number.isInteger(count) && count >= 1 ? count : undefined;
}

/** Undefined unless another count explains the misplaced files: a writer may have a hash that we do not know. */
function trueCountOf(misplaced: Placed[], count: number): number | undefined {
  const least = 1 + misplaced.reduce((highest, { bucket }) => Math.max(highest, bucket), 0);
  for (let other = least; other < least + COUNTS_TRIED; other++) {
    if (misplaced.every((file) => fits(file, other))) return other;
  }
  return least > count ? least : undefined;
}

function howToSetCount({ id }: LakeTable, count: number): string {
  const change = `properties = (properties::jsonb || '{"hashBucketNum": "${count}"}')::json`;
  return `Stop the writers and set the count back, in LakeSoul's database: update table_info set ${change} where table_id = ${literal(id)};`;
}

export function bucketDamage(
  table: LakeTable,
  key: PartitionKey,
  versions: KeptVersion[],
  keyHashes: KeyHashes,
): Damage | undefined {
  const count = bucketCountOf(table);
  const newest = versions.at(-1);
  if (count === undefined || !newest) return undefined;
  const misplaced = filesOf(table, newest.commits, keyHashes).filter((file) => !fits(file, count));
  const trueCount = misplaced.length ? trueCountOf(misplaced, count) : undefined;
  if (trueCount === undefined) return undefined;

  const lastFitting = (buckets: number): number =>
    versions.findLast(({ commits }) => filesOf(table, commits, keyHashes).every((file) => fits(file, buckets)))
      ?.version ?? -1;
  const withTrueCount = lastFitting(trueCount);
  const good = Math.max(withTrueCount, lastFitting(count));
  const fix = [
    `Version ${good} is the last good one${good === withTrueCount ? `, with hashBucketNum ${trueCount}` : ""}.`,
    ...(good === newest.version ? [] : [howToRollBack(table, key, good)]),
    ...(good === withTrueCount ? [howToSetCount(table, trueCount)] : []),
  ];
  const fault =
    `The bucket count disagrees with the files: hashBucketNum is ${count}, but ${misplaced[0]!.path} ` +
    `was written for ${counted(trueCount, "bucket")} (${counted(misplaced.length, "such file")}). Rows are hidden, or are not replaced by upserts.`;
  return good < 0
    ? { kind: "bucket count", finding: `${fault} No good version is kept, so write the partition's rows again.` }
    : { kind: "bucket count", finding: `${fault} ${fix.join(" ")}`, lastGoodVersion: good };
}
