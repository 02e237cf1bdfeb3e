/** The rules by which LakeSoul's JVM clients and older releases read and commit. docs/clients.md states them in words. */
import { readFile } from "node:fs/promises";
import type { CommitOp, Version } from "../../dev/metadata.js";
import { packageFile } from "../../util/package-file.js";
import type { Lake } from "./lake.js";

/** Python 1.x. Spark 2.x does so only when the snapshot is that one commit, so this is the stricter of the two. */
export function oldReaderConcatenates(versions: Version[]) {
  return versions.at(-1)?.op === "CompactionCommit";
}

/** Whether Spark's UPDATE, or an overwrite that reads its own table, fails with a conflict. */
export function updateConflicts(versions: Version[], readVersion: number) {
  const since = versions.filter(({ version }) => version > readVersion);
  const kinds = new Set(since.map(({ op }) => op));
  if (kinds.has("UpdateCommit")) return true;
  return kinds.has("CompactionCommit") && (kinds.size > 1 || since.some(({ snapshot }) => snapshot.length > 1));
}

/** Where the next batch of Spark's stream ends. */
export function streamOffset(versions: Version[]) {
  return Math.max(-1, ...versions.map(({ timestamp }) => timestamp)) + 1;
}

/** The version that a snapshot read takes. */
export function versionAt(versions: Version[], time: number) {
  return versions.findLast(({ timestamp }) => timestamp <= time);
}

/** The commits that an incremental read returns, from `start` up to but not including `end`. */
export function incrementalRead(versions: Version[], start: number, end = Infinity) {
  const before = streamOffset(versions.filter(({ timestamp }) => timestamp < start)) - 1;
  const old = new Set(versions.filter(({ timestamp }) => timestamp === before).flatMap(({ snapshot }) => snapshot));
  const inside = versions.filter(({ timestamp }) => timestamp >= start && timestamp < end);
  if (inside.some(({ op }) => op === "UpdateCommit")) return [];
  for (const { op, snapshot } of inside) if (op === "CompactionCommit") old.add(snapshot[0]!);
  return [...new Set(inside.flatMap(({ snapshot }) => snapshot))].filter((id) => !old.has(id));
}

/** The next batch of Spark's stream, if its end has moved. */
export function streamBatch(versions: Version[], offset: number) {
  if (streamOffset(versions) <= offset) return undefined;
  const commits = incrementalRead(versions, offset, streamOffset(versions));
  if (!commits.length) throw new Error("The stream dies on a batch without files.");
  return commits;
}

/** Whether a JVM writer that has lost its version goes on. */
export function jvmWriterRetries(kind: CommitOp, versions: Version[]) {
  return [kind, "CompactionCommit", "UpdateCommit"].includes(versions.at(-1)!.op);
}

/** The commits whose files LakeSoul's CleanExpiredData deletes, once every compaction is older than its TTL. */
export function cleanedByLakeSoul(versions: Version[]) {
  const cut = versions.findLast(({ op }) => op === "CompactionCommit" || op === "UpdateCommit")?.timestamp ?? 0;
  return [...new Set(versions.filter(({ timestamp }) => timestamp < cut).flatMap(({ snapshot }) => snapshot))];
}

const READER = await readFile(packageFile("test/support/jvm_reader.py"), "utf8");

/**
 * The rows that Spark reads from a table on disk, by a plain reader that shares nothing with Dredge. With `old`, by
 * the old reader's rule. With `expected`, which are lines of Spark's own JSON, it returns the differences instead.
 */
export async function readAsSpark(lake: Lake, table: string, how: { old?: boolean; expected?: string[] } = {}) {
  const { id, properties } = await lake.metadata.table(table);
  const { rows } = await lake.sql.query("select partitions from table_info where table_id = $1", [id]);
  const partitions = [];
  for (const partition of await lake.metadata.partitions(id)) {
    const concatenates = how.old && oldReaderConcatenates(await lake.metadata.versions(id, partition));
    const files = (await lake.metadata.liveFiles(id, { partition })).map(({ path }) => path);
    partitions.push({ partition, files, concatenates: Boolean(concatenates) });
  }
  const keys = rows[0].partitions.split(";")[1].split(",").filter(Boolean);
  return lake.peer.exec<any[]>(READER, { partitions, keys, properties, expected: how.expected ?? null });
}
