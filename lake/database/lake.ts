/** What Dredge keeps about the lake as a whole. */
import type { KeptSetting } from "../../policy/kept-settings.js";
import { type Scope, settingsByNamespace } from "../../policy/scopes.js";
import type { Layer } from "../../policy/settings.js";
import { column, NOW, type Queryable, select } from "./database.js";
import { detectFeatures, type Features } from "./features.js";
import { readTableSettings } from "./table-settings.js";

export interface Lake {
  now: number;
  features: Features;
  /** Undefined until a service or a cleanup has run. */
  knownSince?: number;
  /** The database is a copy of the lake's own, and has not been adopted. */
  isCopy: boolean;
  isFenced: boolean;
  scopes: Scope[];
  /** The settings of the service that claims each namespace; "" covers every other one. */
  services: Map<string, Layer[]>;
  /** By table id. */
  tableSettings: Map<string, KeptSetting[]>;
}

interface LakeRow extends Partial<Pick<Lake, "isCopy" | "isFenced" | "scopes">> {
  now: number;
  since?: number | null;
}

/** With `tableId`, it holds the settings of that table alone. */
export async function readLake(db: Queryable, tableId?: string): Promise<Lake> {
  const features = await detectFeatures(db);
  const { own } = features;
  const saved = `select namespaces, layers, started_at as "startedAt", is_lapsed as "isLapsed" from ${own.scopes} order by namespaces`;
  const columns = `known_since as since, ${own.isFenced} as "isFenced", ${own.isCopy} as "isCopy",
    (select coalesce(json_agg(saved), '[]') from (${saved}) saved) as scopes`;
  const text = `select ${NOW} as now${features.installed ? `, ${columns} from dredge.lake` : ""}`;
  const { now, since, isCopy = false, isFenced = false, scopes = [] } = (await select<LakeRow>(db, text))[0]!;
  return {
    now,
    features,
    knownSince: since ?? undefined,
    isCopy,
    isFenced,
    scopes,
    services: settingsByNamespace(scopes),
    tableSettings: await readTableSettings(db, own, tableId),
  };
}

export async function markKnown(db: Queryable): Promise<void> {
  await db.query("update dredge.lake set known_since = dredge.now_ms() where known_since is null");
}

/** Tells this lake from others, its copies included, that use the same Temporal namespace. */
export async function readLakeId(db: Queryable): Promise<string> {
  const id = (await detectFeatures(db)).own.lakeId;
  return (await column<string>(db, `select left(md5(${id} || current_database()), 12) from dredge.lake`))[0]!;
}

/** Of the tables whose partitions have all been inspected under their settings. */
export async function readSettingsDigests(db: Queryable, tableIds: string[]): Promise<Map<string, string>> {
  const rows = await select<{ id: string; digest: string }>(
    db,
    "select table_id as id, settings_digest as digest from dredge.tables where table_id = any($1) and is_scanned",
    [tableIds],
  );
  return new Map(rows.map(({ id, digest }) => [id, digest]));
}

/** Under new settings every partition counts as changed, so a scan that is cut off goes on where it stopped. */
export async function beginScan(db: Queryable, tableId: string, digest: string): Promise<void> {
  await db.query(
    `with renewed as (
       insert into dredge.tables as t values ($1, $2, false)
       on conflict (table_id) do update set settings_digest = $2, is_scanned = false where t.settings_digest <> $2 returning 1)
     update dredge.partitions set seen = null where table_id = $1 and seen is not null and exists (select from renewed)`,
    [tableId, digest],
  );
}

export async function endScan(db: Queryable, tableId: string, digest: string): Promise<void> {
  const text =
    "update dredge.tables set is_scanned = true where table_id = $1 and settings_digest = $2 and not is_scanned";
  await db.query(text, [tableId, digest]);
}

/** The bytes that the schema `dredge` takes in the database. */
export async function ownBytes(db: Queryable): Promise<number> {
  const text = `select coalesce(sum(pg_total_relation_size(oid)), 0)::bigint from pg_class where relnamespace = 'dredge'::regnamespace and relkind = 'r'`;
  return (await column<number>(db, text))[0]!;
}

export function readUnservedPools(db: Queryable): Promise<string[]> {
  return column(db, "select pool from dredge.unserved_pools");
}

export async function saveUnservedPools(db: Queryable, pools: string[]): Promise<void> {
  await db.query(
    `with served as (delete from dredge.unserved_pools where pool <> all($1))
     insert into dredge.unserved_pools select unnest($1::text[]), dredge.now_ms() on conflict do nothing`,
    [pools],
  );
}

/** Dropped tables are found through the last three, so those go last. */
const PER_TABLE = [
  "pauses",
  "compactions",
  "sightings",
  "lost_merges",
  "imports",
  "table_settings",
  "expired_versions",
  "held_files",
  "doomed_files",
  "doomed_commits",
  "timeline",
  "archives",
  "indexed_partitions",
  "indexed_tables",
  "partitions",
  "tables",
];

/**
 * Drops our rows about tables that LakeSoul has dropped. Their queued files are forgotten, not deleted: the folder
 * may belong to another table by now.
 */
export async function forgetDroppedTables(db: Queryable): Promise<void> {
  const dropped = await column<string>(
    db,
    `with recursive known (table_id) as (
       select min(table_id) from dredge.partitions
       union all
       select (select min(table_id) from dredge.partitions where table_id > known.table_id) from known where table_id is not null
     )
     select table_id from known where table_id is not null
     union select table_id from dredge.tables
     union select table_id from dredge.indexed_tables
     except select table_id from table_info`,
  );
  if (!dropped.length) return;
  await db.query(
    "delete from dredge.file_names where partition_id = any(array(select id from dredge.indexed_partitions where table_id = any($1)))",
    [dropped],
  );
  for (const table of PER_TABLE) {
    await db.query(`delete from dredge.${table} where table_id = any($1)`, [dropped]);
  }
}
