/** Tables that exist in the metadata alone, for measuring and testing a large lake. Their files are never read. */
import type pg from "pg";

export interface QuietLake {
  tables: number;
  partitionsATable: number;
  /** Of `discard_compressed_file_info`. Two of them name the files that the partition's compaction replaced. */
  discardsAPartition: number;
}

const TABLES_A_STATEMENT = 50;
const YESTERDAY = "(extract(epoch from now()) * 1000)::bigint - 86400000";

/** Each partition has two upserts and a compaction, from yesterday. `like` is the id of a table with the key `id`. */
export async function addQuietTables(sql: pg.Pool, like: string, shape: QuietLake): Promise<void> {
  for (let first = 0; first < shape.tables; first += TABLES_A_STATEMENT) {
    await sql.query(
      `with tables as (
         insert into table_info (table_id, table_name, table_path, table_schema, properties, partitions)
         select 'table_' || md5(n::text)::uuid, 'quiet_' || n, regexp_replace(table_path, '[^/]*$', 'quiet_' || n), table_schema, properties, 'p;id'
         from table_info, generate_series($2::int, $3) n where table_id = $1 returning table_id, table_path),
       partitions as (select tables.*, 'p=' || n as name from tables, generate_series(1, $4) n),
       commits as (
         select *, case version when 2 then 'CompactionCommit' else 'MergeCommit' end as op,
           table_path || case version when 2 then '/compactdir1/' else '/' end || name || '/part-' || id || '_0000.parquet' as path
         from partitions, generate_series(0, greatest(2, $5)) version, lateral (select md5(table_id || name || version)::uuid as id) ids),
       discards as (
         insert into discard_compressed_file_info (file_path, table_path, partition_desc, timestamp)
         select path, table_path, name, ${YESTERDAY} from commits where version <> 2 and version - (version > 2)::int < $5),
       commit_rows as (
         insert into data_commit_info (table_id, partition_desc, commit_id, commit_op, timestamp, file_ops)
         select table_id, name, id, op, ${YESTERDAY}, array[(path, 'add', 1000, 'id,value')::data_file_op] from commits where version <= 2)
       insert into partition_info (table_id, partition_desc, version, commit_op, timestamp, snapshot)
       select table_id, name, version, op, ${YESTERDAY} + version,
         case version when 1 then array[md5(table_id || name || 0)::uuid, id] else array[id] end
       from commits where version <= 2`,
      [
        like,
        first,
        Math.min(shape.tables, first + TABLES_A_STATEMENT) - 1,
        shape.partitionsATable,
        shape.discardsAPartition,
      ],
    );
  }
  await sql.query("analyze");
}
