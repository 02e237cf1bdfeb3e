/** Dredge's own state of each partition: the table `dredge.partitions`, and what hangs on it. */
import {
  column,
  databaseNow,
  IN_PARTITION,
  keyOf,
  literal,
  type PartitionKey,
  type Queryable,
  select,
  type Statement,
} from "../../../lake/database/database.js";
import type { Features } from "../../../lake/database/features.js";
import { EMPTIED_VERSION } from "../../../lake/database/older-releases.js";
import { LOSSES_COUNT_FOR, type LostMerges } from "../../../policy/contention.js";
import type { MaintenanceState } from "../../../policy/next-step.js";
import type { Plan } from "../../../policy/plan.js";
import { MINUTE } from "../../../util/units.js";
import { LEASE } from "./outputs.js";

export interface SavedPlan {
  plan: Plan;
  /** The service replaces its own plans as commits arrive, but not one that somebody asked for. */
  requested: boolean;
  conf: Record<string, string>;
}

/** The columns of `dredge.partitions` that are set one by one. */
export interface StateColumns {
  parked_reason: string;
  parked_count: number;
  retry_at: number;
  commit_wait: string;
  clean_after: number;
  clean_problem: string;
  /** See `EMPTIED_VERSION`. */
  emptied_version: number;
  emptied_snapshot: string[];
  clean_before_version: number;
  clean_before_commit: string;
  saved_plan: SavedPlan;
}

export interface PartitionState extends Partial<StateColumns> {
  /** What is paused: "the partition", "the table" or "the lake". */
  paused?: string;
  /** Our compaction that starts the newest snapshot. */
  compaction?: { version: number; write_lag?: number; pending_lag?: number; unerased_lag?: number };
  /** When the first leftover of an unfinished plan counts as abandoned. */
  abandonedAt?: number;
  hasQueue?: boolean;
  /** Since when its merges have been due without a commit. */
  due_since?: number;
  /** Expired files are set aside for Hive. */
  hasHeld?: boolean;
  /** When `partition.ttl` took out the oldest versions that `dredge` still holds. */
  takenOutAt?: number;
  lostMerges?: LostMerges;
}

export interface InspectionSummary {
  partition: string;
  seen?: string;
  state: MaintenanceState;
  pool: string;
  pendingSince?: number;
  wakeAt?: number;
  files: number;
  bytes: number;
  spareFiles: number;
  /** Those that keep something from expiring. */
  pinnedVersions?: number[];
}

/** A marker counts only while the versions that it describes are still there: version numbers restart after a drop. */
const CLEAN_BEFORE_HOLDS = `
  exists (select from partition_info v where v.table_id = $1 and v.partition_desc = w.name
          and v.version = n.clean_before_version and v.snapshot[1] = n.clean_before_commit)`;

/** `firstCommits` holds the first commit of each partition's newest snapshot. */
export async function readPartitionStates(
  db: Queryable,
  tableId: string,
  firstCommits: Map<string, string | undefined>,
  { own }: Features,
): Promise<Map<string, PartitionState>> {
  const here = "table_id = $1 and partition_desc = w.name";
  const rows = await select<{ name: string; partitionState: PartitionState }>(
    db,
    `select w.name, jsonb_strip_nulls(coalesce(to_jsonb(n), '{}') || jsonb_build_object(
       'emptied_version', ${EMPTIED_VERSION},
       'clean_before_version', case when n.clean_before_version is not null and ${CLEAN_BEFORE_HOLDS} then n.clean_before_version end,
       'takenOutAt', (select min(expired_at) from ${own.expiredVersions} where ${here}),
       'hasHeld', exists (select from ${own.heldFiles} where ${here}),
       'lostMerges', (
         select jsonb_build_object('count', count(*), 'lastAt', max(at)) from ${own.lostMerges}
         where ${here} and not was_unseen and at > dredge.now_ms() - ${LOSSES_COUNT_FOR} having count(*) > 0),
       'paused', (
         select case when table_id = '' then 'the lake' when partition_desc = '' then 'the table' else 'the partition' end
         from dredge.pauses where table_id in ('', $1) and partition_desc in ('', w.name) order by table_id, partition_desc limit 1),
       'compaction', (
         select jsonb_build_object('version', version, 'write_lag', write_lag, 'pending_lag', pending_lag, 'unerased_lag', unerased_lag)
         from ${own.compactions} where commit_id = w.first_commit and version is not null),
       'abandonedAt', $4 + least(
         (select min(alive_at) from dredge.outputs where ${here}),
         (select min(alive_at) from dredge.compactions where ${here} and version is null)),
       'hasQueue', exists (select from dredge.doomed_files where ${here}) or exists (select from dredge.doomed_commits where ${here})
     )) as "partitionState"
     from unnest($2::text[], $3::uuid[]) w (name, first_commit)
     left join lateral (select * from dredge.partitions where ${here} limit 1) n on true`,
    [tableId, [...firstCommits.keys()], [...firstCommits.values()].map((id) => id ?? null), LEASE],
  );
  return new Map(rows.map(({ name, partitionState }) => [name, partitionState]));
}

export async function updatePartitionState(
  db: Queryable,
  key: PartitionKey,
  changes: { [Name in keyof StateColumns]?: StateColumns[Name] | null },
): Promise<void> {
  const names = Object.keys(changes);
  await db.query(
    `insert into dredge.partitions (table_id, partition_desc, ${names.join(", ")})
     values ($1, $2, ${names.map((_, index) => `$${index + 3}`).join(", ")})
     on conflict (table_id, partition_desc) do update set sketched = false, ${names.map((name) => `${name} = excluded.${name}`).join(", ")}`,
    [...keyOf(key), ...Object.values(changes)],
  );
}

/** Takes the partition's lock until the transaction ends, given its key as SQL. */
export function lockStatement(tableId: string, partition: string): string {
  return `insert into dredge.partitions (table_id, partition_desc) values (${tableId}, ${partition})
          on conflict (table_id, partition_desc) do update set sketched = false`;
}

export function lockPartition({ tableId, partition }: PartitionKey): Statement {
  return () => lockStatement(literal(tableId), literal(partition));
}

/** Writes nothing where nothing changed, so that an idle lake stays idle. Rows go in one order, against deadlocks. */
export async function recordInspections(db: Queryable, tableId: string, summaries: InspectionSummary[]): Promise<void> {
  const concluded = [
    "seen",
    "state",
    "pool",
    "pending_since",
    "wake_at",
    "files",
    "bytes",
    "spare_files",
    "pinned_versions",
    "sketched",
  ];
  const of = (row: string): string => concluded.map((name) => `${row}.${name}`).join(", ");
  await db.query(
    `insert into dredge.partitions as n (table_id, partition_desc, ${concluded.join(", ")}, due_since)
     select $1, c.*, false, case c.state when 'due' then dredge.now_ms() end from jsonb_to_recordset($2) c (
       partition text, seen text, state text, pool text, "pendingSince" bigint, "wakeAt" bigint, files int, bytes bigint, "spareFiles" int,
       "pinnedVersions" int[])
     order by c.partition
     on conflict (table_id, partition_desc) do update
     set (${concluded.join(", ")}) = (${of("excluded")}),
       due_since = case excluded.state when 'due' then least(n.due_since, excluded.due_since) end
     where (${of("n")}) is distinct from (${of("excluded")}) or (n.state = 'due' and n.due_since is null)`,
    [tableId, JSON.stringify(summaries)],
  );
}

/** Parked with this many files, a partition is not read again for each commit: that would cost more each time. */
const LARGE = 1000;
const INSPECT_LARGE_WITHIN = 10 * MINUTE;

/** Returns those of the changed partitions that are large and parked, and has the expiry run wake them soon. */
export function putOffParked(db: Queryable, tableId: string, partitions: string[]): Promise<string[]> {
  return column(
    db,
    `update dredge.partitions set wake_at = least(wake_at, dredge.now_ms() + ${INSPECT_LARGE_WITHIN})
     where table_id = $1 and partition_desc = any($2) and state = 'parked' and files >= ${LARGE} returning partition_desc`,
    [tableId, partitions],
  );
}

/** Returns how many times in a row the partition has now been parked. */
export async function countParking(db: Queryable, key: PartitionKey): Promise<number> {
  const [count = 0] = await column<number>(
    db,
    `select parked_count from dredge.partitions where ${IN_PARTITION}`,
    keyOf(key),
  );
  return count + 1;
}

export async function unpark(db: Queryable, key: PartitionKey): Promise<void> {
  await db.query(
    `update dredge.partitions set parked_reason = null, parked_count = 0, retry_at = null, commit_wait = null, due_since = null
     where ${IN_PARTITION} and (parked_reason is not null or commit_wait is not null or due_since is not null)`,
    keyOf(key),
  );
}

/** A restart or a change of settings may have fixed the cause. */
export async function retryAtOnce(db: Queryable, tableId: string): Promise<void> {
  await db.query(
    `update dredge.partitions set retry_at = 0, clean_after = null, seen = null
     where table_id = $1 and (retry_at > 0 or clean_problem is not null)`,
    [tableId],
  );
}

/** Lifting a pin adds no version, so nothing else would wake a quiet partition. Reads only those that a pin holds up. */
export async function wakeUnpinned(db: Queryable): Promise<void> {
  await db.query(
    `update dredge.partitions n set wake_at = 0, pinned_versions = null where pinned_versions is not null and (
       select count(*) from partition_info v
       where v.table_id = n.table_id and v.partition_desc = n.partition_desc and v.version = any(n.pinned_versions) and v.pinned
     ) < cardinality(pinned_versions)`,
  );
}

export async function countCleanupProblems(db: Queryable): Promise<number> {
  return (await column<number>(db, "select count(*) from dredge.partitions where clean_problem is not null"))[0]!;
}

/** A page of the partitions whose time comes within `horizon` milliseconds, in key order after `after`. */
export async function partitionsWaking(
  db: Queryable,
  horizon: number,
  after: PartitionKey | undefined,
  limit: number,
): Promise<(PartitionKey & { pool: string })[]> {
  // The planner picks the index only for a bound that it can see.
  const until = (await databaseNow(db)) + horizon;
  return select(
    db,
    `with due as materialized (select table_id, partition_desc, pool from dredge.partitions where wake_at <= $3)
     select table_id as "tableId", partition_desc as partition, pool from due
     where (table_id, partition_desc) > ($1, $2) order by 1, 2 limit $4`,
    [after?.tableId ?? "", after?.partition ?? "", until, limit],
  );
}

export interface StateBacklog {
  state: MaintenanceState;
  pool: string;
  partitions: number;
  longestWait: number;
}

export function poolsWithWork(db: Queryable): Promise<string[]> {
  return column(db, "select distinct pool from dredge.partitions where state = 'due'");
}

/** Quiet partitions are not read. */
export function readBacklog(db: Queryable): Promise<StateBacklog[]> {
  return select(
    db,
    `select state, pool, count(*) as partitions, coalesce(dredge.now_ms() - min(pending_since), 0) as "longestWait"
     from dredge.partitions where state <> 'idle' group by 1, 2`,
  );
}
