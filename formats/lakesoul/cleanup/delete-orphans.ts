/** Data files in a table's folder that no commit knows. They may be anyone's, so in any doubt nothing is deleted. */
import { replay, UNPARTITIONED } from "../catalog/files.js";
import { hasAnyPause } from "../../../lake/database/pauses.js";
import { filesInCommitRows, filesInHand, NONE_GOING } from "../catalog/reachability.js";
import { listPartitions, readPartitions, requireWhole } from "../catalog/snapshots.js";
import { labelOf, listTables } from "../catalog/tables.js";
import { addEntries } from "../catalog/timeline.js";
import { canonicalPath, fileName, isUnder, unsupportedScheme } from "../../../lake/paths.js";
import type { FailedRemoval, ListedFile } from "../../../lake/storage/store.js";
import { inParallel, pagesOf } from "../../../util/collections.js";
import { sum } from "../../../util/units.js";
import { Refusal } from "../../../util/errors.js";
import { PARTITIONS_A_PAGE } from "../discovery/inspect.js";
import type { Parts } from "../../dependencies.js";
import type { TableContext } from "../table-context.js";
import { deleteFiles, describeFailures, entriesOf, filesACall, groundOf, type KeptFile } from "./delete.js";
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

const doubt = (reason: string): Refusal => new Refusal(`No orphan was deleted: ${reason}`);

async function liveFiles({ pool }: Parts, { table, lake }: TableContext): Promise<Set<string>> {
  const live = new Set<string>();
  for (const page of pagesOf(await listPartitions(pool, table.id), PARTITIONS_A_PAGE)) {
    for (const { head } of (await readPartitions(pool, table.id, page, lake.features)).values()) {
      if (head) requireWhole(head);
      for (const { path } of replay(head?.commits ?? []).live) live.add(canonicalPath(path));
    }
  }
  return live;
}

function identifyAll({ store }: Parts, paths: Iterable<string>): Promise<string[]> {
  return inParallel([...paths], LOOKUPS_AT_ONCE, async (path) =>
    unsupportedScheme(path) ? path : store.identify(path),
  );
}

/** A neighbour's files that are still being written are in no commit either. */
async function requireOwnGround({ pool, store }: Parts, { table }: TableContext, root: string): Promise<void> {
  for (const other of await listTables(pool)) {
    if (other.id === table.id) continue;
    const folder = await store.identify(other.path).catch(() => canonicalPath(other.path));
    const isShared = folder === root || isUnder(folder, root) || isUnder(root, folder);
    if (isShared) throw doubt(`the table shares its folder with ${labelOf(other)}.`);
  }
}

async function findOrphans(parts: Parts, context: TableContext, at: number): Promise<ListedFile[]> {
  const { pool, store } = parts;
  const { table, lake, settings } = context;
  const root = await store.identify(table.path);
  await requireOwnGround(parts, context, root);

  const liveBefore = await liveFiles(parts, context);
  if (!liveBefore.size) throw doubt("the table has no live file by which to check the listing.");
  // List first: a file that is committed in between is then either unlisted or known. A listing follows no link.
  const folder = canonicalPath(table.path);
  const listed = new Map<string, ListedFile>();
  for await (const file of store.list(table.path)) listed.set(root + file.path.slice(folder.length), file);
  // An output moves from our record into a commit row, so read them in that order.
  const inHand = lake.features.installed ? await filesInHand(pool, table.id) : [];
  const known = new Set(await identifyAll(parts, [...inHand, ...(await filesInCommitRows(pool, table.id))]));
  const stillLive = [...(await liveFiles(parts, context))].filter((path) => liveBefore.has(path));
  const unlisted = (await identifyAll(parts, stillLive)).find((identity) => !listed.has(identity));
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

async function rehearse(parts: Parts, context: TableContext, orphans: ListedFile[]): Promise<OrphanReport> {
  const paths = orphans.map(({ path }) => path);
  const { goes, stays } = await mayGo(parts, { ...groundOf(context), rehearsed: NONE_GOING }, paths);
  const gone = orphans.filter(({ path }) => goes.has(path));
  const kept = [...stays].map(([path, { reason }]) => ({ path, reason }));
  return reportOf(gone, kept);
}

/** With `rehearseAt`, only reports what would go at that time. */
export async function deleteOrphans(parts: Parts, context: TableContext, rehearseAt?: number): Promise<OrphanReport> {
  const { table, lake, settings } = context;
  const { deleteRate, archiveLifetime } = settings.values;
  if (lake.features.installed && (await hasAnyPause(parts.pool, table.id))) return reportOf([], []);
  const orphans = await findOrphans(parts, context, rehearseAt ?? lake.now);
  if (rehearseAt !== undefined) return rehearse(parts, context, orphans);

  const ground = { ...groundOf(context), areOrphans: true };
  const gone: ListedFile[] = [];
  const kept: KeptFile[] = [];
  const failures: FailedRemoval[] = [];
  for (const batch of pagesOf(orphans, filesACall(context))) {
    if (deleteRate) await parts.paceDeletes(batch.length, deleteRate);
    const deletion = await deleteFiles(parts, ground, batch);
    const entries = entriesOf(deletion.gone, () => "in no commit (clean --orphans)");
    await addEntries(parts.pool, { tableId: table.id, partition: UNPARTITIONED }, "deletion", entries, archiveLifetime);
    gone.push(...deletion.gone);
    kept.push(...deletion.kept.map(({ path, stay }) => ({ path, reason: stay.reason })));
    failures.push(...deletion.failures);
  }
  return reportOf(gone, kept, failures);
}
