/** Cheap ways to learn which partitions have changed. */
import { column, NOW, type PartitionKey, type Queryable, select } from "../../../lake/database/database.js";
import { HOUR } from "../../../util/units.js";

export interface Change extends PartitionKey {
  /** Differs whenever the partition's newest version does, even after a drop. */
  mark: string;
}

export const NOTIFY_CHANNEL = "lakesoul_compaction_notify";

export const MARK = "concat_ws(':', max(version), min(timestamp), max(timestamp))";

/** While this stays the same, no transaction has written anything, so there is nothing to poll for. */
export async function writeMark(db: Queryable): Promise<string> {
  return (await column<string>(db, "select pg_current_snapshot()::text"))[0]!;
}

export async function recentChanges(db: Queryable, milliseconds: number): Promise<Change[]> {
  // The planner picks the index on `timestamp` only for a bound that it can see.
  const [since] = await column<number>(db, `select ${NOW} - $1`, [milliseconds]);
  return select(
    db,
    `select table_id as "tableId", partition_desc as partition, max(version) || ':' || max(timestamp) as mark
     from partition_info where timestamp > $1 group by 1, 2`,
    [since],
  );
}

const CHOICES = {
  all: "true",
  changed: "mark is distinct from seen",
  "changed or awake": `mark is distinct from seen or state not in ('idle', 'off', 'paused') or wake_at < ${NOW} + ${HOUR}`,
};

/** Of the partitions that LakeSoul or we know of. One has changed if it differs from the last inspection. */
export function partitionsToInspect(db: Queryable, tableId: string, which: keyof typeof CHOICES): Promise<string[]> {
  return column(
    db,
    `select partition_desc
     from (select partition_desc, ${MARK} as mark from partition_info where table_id = $1 group by 1) heads
     full join (select partition_desc, seen, state, wake_at from dredge.partitions where table_id = $1) ours using (partition_desc)
     where ${CHOICES[which]} order by 1`,
    [tableId],
  );
}

/** Those that had work when they were last inspected. */
export function recordedAsDue(db: Queryable, limit: number): Promise<PartitionKey[]> {
  const text = `select table_id as "tableId", partition_desc as partition from dredge.partitions where wake_at = 0 limit $1`;
  return select(db, text, [limit]);
}

/**
 * The partitions with the most commits in their newest snapshot, and so most likely due. One pass over the versions,
 * which reads no snapshot: its stored size rides in the low bits of the version's number.
 */
export function longestSnapshots(db: Queryable, limit: number, tableId?: string): Promise<PartitionKey[]> {
  return select(
    db,
    `select table_id as "tableId", partition_desc as partition from (
       select table_id, partition_desc, max(version::bigint << 32 | pg_column_size(snapshot)) & 4294967295 as size
       from partition_info where $2::text is null or table_id = $2 group by 1, 2) heads
     where size > (select pg_column_size(array[gen_random_uuid()])) order by size desc limit $1`,
    [limit, tableId ?? null],
  );
}

/** A few thousand at most. */
export async function hasFewVersions(db: Queryable): Promise<boolean> {
  return (await column<boolean>(db, "select pg_relation_size('partition_info') < 512 * 1024"))[0]!;
}

/** By table id, a value that changes with the table's row. */
export async function tableMarks(db: Queryable): Promise<Map<string, string>> {
  const rows = await select<{ id: string; mark: string }>(
    db,
    "select table_id as id, xmin::text as mark from table_info",
  );
  return new Map(rows.map(({ id, mark }) => [id, mark]));
}

/** Has the service inspect a table, or every table, again: within a second if it runs, else at its next start or expiry run. */
export async function requestInspection(db: Queryable, tableId = ""): Promise<void> {
  await db.query(
    `with forgotten as (delete from dredge.tables where $1 in ('', table_id)),
     old as (delete from dredge.nudges where table_id <> $1 and at < dredge.now_ms() - ${HOUR})
     insert into dredge.nudges (table_id) values ($1) on conflict (table_id) do update set at = excluded.at`,
    [tableId],
  );
}

/** By table id, when that was last requested. */
export async function readInspectionRequests(db: Queryable): Promise<Map<string, number>> {
  const rows = await select<{ id: string; at: number }>(db, "select table_id as id, at from dredge.nudges");
  return new Map(rows.map(({ id, at }) => [id, at]));
}

/** LakeSoul's trigger does not escape its values, so the payload may be no JSON. It is only a hint, and is cut by shape. */
export function parseNotification(payload: string): { tablePath: string; partition: string } | undefined {
  const [, tablePath, partition] =
    /^\{"table_path":"(.*?)","table_partition_desc":"(.*)","table_namespace":/s.exec(payload) ?? [];
  return tablePath === undefined || partition === undefined ? undefined : { tablePath, partition };
}
