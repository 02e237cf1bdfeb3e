/** Looks for a moment in which no writer is between inserting its commit row and adding its version. */
import { setTimeout as sleep } from "node:timers/promises";
import { IN_PARTITION, keyOf, type PartitionKey, type Queryable, select } from "../../../lake/database/database.js";

/** A commit row that no version has named for this long belongs to a writer that died. */
export const ABANDONED_AFTER = 30_000;
/** A live writer takes milliseconds, so a row that waits this long is worth a record. */
const LINGERS_AFTER = 500;

export interface ObservedHead {
  /** -1 when the partition has no version. */
  version: number;
  snapshot: string[];
  /** Behind the fence, writers need not be waited for, so their commit rows are not read. */
  fenced?: boolean;
  rowCount?: number;
  rowHash?: string;
  /** Commit rows that are not accounted for: their writers may be on their way. */
  waiting: string[];
}

const HEAD = `(select) always left join (select * from partition_info where ${IN_PARTITION} order by version desc limit 1) head on true`;
const OF_HEAD = "coalesce(version, -1) as version, coalesce(snapshot, '{}') as snapshot";

/**
 * For a writer above read committed, the fence can only undo a merge, and must read what a serializable one should not.
 * Waiting for such writers avoids both.
 */
const HAS_UNSEEING_WRITERS = `exists (select from dredge.lost_merges where ${IN_PARTITION} and was_unseen
  union all select from dredge.plain_commits where ${IN_PARTITION})`;

export async function observe(db: Queryable, key: PartitionKey): Promise<ObservedHead> {
  const text = `select ${OF_HEAD}, true as fenced, '{}'::uuid[] as waiting from ${HEAD}
    where dredge.is_fenced() and not ${HAS_UNSEEING_WRITERS}`;
  const [fenced] = await select<ObservedHead>(db, text, keyOf(key));
  return fenced ?? observeWriters(db, key);
}

/** One statement, so that all of it is of one moment. */
export async function observeWriters(
  db: Queryable,
  key: PartitionKey,
  timeout = ABANDONED_AFTER,
): Promise<ObservedHead> {
  const [observed] = await select<ObservedHead>(
    db,
    `with commit_rows as materialized (select commit_id from data_commit_info where ${IN_PARTITION}),
     -- An append's snapshot holds the one before it, so only the last of each run of appends needs reading.
     tips as (
       select snapshot from (
         select snapshot, lead(commit_op) over (order by version) as next_op from partition_info where ${IN_PARTITION}) v
       where next_op is null or next_op not in ('AppendCommit', 'MergeCommit'))
     select ${OF_HEAD},
       (select count(*) from commit_rows) as "rowCount",
       (select coalesce(bit_xor(uuid_hash_extended(commit_id, 0)), 0)::text from commit_rows) as "rowHash",
       array(
         select commit_id from commit_rows
         except select unnest(snapshot) from tips
         except select unnest(snapshot) from dredge.expired_versions where ${IN_PARTITION}
         except select commit_id from dredge.doomed_commits where ${IN_PARTITION}
         except select commit_id from dredge.compactions where ${IN_PARTITION} and version is null
         except select commit_id from dredge.sightings
                where ${IN_PARTITION} and (named or first_seen_at <= dredge.now_ms() - $3)
       ) as waiting
     from ${HEAD}`,
    [...keyOf(key), timeout],
  );
  return observed!;
}

/** Starts the rows' clocks; their own timestamps are their writers'. A rollback hides rows from `observe`: find those. */
async function recordPendingCommits(db: Queryable, key: PartitionKey, commitIds: string[]): Promise<void> {
  await db.query(
    `with unnamed as (
       select unnest($3::uuid[]) as id
       except select unnest(snapshot) from partition_info where ${IN_PARTITION} and snapshot && $3::uuid[])
     insert into dredge.sightings (table_id, partition_desc, commit_id, named)
     select $1, $2, id, id not in (select id from unnamed) from unnest($3::uuid[]) id
     on conflict do nothing`,
    [...keyOf(key), commitIds],
  );
}

/** Whether a writer is between the two halves of its commit, and has been seen there for less than `timeout`. */
export async function hasWriterOnItsWay(db: Queryable, key: PartitionKey, timeout: number): Promise<boolean> {
  const { waiting } = await observeWriters(db, key, timeout);
  if (!waiting.length) return false;
  await recordPendingCommits(db, key, waiting);
  return (await observeWriters(db, key, timeout)).waiting.length > 0;
}

/** Follows the rows that one commit has to wait for. */
export class WriterWatch {
  private seenAt = new Map<string, number>();
  private readonly recorded = new Set<string>();

  constructor(
    private readonly db: Queryable,
    private readonly key: PartitionKey,
  ) {}

  /** Waits until it is worth observing again. Returns the reason, if a row is lingering. */
  async waitFor(waiting: string[]): Promise<string | undefined> {
    const now = Date.now();
    this.seenAt = new Map(waiting.map((id) => [id, this.seenAt.get(id) ?? now]));
    const lingering = waiting.filter((id) => this.seenAt.get(id)! <= now - LINGERS_AFTER);
    const unrecorded = lingering.filter((id) => !this.recorded.has(id));
    if (unrecorded.length) await recordPendingCommits(this.db, this.key, unrecorded);
    for (const id of unrecorded) this.recorded.add(id);
    // At random, so as not to fall into step with a writer.
    await sleep(lingering.length > unrecorded.length ? 200 : 1 + Math.random() * 20);
    const timeout = `After ${ABANDONED_AFTER / 1000} s it counts as abandoned.`;
    return lingering.length
      ? `A writer has begun the commit ${lingering[0]} and not finished it. ${timeout}`
      : undefined;
  }
}
