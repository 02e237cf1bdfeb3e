/** LakeSoul's side of a partition: its versions, and the commits that its newest one names. */
import { createHash } from "node:crypto";
import {
  column,
  IN_PARTITION,
  keyOf,
  type PartitionKey,
  type Queryable,
  select,
} from "../../../lake/database/database.js";
import type { Features } from "../../../lake/database/features.js";
import type { OwnSchema } from "../../../lake/database/own-schema.js";
import type { Basis } from "../../../policy/plan.js";
import type { Version } from "../../../policy/retention.js";
import { PermanentError } from "../../../util/errors.js";
import { type Commit, holdsDelete } from "./files.js";

export interface Head {
  version: number;
  snapshot: string[];
  /** Those of the snapshot's commits that exist, in its order. */
  commits: Commit[];
}

export interface PartitionRecord {
  /** Undefined when the partition has no version. */
  head?: Head;
  versions: Version[];
  /** When the oldest commit that came after the last compaction entered a version. */
  firstWriteAt?: number;
}

/** The commits of `ids`, in that order, for the partition that `owner` is a row of. */
function commitsOf(ids: string, owner: string): string {
  return `coalesce((
    select json_agg(json_build_object('id', c.commit_id, 'op', c.commit_op, 'files', coalesce(c.file_ops, '{}')) order by s.position)
    from unnest(${ids}) with ordinality s (id, position), lateral (
      select * from data_commit_info c
      where c.table_id = ${owner}.table_id and c.partition_desc = ${owner}.partition_desc and c.commit_id = s.id limit 1
    ) c), '[]')`;
}

/** SQL for when a compaction's version row really landed. Ours bear the time of the last write instead. */
export function trueTimeOf(row: string, own: OwnSchema): string {
  const lag = `coalesce((select landed_lag from ${own.compactions} where commit_id = c.commit_id), 0)`;
  return `greatest(${row}.timestamp, (
    select c.timestamp + ${lag} from data_commit_info c
    where c.table_id = ${row}.table_id and c.partition_desc = ${row}.partition_desc and c.commit_id = ${row}.snapshot[1]))`;
}

/** The versions of the partition that `h` is a row of. A long snapshot is read only where the cheap columns call for it. */
function versionsOf({ pins, own }: Features): string {
  const here = "table_id = $1 and partition_desc = h.partition_desc";
  return `(
    with deleting as materialized (
      select array(
        select commit_id from data_commit_info
        where ${here} and commit_op <> 'CompactionCommit' and exists (select from unnest(file_ops) where file_op = 'del')) as ids)
    select json_agg(json_build_object(
      'version', version, 'op', commit_op, 'writtenBy', written_by, 'pinned', ${pins ? "pinned" : "false"},
      'stamp', coalesce(timestamp, h.timestamp, 0),
      'at', coalesce(case commit_op when 'CompactionCommit' then ${trueTimeOf("v", own)} else timestamp end, h.timestamp, 0),
      'isSeal', case when op_before = 'CompactionCommit' and commit_op in ('AppendCommit', 'MergeCommit') and timestamp = time_before
        then snapshot = (select snapshot from partition_info where ${here} and version = v.version - 1) end is true,
      'deletes', case when ids <> '{}' then snapshot[cardinality(snapshot)] = any(ids) end is true
    ) order by version)
    from deleting, (
      select *, xmin::text as written_by, lag(commit_op) over w as op_before, lag(timestamp) over w as time_before
      from partition_info where ${here} window w as (order by version)) v)`;
}

/** One statement, so that all of it is of one moment. */
export async function readPartitions(
  db: Queryable,
  tableId: string,
  partitions: string[],
  features: Features,
): Promise<Map<string, PartitionRecord>> {
  const rows = await select<Head & { partition: string; versions: Version[]; firstWriteAt: number | null }>(
    db,
    `select h.partition_desc as partition, h.version, h.snapshot, ${commitsOf("h.snapshot", "h")} as commits,
       ${versionsOf(features)} as versions,
       -- A version adds a commit, so the search starts a snapshot's length back, with room for compactions between.
       case when f.id is not null then coalesce((
         select min(timestamp) from (
           select timestamp, snapshot from partition_info
           where table_id = $1 and partition_desc = h.partition_desc and version >= h.version - f.length - 16
           order by version limit 32) near
         where f.id = any(snapshot)), h.timestamp) end as "firstWriteAt"
     from unnest($2::text[]) wanted (name), lateral (
       select table_id, partition_desc, version, timestamp, coalesce(snapshot, '{}') as snapshot from partition_info
       where table_id = $1 and partition_desc = wanted.name order by version desc limit 1
     ) h, lateral (
       select cardinality(h.snapshot) as length, h.snapshot[case (
         select commit_op from data_commit_info
         where table_id = $1 and partition_desc = h.partition_desc and commit_id = h.snapshot[1]
       ) when 'CompactionCommit' then 2 else 1 end] as id offset 0
     ) f`,
    [tableId, partitions],
  );
  const records = new Map<string, PartitionRecord>(partitions.map((partition) => [partition, { versions: [] }]));
  for (const { partition, versions, firstWriteAt, ...head } of rows) {
    records.set(partition, { head, versions, firstWriteAt: firstWriteAt ?? undefined });
  }
  return records;
}

export async function readHead(db: Queryable, key: PartitionKey): Promise<Head | undefined> {
  const [head] = await select<Head>(
    db,
    `select version, coalesce(snapshot, '{}') as snapshot, ${commitsOf("h.snapshot", "h")} as commits
     from (select * from partition_info where ${IN_PARTITION} order by version desc limit 1) h`,
    keyOf(key),
  );
  return head;
}

/** Leaves out the ids that have no commit row. */
export async function readCommits(db: Queryable, key: PartitionKey, ids: string[]): Promise<Commit[]> {
  const text = `select ${commitsOf("$3::uuid[]", "p")} from (select $1::text as table_id, $2::text as partition_desc) p`;
  return (await column<Commit[]>(db, text, [...keyOf(key), ids]))[0]!;
}

export async function readSnapshots(
  db: Queryable,
  key: PartitionKey,
  versions?: number[],
): Promise<Map<number, string[]>> {
  const rows = await select<{ version: number; snapshot: string[] }>(
    db,
    `select version, coalesce(snapshot, '{}') as snapshot from partition_info where ${IN_PARTITION} and ($3::int[] is null or version = any($3)) order by version`,
    [...keyOf(key), versions ?? null],
  );
  return new Map(rows.map(({ version, snapshot }) => [version, snapshot]));
}

export async function hasPartition(db: Queryable, key: PartitionKey): Promise<boolean> {
  return (await column(db, `select 1 from partition_info where ${IN_PARTITION} limit 1`, keyOf(key))).length > 0;
}

/** Reads no more than it must to tell. */
export async function hasMorePartitionsThan(db: Queryable, count: number, tableId?: string): Promise<boolean> {
  const text = `select from (
    select distinct table_id, partition_desc from partition_info where $2::text is null or table_id = $2 order by 1, 2 offset $1 limit 1) beyond`;
  return (await db.query(text, [count, tableId ?? null])).rowCount === 1;
}

export function listPartitions(db: Queryable, tableId: string): Promise<string[]> {
  return column(db, "select distinct partition_desc from partition_info where table_id = $1 order by 1", [tableId]);
}

export function requireWhole({ version, snapshot, commits }: Head): void {
  if (commits.length === snapshot.length) return;
  const found = new Set(commits.map(({ id }) => id));
  throw new PermanentError(
    `Version ${version} names the commit ${snapshot.find((id) => !found.has(id))}, which data_commit_info lacks. ` +
      "Put that row back, or roll the partition back to a version that is whole.",
  );
}

/** The same as PostgreSQL's `md5(snapshot::text)`. */
export function digestOf(snapshot: readonly string[]): string {
  return createHash("md5")
    .update(`{${snapshot.join(",")}}`)
    .digest("hex");
}

export function basisOf({ version, snapshot }: Head): Basis {
  return { version, commits: snapshot.length, digest: digestOf(snapshot) };
}

export function startsWith(snapshot: readonly string[], basis: Basis): boolean {
  return digestOf(snapshot.slice(0, basis.commits)) === basis.digest;
}

export function isAt({ version, snapshot }: Pick<Head, "version" | "snapshot">, basis: Basis): boolean {
  return version === basis.version && snapshot.length === basis.commits && startsWith(snapshot, basis);
}

export function stillHolds(basis: Basis, head: Head | undefined): head is Head {
  return (
    head !== undefined &&
    head.commits.length === head.snapshot.length &&
    startsWith(head.snapshot, basis) &&
    !head.commits.slice(basis.commits).some(holdsDelete)
  );
}
