/**
 * Most partitions of a large lake are quiet: one commit, and no bucket with two files. An inspection would find
 * nothing to merge there, and costs a thousand times the row that it writes. So one SQL statement marks many such
 * partitions at once (the column `sketched`). It errs only by waking a partition early. The rest are inspected one by one.
 */
import { column, type Queryable } from "../../../lake/database/database.js";
import { pausedCondition } from "../../../lake/database/pauses.js";
import type { MaintenanceState } from "../../../policy/next-step.js";
import { HOUR } from "../../../util/units.js";
import { MARK } from "./changes.js";

export interface BulkScanRules {
  tableId: string;
  /** Of a quiet partition that is not paused. */
  state: MaintenanceState;
  pool: string;
  /** Undefined without a key. */
  buckets?: number;
  /** A level-0 file may hold CDC delete rows. */
  mergesLoneFiles: boolean;
  /** No version expires sooner than `after` the oldest one was made, nor before `notBefore`. */
  versions?: { after: number; notBefore: number };
  partitionTtl?: number;
}

const PARTITIONS_A_STATEMENT = 20_000;
const HERE = "table_id = $1 and partition_desc = v.partition_desc";

const BULK_SCAN = `
  with versions as materialized (
    select partition_desc, ${MARK} as mark, count(*) as count, max(version) as head, min(timestamp) as first_at
    from partition_info where table_id = $1 and partition_desc > $2 group by 1 order by 1 limit ${PARTITIONS_A_STATEMENT}),
  unseen as materialized (
    select v.*, $3 <> 'off' and ${pausedCondition("$1", "v.partition_desc")} as is_paused from versions v
    where (select sketched and seen is distinct from v.mark from dredge.partitions where ${HERE}) is not false
      and (select 1 from dredge.compactions where ${HERE} limit 1) is null
      and (select 1 from dredge.outputs where ${HERE} limit 1) is null),
  quiet as (
    select v.partition_desc, v.mark, v.is_paused, f.files, f.bytes, case when not v.is_paused then least(
      case when v.count > 1 then greatest(v.first_at + $7, $8::bigint) end, h.timestamp + $9) end as wake_at
    from unseen v,
    lateral (select snapshot, timestamp from partition_info where ${HERE} and version = v.head limit 1) h,
    lateral (select file_ops from data_commit_info where ${HERE} and commit_id = h.snapshot[1] and cardinality(h.snapshot) = 1 limit 1) c,
    lateral (
      select count(*) as files, coalesce(sum(size), 0) as bytes, count(distinct bucket) as buckets, max(bucket) as last_bucket,
        bool_or(file_op = 'del' or ($6 and strpos(path, '/compactdir') = 0)) as is_restless
      from (
        select *, case when $5::int is null then 0 when digits ~ '^[0-9]{1,9}$' then digits::int end as bucket
        from (select *, split_part(split_part(path, '_', -1), '.', 1) as digits from unnest(c.file_ops)) named) ops) f
    where f.files = f.buckets and not f.is_restless and f.last_bucket < coalesce($5, 1) and h.timestamp is not null),
  marked as (
    insert into dredge.partitions as n (table_id, partition_desc, seen, state, pool, wake_at, sketched, files, bytes, spare_files)
    select $1, partition_desc, mark, case when is_paused then 'paused' else $3 end, $4, wake_at, true, files, bytes, 0
    from quiet where wake_at is null or wake_at > (select dredge.now_ms() + ${HOUR})
    on conflict (table_id, partition_desc) do update
    set (seen, state, pool, wake_at, files, bytes) = (excluded.seen, excluded.state, excluded.pool, excluded.wake_at, excluded.files, excluded.bytes)
    where n.sketched)
  select max(partition_desc) from versions having count(*) = ${PARTITIONS_A_STATEMENT}`;

/** Yields after each statement, so that the caller can stop. */
export async function* scanQuietPartitions(db: Queryable, rules: BulkScanRules): AsyncGenerator<void> {
  const { tableId, state, pool, buckets, mergesLoneFiles, versions, partitionTtl } = rules;
  const rest = [state, pool, buckets, mergesLoneFiles, versions?.after, versions?.notBefore, partitionTtl];
  for (let after: string | undefined = ""; after !== undefined;) {
    const values: unknown[] = [tableId, after, ...rest.map((value) => value ?? null)];
    after = (await column<string>(db, BULK_SCAN, values))[0];
    yield;
  }
}
