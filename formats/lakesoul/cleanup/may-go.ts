/**
 * The one answer to "may this file go?". Expiry, discard rows, orphans and leftovers all delete through `deleteFiles`,
 * which asks here, and a dry run asks here too.
 *
 * A file may go only if it lies in the table's folder and is live in no kept version of any partition of any table.
 *
 * - Both tests are of the file's identity, its real path, so no spelling and no link gets around them.
 * - The name index is first brought up to date. It then lists every partition that could name the file, and those
 *   partitions' versions are read afresh: the index only says where to look, and never that a file is free.
 * - This comes last, just ahead of the delete. So a rollback that read its version before the expiry and committed
 *   after it keeps its files, and only one that lands within that last moment does not. The fence refuses both.
 * - Whatever cannot be resolved or read is a doubt, and the file stays.
 */
import type { PartitionKey, Queryable } from "../../../lake/database/database.js";
import type { Features } from "../../../lake/database/features.js";
import { isUnder, unsupportedScheme } from "../../../lake/paths.js";
import { UNPARTITIONED } from "../../../policy/address.js";
import { SETTINGS } from "../../../policy/setting-table.js";
import { inParallel } from "../../../util/concurrency.js";
import { messageOf } from "../../../util/errors.js";
import type { Dependencies } from "../../dependencies.js";
import { oldCompactionOf } from "../catalog/files.js";
import { KeptFiles, readKeptFiles } from "../catalog/kept-files.js";
import { findUnfinishedClone, indexedName, likelyNamersOf, type Namer, namersOf } from "../catalog/name-index.js";
import { filesOfOldCompactions, type Going } from "../catalog/reachability.js";
import { labelOf, tableById } from "../catalog/tables.js";

export interface DeletionScope {
  tablePath: string;
  features: Features;
  /** The partition that let go of the files, if there is one. */
  key?: PartitionKey;
  /** Whether a Hive table may point at the partition's newest `compact_<time>` folder; without `key`, at any. */
  keepsHive: boolean;
  /** Only a dry run has this: the versions of `key` that would be gone. Nothing is written then. */
  previewed?: Going;
  /** By this machine's clock, for bringing the index up to date. */
  deadline?: number;
  /** No commit of the table knows the files. */
  areOrphans?: boolean;
  /** What one batch learns for the next. */
  memory?: { keptFiles?: KeptFiles; newestOldCompaction?: number };
}

export interface Stay {
  /** A `doubt` is worth asking about again, and `unindexed` at once. */
  kind: "named" | "outside" | "hive" | "doubt" | "unindexed";
  reason: string;
}

export interface DeletionVerdict {
  stays: Map<string, Stay>;
  /** For each file that may go, the path under `root` by which to delete it. */
  goes: Map<string, { path: string; root: string }>;
}

const LOOKUPS_AT_ONCE = 16;
const HIVE = `a Hive table may point at its folder; ${SETTINGS.keepsHive.key}=false lets it go`;

/** Each compaction that is linked to Hive points it at a new folder. LakeSoul records no link, so any may be one. */
export async function filesForHive(db: Queryable, scope: DeletionScope, paths: string[]): Promise<string[]> {
  const { tablePath, key, features, keepsHive, memory = {} } = scope;
  const timeOf = (path: string): number => oldCompactionOf(path, tablePath) ?? 0;
  const candidates = keepsHive ? paths.filter(timeOf) : [];
  if (!candidates.length || !key) return candidates;
  // Should a newer folder come meanwhile, the older time only keeps more.
  const newest = (memory.newestOldCompaction ??= (await filesOfOldCompactions(db, key, features)).reduce(
    (time, path) => Math.max(time, timeOf(path)),
    0,
  ));
  return candidates.filter((path) => timeOf(path) >= newest);
}

async function describePartition(db: Queryable, { tableId, partition }: PartitionKey): Promise<string> {
  const table = await tableById(db, tableId);
  return `${table ? labelOf(table) : tableId}${partition === UNPARTITIONED ? "" : ` ${partition}`}`;
}

/** `identities` maps each path to its identity. */
async function findNamed(
  deps: Dependencies,
  scope: DeletionScope,
  identities: Map<string, string>,
): Promise<Map<string, Stay>> {
  const { postgres, store } = deps;
  const { key, features, previewed, memory = {} } = scope;
  const paths = [...new Set([...identities].flat())];
  const names = [...new Set(paths.map(indexedName))];
  // An orphan may be anyone's, and has most likely been moved here.
  const indexed = previewed
    ? await likelyNamersOf(postgres, paths, features)
    : await namersOf(postgres, paths, scope.areOrphans);
  const isOwn = (namer: Namer): boolean => namer.tableId === key?.tableId && namer.partition === key.partition;
  const own: Namer[] = key ? [indexed.find(isOwn) ?? { ...key, byLink: false }] : [];

  const byIdentity = new Map<string, Stay>();
  const byName = new Map<string, Stay>();
  for (const namer of [...indexed.filter((each) => !isOwn(each)), ...own]) {
    const kept =
      previewed || namer.isIncomplete
        ? await readKeptFiles(postgres, namer, features, isOwn(namer) ? previewed : undefined)
        : await (memory.keptFiles ??= new KeptFiles(postgres, features)).of(namer);
    const candidates = namer.byLink ? [...kept.values()].flat() : names.flatMap((name) => kept.get(name) ?? []);
    const alike = candidates.filter((path) => !unsupportedScheme(path));
    if (!alike.length) continue;
    const reason = `a kept version of ${await describePartition(postgres, namer)} names it`;
    await inParallel(alike, LOOKUPS_AT_ONCE, async (path) => {
      try {
        byIdentity.set(await store.identify(path), { kind: "named", reason });
      } catch (error) {
        byName.set(indexedName(path), {
          kind: "doubt",
          reason: `it may be the kept file ${path}: ${messageOf(error)}`,
        });
      }
    });
  }

  const stays = new Map<string, Stay>();
  for (const [path, identity] of identities) {
    const stay = byIdentity.get(identity) ?? byName.get(indexedName(path)) ?? byName.get(indexedName(identity));
    if (stay) stays.set(path, stay);
  }
  return stays;
}

export async function mayGo(deps: Dependencies, scope: DeletionScope, paths: string[]): Promise<DeletionVerdict> {
  const { postgres, store, names } = deps;
  const { tablePath, key, previewed, deadline } = scope;
  const stays = new Map<string, Stay>();
  const goes: DeletionVerdict["goes"] = new Map();
  if (!paths.length) return { stays, goes };

  const root = await store.identify(tablePath);
  const identities = new Map<string, string>();
  await inParallel(paths, LOOKUPS_AT_ONCE, async (path) => {
    try {
      const identity = unsupportedScheme(path) ? undefined : await store.identify(path);
      if (identity !== undefined && isUnder(identity, root)) identities.set(path, identity);
      else stays.set(path, { kind: "outside", reason: "it lies outside the table's folder" });
    } catch (error) {
      stays.set(path, { kind: "doubt", reason: messageOf(error) });
    }
  });

  if (previewed || (await names.catchUp(deadline))) {
    // Asked first: once the clone is whole, the index names it.
    const clone = key && !previewed ? await findUnfinishedClone(postgres, key) : undefined;
    if (clone) {
      const reason = `${await describePartition(postgres, clone)} names this partition's commits but has no rows for them, like a clone that is half made. Finish or drop it`;
      for (const path of identities.keys()) stays.set(path, { kind: "doubt", reason });
    }
    for (const path of await filesForHive(postgres, scope, [...identities.keys()]))
      stays.set(path, { kind: "hive", reason: HIVE });
    for (const [path, stay] of await findNamed(deps, scope, identities)) stays.set(path, stay);
  } else {
    const reason = "Dredge is still learning which files the other tables name";
    for (const path of identities.keys()) stays.set(path, { kind: "unindexed", reason });
  }

  for (const [path, identity] of identities) {
    if (stays.has(path)) continue;
    goes.set(path, isUnder(path, tablePath) ? { path, root: tablePath } : { path: identity, root });
  }
  return { stays, goes };
}
