/** What the service has recorded of a whole lake, or of one table, for a `status` that cannot inspect every partition. */
import { column, NOW, type PartitionKey, type Queryable, select } from "../../../lake/database/database.js";
import type { Features } from "../../../lake/database/features.js";
import { LONGEST_WAIT, type MaintenanceState } from "../../../policy/next-step.js";

export interface StateTotal {
  state: MaintenanceState;
  partitions: number;
  files: number;
  bytes: number;
}

const IN_SCOPE = "($1::text is null or table_id = $1)";

export function totalsByState(db: Queryable, { own }: Features, tableId?: string): Promise<StateTotal[]> {
  return select(
    db,
    `select state, count(*) as partitions, coalesce(sum(files), 0) as files, coalesce(sum(bytes), 0)::bigint as bytes
     from ${own.partitions} where ${IN_SCOPE} and state <> 'gone' group by 1 order by 2 desc`,
    [tableId ?? null],
  );
}

export async function countTables(db: Queryable): Promise<number> {
  return (await column<number>(db, "select count(*) from table_info"))[0]!;
}

export async function countUnscannedTables(db: Queryable, { own }: Features, tableId?: string): Promise<number> {
  const text = `select count(*) from (select table_id from table_info where ${IN_SCOPE} except select table_id from ${own.tables} where is_scanned) t`;
  return (await column<number>(db, text, [tableId ?? null]))[0]!;
}

/** Those that need attention, then those that gain most from a compaction. */
export function notablePartitions(
  db: Queryable,
  { own }: Features,
  limit: number,
  tableId?: string,
): Promise<PartitionKey[]> {
  return select(
    db,
    `select table_id as "tableId", partition_desc as partition from (
       select *, state = 'parked' or clean_problem is not null or commit_wait is not null
         or (state <> 'off' and pending_since < (select ${NOW} - ${LONGEST_WAIT})) is true as is_troubled
       from ${own.partitions} where ${IN_SCOPE} and state not in ('gone', 'off')) recorded
     where is_troubled or spare_files > 0 order by is_troubled desc, spare_files desc nulls last, 1, 2 limit $2`,
    [tableId ?? null, limit],
  );
}
