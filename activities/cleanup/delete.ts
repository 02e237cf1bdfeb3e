/**
 * Works off a partition's deletion queue: recheck, delete, and only then dequeue. The recheck is for a rollback that
 * read its version before we expired it and committed after: it names the queued files again, and they must stay.
 * A crash at any point repeats a step, and a file that is already gone counts as deleted.
 */
import { setTimeout as sleep } from "node:timers/promises";
import { groupBy } from "../../policy/grouping.js";
import { counted, SECOND, sum } from "../../policy/quantities.js";
import { inTransaction, type PartitionKey } from "../../lake/catalog/database.js";
import { deleteQueuedCommits, dequeueFiles, type DoomedFile, queuedFiles } from "../../lake/catalog/deletions.js";
import { isPaused } from "../../lake/catalog/pauses.js";
import { filesOfTables, keptFiles } from "../../lake/catalog/reachability.js";
import { tablesSharingGround } from "../../lake/catalog/tables.js";
import { addEntries } from "../../lake/catalog/timeline.js";
import type { Control, Parts } from "../parts.js";
import { canonicalPath, isUnder } from "../../lake/paths.js";
import type { FailedRemoval } from "../../lake/storage/store.js";
import type { TableContext } from "../table-context.js";

export interface Deleted {
  files: number;
  bytes: number;
  /** Whether time ran out, or a pause came, with files still queued. */
  unfinished: boolean;
  problem?: string;
}

/** S3's limit for one call. */
const FILES_A_CALL = 1000;

export function createPacer(): Parts["paceDeletes"] {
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

/** The files that other tables in the same folders name. */
export async function neighboursFiles({ pool }: Parts, { table, lake }: TableContext): Promise<Set<string>> {
  const neighbours = await tablesSharingGround(pool, table);
  return filesOfTables(
    pool,
    neighbours.map(({ id }) => id),
    lake.features,
  );
}

/** A file outside the table's folder, or one that a neighbouring table names, is not this table's to delete. */
export function isOwn({ table }: TableContext, neighbours: Set<string>, path: string): boolean {
  return isUnder(path, table.path) && !neighbours.has(path);
}

export function describeFailures(failures: FailedRemoval[]): string | undefined {
  const [first] = failures;
  return first && `${counted(failures.length, "file")} could not be deleted, such as ${first.path}: ${first.reason}`;
}

/** Returns the files that are gone, and the failures. */
export async function deleteFiles<File extends { path: string }>(
  { store }: Parts,
  { table }: TableContext,
  files: File[],
): Promise<[File[], FailedRemoval[]]> {
  const failures = files.length
    ? await store.remove(
        files.map(({ path }) => path),
        table.path,
      )
    : [];
  const failed = new Set(failures.map(({ path }) => canonicalPath(path)));
  return [files.filter(({ path }) => !failed.has(path)), failures];
}

function recordDeleted(
  { pool }: Parts,
  key: PartitionKey,
  gone: DoomedFile[],
  spared: DoomedFile[],
  durationMs: number,
): Promise<DoomedFile[]> {
  return inTransaction(pool, async (db) => {
    const dequeued = new Set(
      await dequeueFiles(
        db,
        key,
        [...gone, ...spared].map(({ path }) => path),
      ),
    );
    const ours = gone.filter(({ path }) => dequeued.has(path));
    const entries = [...groupBy(ours, ({ reason }) => reason)].map(([cause, files]) => ({
      cause,
      durationMs,
      filesIn: files.length,
      bytesIn: sum(files, ({ size }) => size),
      files: files.map(({ path, size }) => ({ path, size })),
    }));
    await addEntries(db, key, "deletion", entries);
    return ours;
  });
}

export async function deleteQueued(
  parts: Parts,
  context: TableContext,
  key: PartitionKey,
  control: Control,
  deadline = Infinity,
): Promise<Deleted> {
  const { pool, count, log } = parts;
  const { deleteRate } = context.settings.values;
  const deleted: Deleted = { files: 0, bytes: 0, unfinished: false };
  const failures: FailedRemoval[] = [];
  for (let after = ""; ;) {
    const batch = await queuedFiles(pool, key, after, filesACall(context));
    if (!batch.length) break;
    if (deleteRate) await parts.paceDeletes(batch.length, deleteRate);
    control.signal?.throwIfAborted();
    if ((after && Date.now() > deadline) || (await isPaused(pool, key))) return { ...deleted, unfinished: true };
    after = batch.at(-1)!.path;

    const neighbours = await neighboursFiles(parts, context);
    const kept = await keptFiles(pool, key);
    const goes = ({ path }: DoomedFile): boolean => !kept.has(path) && isOwn(context, neighbours, path);
    const spared = batch.filter((file) => !goes(file));
    const startedAt = Date.now();
    const [gone, failed] = await deleteFiles(parts, context, batch.filter(goes));
    const recorded = await recordDeleted(parts, key, gone, spared, Date.now() - startedAt);

    const bytes = sum(recorded, ({ size }) => size);
    deleted.files += recorded.length;
    deleted.bytes += bytes;
    failures.push(...failed);
    count("deletedFiles", recorded.length);
    count("reclaimedBytes", bytes);
    control.report?.({ deletedFiles: deleted.files });
    if (spared.length) {
      log.warn(
        { table: context.label, files: spared.length, first: spared[0]!.path },
        "left files that are named again, or are not this table's alone",
      );
    }
  }
  await deleteQueuedCommits(pool, key);
  return { ...deleted, problem: describeFailures(failures) };
}
