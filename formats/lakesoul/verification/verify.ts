/** Read-only checks that a partition's kept versions are whole, and with `deep`, that its rows are right. */
import type { PartitionKey } from "../../../lake/database/database.js";
import type { Store } from "../../../lake/storage/store.js";
import { PermanentError } from "../../../util/errors.js";
import { earliest } from "../../../util/units.js";
import type { Dependencies } from "../../dependencies.js";
import { type Commit, type FileOp, holdsDelete, replay } from "../catalog/files.js";
import { namedCommits } from "../catalog/reachability.js";
import { readCommits, readHead, readSnapshots } from "../catalog/snapshots.js";
import { changeColumnFault } from "../catalog/tables.js";
import type { TableContext } from "../table-context.js";
import { bucketDamage } from "./buckets.js";
import { findFaultyFiles } from "./files.js";
import { raceDamage } from "./races.js";
import { describeRewrite, readRows, type Rewrite, rewritesOf } from "./read-rows.js";
import { readKeptVersions } from "./versions.js";

export interface Verification {
  partition: string;
  findings: string[];
  /** With `deep`: what a reader sees in the newest version. */
  rows?: number;
  checksum?: string;
  /** When a race has damaged the rows: the version to go back to. */
  lastGoodVersion?: number;
  /** The files that `compact --rewrite` would fix. Those with a fault are findings too. */
  rewrites?: Rewrite[];
}

/** One finding for each file that is live in one of the snapshots, yet is missing or has another size. */
export function findMissing(store: Store, snapshots: Iterable<Commit[]>): Promise<string[]> {
  const entries = new Map<string, FileOp>();
  for (const commits of snapshots) for (const entry of replay(commits).live) entries.set(entry.path, entry);
  return findFaultyFiles(store, [...entries.values()]);
}

async function findFaults({ postgres, store }: Dependencies, key: PartitionKey): Promise<string[]> {
  const named = await namedCommits(postgres, key);
  const commits = new Map((await readCommits(postgres, key, named)).map((commit) => [commit.id, commit]));
  const lost = named.filter((id) => !commits.has(id)).map((id) => `The commit ${id} is missing from data_commit_info.`);
  // Without a `del`, every file that a named commit adds is live in some version.
  const snapshots = [...commits.values()].some(holdsDelete)
    ? [...(await readSnapshots(postgres, key)).values()]
    : [named];
  return [
    ...lost,
    ...(await findMissing(
      store,
      snapshots.map((ids) => ids.flatMap((id) => commits.get(id) ?? [])),
    )),
  ];
}

async function verifyRows(
  deps: Dependencies,
  context: TableContext,
  key: PartitionKey,
): Promise<Omit<Verification, "partition">> {
  const { table } = context;
  const versions = await readKeptVersions(deps.postgres, key);
  const head = await readHead(deps.postgres, key);
  const { rows, checksum, refusals, files } = await readRows(deps, context, head?.commits ?? []);
  const keyHashes = new Map(files.map(({ path, keyHashes: hashes }) => [path, hashes]));
  const damages = [raceDamage(table, key, versions) ?? [], bucketDamage(table, key, versions, keyHashes) ?? []].flat();
  const rewrites = rewritesOf(context, files);
  return {
    findings: [
      ...damages.map(({ finding }) => finding),
      ...refusals,
      ...rewrites.filter(({ isFault }) => isFault).map(describeRewrite),
    ],
    rows,
    checksum,
    lastGoodVersion: earliest(damages.map(({ lastGoodVersion }) => lastGoodVersion)),
    rewrites: rewrites.length ? rewrites : undefined,
  };
}

export async function verifyPartition(
  deps: Dependencies,
  context: TableContext,
  partition: string,
  deep: boolean,
): Promise<Verification> {
  const key = { tableId: context.table.id, partition };
  let findings: string[] = [];
  try {
    const suspected = new Set(await findFaults(deps, key));
    // A cleanup may have expired a version meanwhile, so only what a second reading confirms is a finding.
    if (suspected.size) findings = (await findFaults(deps, key)).filter((finding) => suspected.has(finding));
    findings.push(...[(await changeColumnFault(deps.postgres, context.table)) ?? []].flat());
    if (!deep) return { partition, findings };
    const ofRows = await verifyRows(deps, context, key);
    return { partition, ...ofRows, findings: [...findings, ...ofRows.findings] };
  } catch (error) {
    if (!(error instanceof PermanentError)) throw error;
    return { partition, findings: [...findings, error.message] };
  }
}
