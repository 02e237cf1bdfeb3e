/** Cheap ways to learn which partitions have changed. */
import { column, NOW, type PartitionKey, type Queryable, select } from "./database.js";

export interface Change extends PartitionKey {
  /** Differs whenever the partition's newest version does, even after a drop. */
  mark: string;
}

export const NOTIFY_CHANNEL = "lakesoul_compaction_notify";
/** Ours. The payload is a table's id, or empty for all tables. */
export const NUDGE_CHANNEL = "dredge_nudge";

const MARK = "concat_ws(':', max(version), min(timestamp), max(timestamp))";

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

/** With `all`, every partition that LakeSoul or we know of; else those that differ from the last look. */
export function partitionsToLookAt(db: Queryable, tableId: string, all: boolean): Promise<string[]> {
  return column(
    db,
    `select partition_desc
     from (select partition_desc, ${MARK} as mark from partition_info where table_id = $1 group by 1) heads
     full join (select partition_desc, seen from dredge.partitions where table_id = $1) ours using (partition_desc)
     where $2 or mark is distinct from seen order by 1`,
    [tableId, all],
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

/** Has the service look at a table, or at all, again: at once if it is listening, else at its next expiry run. */
export async function nudge(db: Queryable, tableId = ""): Promise<void> {
  await db.query("delete from dredge.tables where $1 in ('', table_id)", [tableId]);
  await db.query("select pg_notify($1, $2)", [NUDGE_CHANNEL, tableId]);
}

/** LakeSoul's trigger does not escape its values, so the payload may be no JSON. It is only a hint, and is cut by shape. */
export function parseNotification(payload: string): { tablePath: string; partition: string } | undefined {
  const [, tablePath, partition] =
    /^\{"table_path":"(.*?)","table_partition_desc":"(.*)","table_namespace":/s.exec(payload) ?? [];
  return tablePath === undefined || partition === undefined ? undefined : { tablePath, partition };
}
