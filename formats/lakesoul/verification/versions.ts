/** A partition's kept versions with their commits, and how to tell someone to go back to one. */
import type { PartitionKey, Queryable } from "../../../lake/database/database.js";
import type { Commit } from "../catalog/files.js";
import { readCommits, readSnapshots } from "../catalog/snapshots.js";
import type { LakeTable } from "../catalog/tables.js";

export interface KeptVersion {
  version: number;
  commits: Commit[];
}

/** Rows that are wrong although every file is whole. */
export interface Damage {
  kind: "late delete" | "late update" | "bucket count";
  /** What happened, which version is the last good one, and how to get back to it. */
  finding: string;
  lastGoodVersion?: number;
}

/** Oldest first. A version that lacks one of its commits is left out: that is a finding of its own. */
export async function readKeptVersions(db: Queryable, key: PartitionKey): Promise<KeptVersion[]> {
  const snapshots = await readSnapshots(db, key);
  const ids = [...new Set([...snapshots.values()].flat())];
  const byId = new Map((await readCommits(db, key, ids)).map((commit) => [commit.id, commit]));
  return [...snapshots].flatMap(([version, snapshot]) => {
    const commits = snapshot.flatMap((id) => byId.get(id) ?? []);
    return commits.length === snapshot.length ? { version, commits } : [];
  });
}

export function howToRollBack({ path }: LakeTable, { partition }: PartitionKey, version: number): string {
  const call = `LakeSoulTable.forPath(${JSON.stringify(path)}).rollbackPartition(${JSON.stringify(partition)}, ${version})`;
  return `Roll back to it, in Spark with ${call}, and then repeat what was written after it.`;
}
