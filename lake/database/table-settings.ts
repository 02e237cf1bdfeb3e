/** A table's settings that are kept in `dredge`, where no writer can wipe them. */
import type { KeptSetting } from "../../policy/kept-settings.js";
import { groupBy } from "../../util/collections.js";
import { literal, type Queryable, select, type Statement } from "./database.js";
import type { OwnSchema } from "./own-schema.js";

/** By table id: of one table, or of all. */
export async function readTableSettings(
  db: Queryable,
  own: OwnSchema,
  tableId?: string,
): Promise<Map<string, KeptSetting[]>> {
  const rows = await select<KeptSetting & { tableId: string }>(
    db,
    `select table_id as "tableId", key, value, beats from ${own.tableSettings}
     where $1::text is null or table_id = $1 order by table_id, key collate "C"`,
    [tableId ?? null],
  );
  return groupBy(rows, (row) => row.tableId);
}

export async function saveTableSettings(db: Queryable, tableId: string, settings: KeptSetting[]): Promise<void> {
  await db.query(
    `insert into dredge.table_settings (table_id, key, value, beats)
     select $1, s.* from jsonb_to_recordset($2) s (key text, value text, beats text[])
     on conflict (table_id, key) do update set value = excluded.value, beats = excluded.beats, set_at = excluded.set_at`,
    [tableId, JSON.stringify(settings)],
  );
}

export async function removeTableSettings(db: Queryable, tableId: string, keys: string[]): Promise<void> {
  await db.query("delete from dredge.table_settings where table_id = $1 and key = any($2)", [tableId, keys]);
}

export function tableSettingsUnchanged(tableId: string, settings: KeptSetting[]): Statement {
  const expected = Object.fromEntries(settings.map(({ key, value }) => [key, value]));
  const same = `(select coalesce(jsonb_object_agg(key, value), '{}') from dredge.table_settings where table_id = ${literal(tableId)}) = ${literal(expected)}::jsonb`;
  return (require) => `select ${require(same, "The table's settings changed meanwhile.")}`;
}
