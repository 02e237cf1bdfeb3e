/**
 * What exists only because of earlier releases of Dredge. A command that only reads leaves an older schema as it is, so
 * it is given stand-ins for whatever that lacks, and the queries themselves know of one schema only.
 */
import { inPartition, type PartitionKey, type Statement } from "./database.js";
import { OWN_SCHEMA, type OwnSchema } from "./own-schema.js";

const KEY = "table_id text, partition_desc text";

function noRows(name: string, columns: string): string {
  return `jsonb_to_recordset('[]') as ${name} (${columns})`;
}

/** Earlier schemas have one row for each namespace. */
function scopesIn(table: string): string {
  return `(select array_remove(array[namespace], '') as namespaces, layers, 0 as started_at, false as is_lapsed from dredge.${table}) as scopes`;
}

const OF_0_2: OwnSchema = {
  ...OWN_SCHEMA,
  lostMerges: noRows("lost_merges", `${KEY}, at bigint, was_unseen boolean`),
  scopes: scopesIn("service_settings"),
  isCopy: "false",
  lakeId: "id",
};

const OF_0_1: OwnSchema = {
  ...OF_0_2,
  compactions:
    "(select *, null::bigint as unerased_lag, null::bigint as landed_lag from dredge.compactions) as compactions",
  expiredVersions: noRows("expired_versions", `${KEY}, version int, snapshot uuid[], expired_at bigint`),
  heldFiles: noRows("held_files", `${KEY}, path text`),
  partitions: noRows(
    "partitions",
    `${KEY}, state text, files int, bytes bigint, spare_files int, clean_problem text, commit_wait text, pending_since bigint`,
  ),
  scopes: scopesIn("services"),
  tables: noRows("tables", "table_id text, is_scanned boolean"),
  tableSettings: noRows("table_settings", "table_id text, key text, value text, beats text[]"),
  isFenced: "false",
};

const NONE: OwnSchema = {
  ...OF_0_1,
  compactions: noRows("compactions", "commit_id uuid, landed_lag bigint"),
  doomedFiles: noRows("doomed_files", `${KEY}, path text`),
};

/** `tables` are those that the schema `dredge` has. */
export function schemaWith(tables: string[]): OwnSchema {
  if (tables.includes("owner")) return OWN_SCHEMA;
  if (tables.includes("held_files")) return OF_0_2;
  return tables.includes("migrations") ? OF_0_1 : NONE;
}

/**
 * Dredge 0.1 expired a partition by committing an empty version, and recorded that in `emptied_version`. This is SQL for
 * that number, given the partition's row `n` of `dredge.partitions`. It counts only while those versions are still there.
 */
export const EMPTIED_VERSION = `case when n.emptied_version is not null
  and exists (select from partition_info v where (v.table_id, v.partition_desc) = (n.table_id, n.partition_desc)
          and v.version = n.emptied_version and v.commit_op = 'DeleteCommit')
  and not exists (select from partition_info v where (v.table_id, v.partition_desc) = (n.table_id, n.partition_desc)
          and v.version = n.emptied_version - 1 and v.snapshot <> n.emptied_snapshot) then n.emptied_version end`;

export function clearEmptied(key: PartitionKey, version: number): Statement {
  return (require) =>
    `with cleared as (
       update dredge.partitions set emptied_version = null, emptied_snapshot = null
       where ${inPartition(key)} and emptied_version = ${version} returning 1)
     select ${require("count(*) = 1", "It has just been removed or restored.")} from cleared`;
}
