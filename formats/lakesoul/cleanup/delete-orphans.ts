/** Data files in a table's folder that no commit knows. They may be anyone's, so in any doubt nothing is deleted. */
import { hasAnyPause } from "../../../lake/database/pauses.js";
import { canonicalPath, fileName, isUnder, unsupportedScheme } from "../../../lake/paths.js";
import type { FailedRemoval, ListedFile } from "../../../lake/storage/store.js";
import { UNPARTITIONED } from "../../../policy/address.js";
import { pagesOf } from "../../../util/collections.js";
import { inParallel } from "../../../util/concurrency.js";
import { PermanentError } from "../../../util/errors.js";
import { sum } from "../../../util/units.js";
import type { Dependencies } from "../../dependencies.js";
import { replay } from "../catalog/files.js";
import { filesInCommitRows, filesInHand, NONE_GOING } from "../catalog/reachability.js";
import { listPartitions, readPartitions, requireWhole } from "../catalog/snapshots.js";
import { labelOf, listTables } from "../catalog/tables.js";
import { addEntries } from "../catalog/timeline.js";
import { PARTITIONS_A_PAGE } from "../discovery/inspect.js";
import type { TableContext } from "../table-context.js";
import { deleteFiles, deletionScopeOf, describeFailures, entriesOf, filesACall, type KeptFile } from "./delete.js";
import { mayGo } from "./may-go.js";

export interface OrphanReport {
  files: number;
  bytes: number;
  paths: string[];
  /** Unknown to this table, yet not free to go. */
  kept?: KeptFile[];
  problem?: string;
}

/** What LakeSoul's writers and Dredge call their files. Anything else is somebody's own. */
const DATA_FILE = /^part-.+\.(parquet|vortex)$/;
/** Hadoop's checksums of such a file. */
const CHECKSUMS = /\/\.(part-[^/]+\.(?:parquet|vortex))\.crc$/;
/** As for Spark, a name that starts with `_` or `.` is hidden, unless it is a partition's folder, such as `_day=d1`. */
const HIDDEN = /\/(\.|_[^/=]*(\/|$))/;
const LOOKUPS_AT_ONCE = 16;

const doubt = (reason: string): PermanentError => new PermanentError(`No orphan was deleted: ${reason}`);

async function liveFiles({ postgres }: Dependencies, { table, lake }: TableContext): Promise<Set<string>> {
  const live = new Set<string>();
  for (const page of pagesOf(await listPartitions(postgres, table.id), PARTITIONS_A_PAGE)) {
    for (const { head } of (await readPartitions(postgres, table.id, page, lake.features)).values()) {
      if (head) requireWhole(head);
      for (const { path } of replay(head?.commits ?? []).live) live.add(canonicalPath(path));
    }
  }
  return live;
}

function identifyAll({ store }: Dependencies, paths: Iterable<string>): Promise<string[]> {
  return inParallel([...paths], LOOKUPS_AT_ONCE, async (path) =>
    unsupportedScheme(path) ? path : store.identify(path),
  );
}

/** A neighbour's files that are still being written are in no commit either. */
async function requireOwnFolder(
  { postgres, store }: Dependencies,
  { table }: TableContext,
  root: string,
): Promise<void> {
  for (const other of await listTables(postgres)) {
    if (other.id === table.id) continue;
    const folder = await store.identify(other.path).catch(() => canonicalPath(other.path));
    const isShared = folder === root || isUnder(folder, root) || isUnder(root, folder);
    if (isShared) throw doubt(`the table shares its folder with ${labelOf(other)}.`);
  }
}

async function findOrphans(deps: Dependencies, context: TableContext, at: number): Promise<ListedFile[]> {
  const { postgres, store } = deps;
  const { table, lake, settings } = context;
  const root = await store.identify(table.path);
  await requireOwnFolder(deps, context, root);

  const liveBefore = await liveFiles(deps, context);
  if (!liveBefore.size) throw doubt("the table has no live file by which to check the listing.");
  // List first: a file that is committed in between is then either unlisted or known. A listing follows no link.
  const folder = canonicalPath(table.path);
  const listed = new Map<string, ListedFile>();
  for await (const file of store.list(table.path)) listed.set(root + file.path.slice(folder.length), file);
  // An output moves from our record into a commit row, so read them in that order.
  const inHand = lake.features.installed ? await filesInHand(postgres, table.id) : [];
  const known = new Set(await identifyAll(deps, [...inHand, ...(await filesInCommitRows(postgres, table.id))]));
  const stillLive = [...(await liveFiles(deps, context))].filter((path) => liveBefore.has(path));
  const unlisted = (await identifyAll(deps, stillLive)).find((identity) => !listed.has(identity));
  if (unlisted) throw doubt(`the live file ${unlisted} is not in the listing of ${table.path}.`);

  const oldEnough = at - Math.max(settings.values.orphanAge, settings.values.grace);
  const isOrphan = ([identity, { path, modifiedAt }]: [string, ListedFile]): boolean => {
    // Checksums go with their file, and by themselves only once that is gone.
    const data = identity.replace(CHECKSUMS, "/$1");
    if (known.has(data) || modifiedAt > oldEnough || (data !== identity && listed.has(data))) return false;
    return DATA_FILE.test(fileName(data)) && !HIDDEN.test(path.replace(CHECKSUMS, "/$1").slice(folder.length));
  };
  return [...listed].filter(isOrphan).map(([, file]) => file);
}

function reportOf(gone: ListedFile[], kept: KeptFile[], failures: FailedRemoval[] = []): OrphanReport {
  return {
    files: gone.length,
    bytes: sum(gone, ({ size }) => size),
    paths: gone.map(({ path }) => path),
    kept,
    problem: describeFailures(failures),
  };
}

async function preview(deps: Dependencies, context: TableContext, orphans: ListedFile[]): Promise<OrphanReport> {
  const paths = orphans.map(({ path }) => path);
  const { goes, stays } = await mayGo(deps, { ...deletionScopeOf(context), previewed: NONE_GOING }, paths);
  const gone = orphans.filter(({ path }) => goes.has(path));
  const kept = [...stays].map(([path, { reason }]) => ({ path, reason }));
  return reportOf(gone, kept);
}

/** With `dryRunAt`, only reports what would go at that time. */
export async function deleteOrphans(
  deps: Dependencies,
  context: TableContext,
  dryRunAt?: number,
): Promise<OrphanReport> {
  const { table, lake, settings } = context;
  const { deleteRate, archiveLifetime } = settings.values;
  if (lake.features.installed && (await hasAnyPause(deps.postgres, table.id))) return reportOf([], []);
  const orphans = await findOrphans(deps, context, dryRunAt ?? lake.now);
  if (dryRunAt !== undefined) return preview(deps, context, orphans);

  const scope = { ...deletionScopeOf(context), areOrphans: true };
  const gone: ListedFile[] = [];
  const kept: KeptFile[] = [];
  const failures: FailedRemoval[] = [];
  for (const batch of pagesOf(orphans, filesACall(context))) {
    if (deleteRate) await deps.paceDeletes(batch.length, deleteRate);
    const deletion = await deleteFiles(deps, scope, batch);
    const entries = entriesOf(deletion.gone, () => "in no commit (clean --orphans)");
    await addEntries(
      deps.postgres,
      { tableId: table.id, partition: UNPARTITIONED },
      "deletion",
      entries,
      archiveLifetime,
    );
    gone.push(...deletion.gone);
    kept.push(...deletion.kept.map(({ path, stay }) => ({ path, reason: stay.reason })));
    failures.push(...deletion.failures);
  }
  return reportOf(gone, kept, failures);
}
