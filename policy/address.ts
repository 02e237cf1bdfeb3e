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

/** LakeSoul's name for the one partition of a table without range columns. */
export const UNPARTITIONED = "-5";

export function placeOf(table: string, partition: string): string {
  return partition === UNPARTITIONED ? table : `${table} ${partition}`;
}

/** Of a table that is maintained in rounds. */
export function tableWorkflowId(format: string, name: string): string {
  return `${format}:${name}`;
}
