/** What a snapshot's file operations add up to, and what a file's path says about it. */
import { createHash, randomBytes } from "node:crypto";
import { canonicalPath, folderOf, isOnHdfs, isUnder, spellLike } from "../../../lake/paths.js";
import { UNPARTITIONED } from "../../../policy/address.js";
import type { BucketFile, Task } from "../../../policy/tasks.js";
import { groupBy } from "../../../util/collections.js";
import { PermanentError } from "../../../util/errors.js";
import { keepsEveryRow, type LakeTable } from "./tables.js";

/** LakeSoul's `data_file_op`. */
export interface FileOp {
  path: string;
  file_op: string;
  size: number | null;
  file_exist_cols: string | null;
}

export interface Commit {
  id: string;
  op: string;
  files: FileOp[];
}

export interface LiveFile extends BucketFile {
  entry: FileOp;
  isInOldFolder: boolean;
}

export interface Replay {
  /** In snapshot order, the only record of which row is newer. */
  live: FileOp[];
  /** The paths of `del`s that cancelled nothing. */
  idleDeletes: string[];
}

/** A `del` cancels by the literal path, as it does for LakeSoul's reader. */
export function replay(commits: readonly Commit[]): Replay {
  const added: FileOp[] = [];
  const cancelledBefore = new Map<string, number>();
  const seen = new Set<string>();
  const idleDeletes: string[] = [];
  for (const entry of commits.flatMap((commit) => commit.files)) {
    if (entry.file_op !== "del") {
      added.push(entry);
      seen.add(entry.path);
    } else if (seen.has(entry.path)) cancelledBefore.set(entry.path, added.length);
    else idleDeletes.push(entry.path);
  }
  return { live: added.filter(({ path }, index) => index >= (cancelledBefore.get(path) ?? 0)), idleDeletes };
}

export function holdsDelete(commit: Commit): boolean {
  return commit.files.some((entry) => entry.file_op === "del");
}

/** Only the folder right below the table's counts: the table's own path may hold any word. */
function levelOf(path: string, root: string): number {
  const inFolder = path.startsWith(`${root}/`) ? /^\/compactdir(\d{1,2})\//.exec(path.slice(root.length)) : null;
  return Number((inFolder ?? /\/part-[0-9a-f]{32}-level(\d{1,2})_\d+\.\w+$/.exec(path))?.[1] ?? 0);
}

/** The time in the name of the `compact_<time>` folder that holds the file, where LakeSoul's older compaction writes. */
export function oldCompactionOf(path: string, tablePath: string): number | undefined {
  if (!path.includes("compact_")) return undefined;
  const canonical = canonicalPath(path);
  const inTable = isUnder(path, tablePath) ? canonical.slice(canonicalPath(tablePath).length) : canonical;
  const time = /\/compact_(\d{10,15})\//.exec(inTable)?.[1];
  return time === undefined ? undefined : Number(time);
}

function bucketOf(path: string): number {
  const digits = /^_(\d{1,9})(\.[^/]*)?$/.exec(path.slice(path.lastIndexOf("_")))?.[1];
  if (digits !== undefined) return Number(digits);
  throw new PermanentError(
    `The name of ${path} does not end in a bucket number, as the files of a table with a primary key must. ` +
      "Write its rows again through LakeSoul.",
  );
}

/** All buckets, or the `wanted` ones. A table without a key has the one bucket 0. */
export function bucketsOf(
  table: LakeTable,
  live: readonly FileOp[],
  wanted?: Iterable<number>,
): Map<number, LiveFile[]> {
  const root = canonicalPath(table.path);
  const describe = (entry: FileOp): LiveFile => {
    const columns = entry.file_exist_cols?.split(",").filter((name) => name && !table.rangeColumns.includes(name));
    return {
      entry,
      level: levelOf(canonicalPath(entry.path), root),
      size: entry.size ?? 0,
      format: entry.path.endsWith(".vortex") ? "vortex" : "parquet",
      columns: columns?.length ? columns : undefined,
      isInOldFolder: oldCompactionOf(entry.path, root) !== undefined,
    };
  };
  const entries = groupBy(live, ({ path }) => (table.keyColumns.length ? bucketOf(path) : 0));
  return new Map([...(wanted ?? entries.keys())].map((bucket) => [bucket, (entries.get(bucket) ?? []).map(describe)]));
}

/** Values that could leave the folder, exceed a name's length or be read as a URL's escapes get a hashed name. */
function partitionFolders(partition: string, root: string): string[] {
  if (partition === UNPARTITIONED) return [];
  const folders = partition.split(",");
  const isPlain = (name: string): boolean =>
    /^[\p{L}\p{N}_]+=[\p{L}\p{N}_.:@$ +-]*$/u.test(name) && Buffer.byteLength(name) <= 200;
  // A name on HDFS cannot hold a colon.
  const isAllowed = !isOnHdfs(root) || !partition.includes(":");
  if (isAllowed && folders.every(isPlain) && Buffer.byteLength(partition) <= 500) return folders;
  return [`partition-${createHash("sha256").update(partition).digest("hex").slice(0, 24)}`];
}

/** A new name every time, so that attempts never share one. `newestInput` lends its spelling. */
export function outputPath(table: LakeTable, partition: string, task: Task, newestInput: string): string {
  const stem = `part-${randomBytes(16).toString("hex")}`;
  const ending = `_${String(task.bucket).padStart(4, "0")}.${task.format}`;
  const root = canonicalPath(table.path);
  const levelInName = `${stem}-level${task.level}${ending}`;
  let parts = [root, `compactdir${task.level}`, ...partitionFolders(partition, root), stem + ending];
  // Readers take the keys of a file under /compactdir for unique.
  if (keepsEveryRow(table)) parts = [root, ...partitionFolders(partition, root), levelInName];
  // LakeSoul looks for a vector index beside the data file.
  else if (table.properties.vector_index_columns) {
    const staysBeside = isUnder(newestInput, root) && oldCompactionOf(newestInput, root) === undefined;
    parts = [staysBeside ? folderOf(newestInput) : root, levelInName];
  }
  return spellLike(parts.join("/"), newestInput);
}
