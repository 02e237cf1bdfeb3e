/**
 * Deletes files, and works off a partition's deletion queue: ask, delete, and only then dequeue. A crash at any point
 * repeats a step, and a file that is already gone counts as deleted.
 */
import { setTimeout as sleep } from "node:timers/promises";
import { inTransaction, type PartitionKey } from "../../../lake/database/database.js";
import { requireOwner } from "../../../lake/database/ownership.js";
import { isPaused } from "../../../lake/database/pauses.js";
import { fileName, folderOf, isRemote } from "../../../lake/paths.js";
import type { FailedRemoval } from "../../../lake/storage/store.js";
import { groupBy } from "../../../util/collections.js";
import { counted, SECOND, sum } from "../../../util/units.js";
import type { Control, Dependencies } from "../../dependencies.js";
import {
  deleteQueuedCommits,
  dequeueFiles,
  type DoomedFile,
  heldFiles,
  holdFiles,
  queuedFiles,
  requeueHeld,
} from "../catalog/deletions.js";
import type { NamedFile } from "../catalog/reachability.js";
import { addEntries, type EntryDetails } from "../catalog/timeline.js";
import type { TableContext } from "../table-context.js";
import { type DeletionScope, filesForHive, mayGo, type Stay } from "./may-go.js";

export interface KeptFile {
  path: string;
  reason: string;
}

export interface Deleted {
  files: number;
  bytes: number;
  /** Expired files that stay. */
  kept: KeptFile[];
  /** Whether time ran out, or a pause came, with files still queued. */
  unfinished: boolean;
  problem?: string;
}

export interface Deletion<File> {
  gone: File[];
  kept: (File & { stay: Stay })[];
  /** Worth another try: the store refused, or there was a doubt. */
  failures: FailedRemoval[];
  /** Nothing was deleted, since the deadline came before the name index was up to date. */
  isUnindexed: boolean;
}

/** S3's limit for one call. */
const FILES_A_CALL = 1000;

export function createPacer(): Dependencies["paceDeletes"] {
  let freeAt = 0;
  return async (files, rate) => {
    const startAt = Math.max(freeAt, Date.now());
    freeAt = startAt + (files / rate) * SECOND;
    await sleep(startAt - Date.now());
  };
}

export function filesACall({ settings }: TableContext): number {
  return Math.min(FILES_A_CALL, settings.values.deleteRate ?? Infinity);
}

export function deletionScopeOf({ table, lake, settings }: TableContext): DeletionScope {
  return { tablePath: table.path, features: lake.features, keepsHive: settings.values.keepsHive, memory: {} };
}

export function describeFailures(failures: FailedRemoval[]): string | undefined {
  const [first] = failures;
  return first && `${counted(failures.length, "file")} could not be deleted, such as ${first.path}: ${first.reason}`;
}

/** One entry of the timeline for each cause. */
export function entriesOf<File extends NamedFile>(files: File[], causeOf: (file: File) => string): EntryDetails[] {
  return [...groupBy(files, causeOf)].map(([cause, alike]) => ({
    cause,
    filesIn: alike.length,
    bytesIn: sum(alike, ({ size }) => size),
    files: alike.map(({ path, size }) => ({ path, size })),
  }));
}

/** On a local disk, Hadoop keeps a file's checksums beside it, and that would keep the folder too. */
function checksumsOf(path: string): string[] {
  return isRemote(path) ? [] : [`${folderOf(path)}/.${fileName(path)}.crc`];
}

/** The only way in which a file that a table may know is deleted. */
export async function deleteFiles<File extends { path: string }>(
  deps: Dependencies,
  scope: DeletionScope,
  files: File[],
): Promise<Deletion<File>> {
  const { stays, goes } = await mayGo(
    deps,
    scope,
    files.map(({ path }) => path),
  );
  if (goes.size) await requireOwner(deps.postgres);
  const refusals = new Map<string, string>();
  for (const [root, targets] of groupBy(goes.values(), (target) => target.root)) {
    const paths = targets.map(({ path }) => path);
    for (const { path, reason } of await deps.store.remove([...paths.flatMap(checksumsOf), ...paths], root))
      refusals.set(path, reason);
  }

  const deletion: Deletion<File> = { gone: [], kept: [], failures: [], isUnindexed: false };
  for (const file of files) {
    const stay = stays.get(file.path);
    const reason = stay ? stay.reason : refusals.get(goes.get(file.path)!.path);
    if (reason === undefined) deletion.gone.push(file);
    else if (stay?.kind === "unindexed") deletion.isUnindexed = true;
    else if (stay && stay.kind !== "doubt") deletion.kept.push({ ...file, stay });
    else deletion.failures.push({ path: file.path, reason });
  }
  return deletion;
}

/** Returns those that were still queued: a rival cleanup may have finished some. */
function dequeue(
  { postgres }: Dependencies,
  key: PartitionKey,
  { gone, kept }: Deletion<DoomedFile>,
  durationMs: number,
): Promise<Pick<Deletion<DoomedFile>, "gone" | "kept">> {
  return inTransaction(postgres, async (db) => {
    const settled = [...gone, ...kept].map(({ path }) => path);
    const dequeued = new Set(await dequeueFiles(db, key, settled));
    const isOurs = ({ path }: DoomedFile): boolean => dequeued.has(path);
    const ours = { gone: gone.filter(isOurs), kept: kept.filter(isOurs) };
    const deletions = entriesOf(ours.gone, ({ reason }) => reason).map((entry) => ({ ...entry, durationMs }));
    const keepings = entriesOf(ours.kept, ({ stay }) => stay.reason);
    const forHive = ours.kept.filter(({ stay }) => stay.kind === "hive");
    if (keepings.length) await addEntries(db, key, "kept", keepings);
    await addEntries(db, key, "deletion", deletions);
    await holdFiles(db, key, forHive);
    return ours;
  });
}

/** Puts back into the queue the held files that Hive can no longer be reading. */
async function releaseHeld({ postgres }: Dependencies, scope: DeletionScope, key: PartitionKey): Promise<void> {
  const held = (await heldFiles(postgres, key)).map(({ path }) => path);
  const stillHeld = new Set(await filesForHive(postgres, scope, held));
  const released = held.filter((path) => !stillHeld.has(path));
  await requeueHeld(postgres, key, released);
}

export async function deleteQueued(
  deps: Dependencies,
  context: TableContext,
  scope: DeletionScope & { key: PartitionKey },
  control: Control,
): Promise<Deleted> {
  const { postgres, count, log } = deps;
  const { key, deadline = Infinity } = scope;
  const { deleteRate } = context.settings.values;
  const deleted: Deleted = { files: 0, bytes: 0, kept: [], unfinished: false };
  const failures: FailedRemoval[] = [];
  await releaseHeld(deps, scope, key);
  for (let after = ""; ;) {
    const batch = await queuedFiles(postgres, key, after, filesACall(context));
    if (!batch.length) break;
    if (deleteRate) await deps.paceDeletes(batch.length, deleteRate);
    control.signal?.throwIfAborted();
    if ((after && Date.now() > deadline) || (await isPaused(postgres, key))) return { ...deleted, unfinished: true };
    after = batch.at(-1)!.path;

    const startedAt = Date.now();
    const deletion = await deleteFiles(deps, scope, batch);
    if (deletion.isUnindexed) return { ...deleted, unfinished: true };
    const { gone, kept } = await dequeue(deps, key, deletion, Date.now() - startedAt);

    const bytes = sum(gone, ({ size }) => size);
    deleted.files += gone.length;
    deleted.bytes += bytes;
    deleted.kept.push(...kept.map(({ path, stay }) => ({ path, reason: stay.reason })));
    failures.push(...deletion.failures);
    count("deletedFiles", gone.length);
    count("reclaimedBytes", bytes);
    control.report?.({ deletedFiles: deleted.files });
    for (const [reason, files] of groupBy(kept, ({ stay }) => stay.reason)) {
      const where = { table: context.label, partition: key.partition };
      log.warn({ ...where, files: files.length, first: files[0]!.path, reason }, "kept expired files");
    }
  }
  await deleteQueuedCommits(postgres, key);
  return { ...deleted, problem: describeFailures(failures) };
}
