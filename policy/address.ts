/** How a partition is named to its workflow. */

export interface PartitionAddress {
  tableId: string;
  namespace: string;
  /** Empty for a table known by path only. */
  name: string;
  path: string;
  /** LakeSoul's `partition_desc`. */
  partition: string;
}

/** Enough to start a partition's workflow without asking the database. */
export interface PartitionName {
  /** `name`, `namespace.name` or the table's path. */
  table: string;
  partition: string;
}
