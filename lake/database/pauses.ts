import { column, type Queryable } from "./database.js";

/** No table is the whole lake, and no partition is the whole table. */
export interface PauseScope {
  tableId?: string;
  partition?: string;
}

export async function pause(db: Queryable, { tableId = "", partition = "" }: PauseScope): Promise<number> {
  const added = await db.query(
    "insert into dredge.pauses (table_id, partition_desc) values ($1, $2) on conflict do nothing",
    [tableId, partition],
  );
  return added.rowCount ?? 0;
}

/** Lifts every pause inside the scope. One on a wider scope stands. */
export async function resume(db: Queryable, { tableId = "", partition = "" }: PauseScope): Promise<number> {
  const lifted = await db.query("delete from dredge.pauses where $1 in ('', table_id) and $2 in ('', partition_desc)", [
    tableId,
    partition,
  ]);
  return lifted.rowCount ?? 0;
}

/** SQL for whether a pause covers the scope, given as SQL. */
export function pausedCondition(tableId: string, partition: string): string {
  return `exists (select from dredge.pauses where table_id in ('', ${tableId}) and partition_desc in ('', ${partition}))`;
}

export async function isPaused(db: Queryable, { tableId = "", partition = "" }: PauseScope): Promise<boolean> {
  return (await column<boolean>(db, `select ${pausedCondition("$1", "$2")}`, [tableId, partition]))[0]!;
}

export async function hasAnyPause(db: Queryable, tableId: string): Promise<boolean> {
  return (await column(db, "select 1 from dredge.pauses where table_id in ('', $1) limit 1", [tableId])).length > 0;
}
