/** The registered Hudi tables, and what Dredge records about them. None of this needs LakeSoul's tables. */
import { randomUUID } from "node:crypto";
import type pg from "pg";
import { column, inTransaction, NOW, type Queryable, select } from "../../../lake/database/database.js";
import { pausedCondition } from "../../../lake/database/pauses.js";
import type { TableGauges, TableMark } from "../../rounds.js";
import type { Table } from "../../table.js";
import type { Memory } from "../policy/facts.js";
import { HUDI_NAMESPACE } from "../policy/table.js";

export interface HudiTable extends Table {
  name: string;
  place: string;
  /** From `dredge set`. These hold secrets: never log them. */
  settings: Record<string, string>;
  revision: number;
  isPaused: boolean;
  memory: Memory;
  servedAt: number | null;
  parkedReason: string | null;
  parkedCount: number;
  retryAt: number | null;
}

const COLUMNS = `table_id as id, name, name as label, '${HUDI_NAMESPACE}' as namespace, path, place, revision, memory, served_at as "servedAt",
  parked_reason as "parkedReason", parked_count as "parkedCount", retry_at as "retryAt",
  ${pausedCondition("t.table_id", "''")} as "isPaused",
  (select coalesce(jsonb_object_agg(key, value), '{}') from dredge.table_settings s
   where s.table_id = t.table_id and value is not null) as settings`;

/** A command that only reads may run before the schema exists, or with no right to it. */
export async function listHudiTables(db: Queryable): Promise<HudiTable[]> {
  const [isInstalled] = await column<boolean>(
    db,
    `select exists (select from pg_class c join pg_namespace n on n.oid = c.relnamespace
                    where n.nspname = 'dredge' and c.relname = 'hudi_tables')`,
  );
  return isInstalled ? select(db, `select ${COLUMNS} from dredge.hudi_tables t order by name`) : [];
}

/** For polling. A table's memory can be large. */
export function listHudiMarks(db: Queryable): Promise<TableMark[]> {
  const isPaused = pausedCondition("t.table_id", "''");
  return select(db, `select table_id as id, name, revision, ${isPaused} as "isPaused" from dredge.hudi_tables t`);
}

export async function hudiTableById(db: Queryable, id: string): Promise<HudiTable | undefined> {
  return (await select<HudiTable>(db, `select ${COLUMNS} from dredge.hudi_tables t where table_id = $1`, [id]))[0];
}

async function writeSettings(db: Queryable, id: string, set: Record<string, string>, unset: string[]): Promise<void> {
  await db.query("delete from dredge.table_settings where table_id = $1 and key = any($2)", [
    id,
    [...Object.keys(set), ...unset],
  ]);
  await db.query("insert into dredge.table_settings (table_id, key, value) select $1, * from jsonb_each_text($2)", [
    id,
    JSON.stringify(set),
  ]);
}

/** With its settings at once, so that no round runs without them. False if the name or the place is taken. */
export function addHudiTable(
  postgres: pg.Pool,
  { name, path, place, settings, memory }: Pick<HudiTable, "name" | "path" | "place" | "settings" | "memory">,
): Promise<boolean> {
  return inTransaction(postgres, async (db) => {
    const id = `hudi_${randomUUID()}`;
    const { rowCount } = await db.query(
      `insert into dredge.hudi_tables (table_id, name, path, place, memory) values ($1, $2, $3, $4, $5)
       on conflict do nothing`,
      [id, name, path, place, JSON.stringify(memory)],
    );
    if (rowCount) await writeSettings(db, id, settings, []);
    return rowCount === 1;
  });
}

export function removeHudiTable(postgres: pg.Pool, id: string): Promise<void> {
  return inTransaction(postgres, async (db) => {
    for (const table of ["hudi_tables", "table_settings", "pauses", "timeline"])
      await db.query(`delete from dredge.${table} where table_id = $1`, [id]);
  });
}

/** Has the workflow of a table, or of each, inspect it again, and run a round if there is work. */
export async function requestRound(db: Queryable, id = ""): Promise<void> {
  await db.query(
    "update dredge.hudi_tables set revision = revision + 1, retry_at = 0, served_at = null where $1 in ('', table_id)",
    [id],
  );
}

export function changeHudiSettings(
  postgres: pg.Pool,
  id: string,
  set: Record<string, string>,
  unset: string[],
): Promise<void> {
  return inTransaction(postgres, async (db) => {
    await requestRound(db, id);
    await writeSettings(db, id, set, unset);
  });
}

/** A field that is given as undefined is forgotten. */
export async function remember(db: Queryable, id: string, memory: Memory): Promise<void> {
  await db.query("update dredge.hudi_tables set memory = (memory - $2::text[]) || $3 where table_id = $1", [
    id,
    Object.keys(memory),
    JSON.stringify(memory),
  ]);
}

export async function recordInspection(db: Queryable, id: string, state: string, pool: string): Promise<void> {
  await db.query(`update dredge.hudi_tables set state = $2, pool = $3, looked_at = ${NOW} where table_id = $1`, [
    id,
    state,
    pool,
  ]);
}

export async function recordRound(
  db: Queryable,
  id: string,
  failure?: { reason: string; rest: number },
): Promise<void> {
  await db.query(
    `update dredge.hudi_tables set served_at = ${NOW}, parked_reason = $2, retry_at = ${NOW} + $3,
       parked_count = case when $2::text is null then 0 else parked_count + 1 end
     where table_id = $1`,
    [id, failure?.reason ?? null, failure?.rest ?? null],
  );
}

export function hudiPoolsWithWork(db: Queryable): Promise<string[]> {
  return column(db, "select distinct pool from dredge.hudi_tables where state = 'due'");
}

/** Ages are counted here, so that they go on growing when no workflow runs. */
export function readHudiGauges(db: Queryable): Promise<TableGauges[]> {
  return select(
    db,
    `select state, pool, count(*) as tables,
       coalesce(${NOW} - min((memory->>'uncompactedSince')::bigint), 0) as "longestWait",
       ${NOW} - min(looked_at) as "longestUnseen"
     from dredge.hudi_tables group by 1, 2`,
  );
}
