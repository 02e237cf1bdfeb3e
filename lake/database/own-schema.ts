/** SQL for the parts of the schema `dredge` that a command may read before any migration has run. */
export const OWN_SCHEMA = {
  compactions: "dredge.compactions",
  doomedFiles: "dredge.doomed_files",
  expiredVersions: "dredge.expired_versions",
  heldFiles: "dredge.held_files",
  lostMerges: "dredge.lost_merges",
  partitions: "dredge.partitions",
  scopes: "dredge.scopes",
  tables: "dredge.tables",
  tableSettings: "dredge.table_settings",
  isCopy: "not dredge.is_owner()",
  isFenced: "dredge.is_fenced()",
  /** Of a row of `dredge.lake`. A copy has another id from the start, and keeps that when it is adopted. */
  lakeId: `case when dredge.is_owner() then id
    else md5(concat(id, dredge.cluster_id(), dredge.database_oid(), (select concat(tableoid, xmin) from dredge.owner limit 1)))::uuid end`,
};

export type OwnSchema = typeof OWN_SCHEMA;
