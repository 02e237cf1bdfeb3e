/** Read-only checks that a partition's kept versions are whole. */
import { inParallel } from "../../policy/grouping.js";
import type { PartitionKey } from "../../lake/catalog/database.js";
import { bucketsOf, type Commit, type FileOp, holdsDelete, replay } from "../../lake/catalog/files.js";
import { namedCommits } from "../../lake/catalog/reachability.js";
import { readCommits, readHead, readSnapshots } from "../../lake/catalog/snapshots.js";
import { type LakeTable, readShape } from "../../lake/catalog/tables.js";
import type { Parts } from "../parts.js";
import { Refusal } from "../../policy/refusal.js";
import type { Store } from "../../lake/storage/store.js";

export interface Verification {
  partition: string;
  findings: string[];
  /** With `deep`: what a reader sees in the newest version. */
  rows?: number;
  checksum?: string;
}

const LOOKUPS_AT_ONCE = 16;

/** One finding for each file that is live in one of the snapshots, yet is missing or has another size. */
export async function findMissing(store: Store, snapshots: Iterable<Commit[]>): Promise<string[]> {
  const entries = new Map<string, FileOp>();
  for (const commits of snapshots) for (const entry of replay(commits).live) entries.set(entry.path, entry);
  const findings = await inParallel([...entries.values()], LOOKUPS_AT_ONCE, async ({ path, size: recorded }) => {
    const size = await store.size(path);
    if (size === undefined) return `The file ${path} is missing.`;
    return recorded && size !== recorded ? `The file ${path} has ${size} bytes, but its commit says ${recorded}.` : [];
  });
  return findings.flat();
}

async function findFaults({ pool, store }: Parts, key: PartitionKey): Promise<string[]> {
  const named = await namedCommits(pool, key);
  const commits = new Map((await readCommits(pool, key, named)).map((commit) => [commit.id, commit]));
  const lost = named.filter((id) => !commits.has(id)).map((id) => `The commit ${id} is missing from data_commit_info.`);
  // Without a `del`, every file that a named commit adds is live in some version.
  const snapshots = [...commits.values()].some(holdsDelete) ? [...(await readSnapshots(pool, key)).values()] : [named];
  return [
    ...lost,
    ...(await findMissing(
      store,
      snapshots.map((ids) => ids.flatMap((id) => commits.get(id) ?? [])),
    )),
  ];
}

async function digestRows(
  { pool, checker }: Parts,
  table: LakeTable,
  key: PartitionKey,
): Promise<{ rows: number; checksum: string }> {
  const head = await readHead(pool, key);
  const shape = await readShape(pool, table);
  if (!shape) throw new Refusal("The table has been dropped.");
  const buckets = [...bucketsOf(table, replay(head?.commits ?? []).live).values()];
  const digests = await inParallel(buckets, LOOKUPS_AT_ONCE, (files) =>
    checker.digest(
      shape,
      files.map(({ entry }) => entry.path),
    ),
  );
  const checksum = digests.reduce((total, digest) => BigInt.asUintN(64, total + BigInt(`0x${digest.checksum}`)), 0n);
  return {
    rows: digests.reduce((total, { rows }) => total + rows, 0),
    checksum: checksum.toString(16).padStart(16, "0"),
  };
}

export async function verifyPartition(
  parts: Parts,
  table: LakeTable,
  partition: string,
  deep: boolean,
): Promise<Verification> {
  const key = { tableId: table.id, partition };
  let findings: string[] = [];
  try {
    const suspected = new Set(await findFaults(parts, key));
    // A cleanup may have expired a version while we looked, so only what a second look confirms is a finding.
    if (suspected.size) findings = (await findFaults(parts, key)).filter((finding) => suspected.has(finding));
    return { partition, findings, ...(deep && (await digestRows(parts, table, key))) };
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return { partition, findings: [...findings, error.message] };
  }
}
