/** What the fence has done in writers' transactions, for the timeline and the log. */
import type pg from "pg";
import {
  databaseNow,
  inTransaction,
  keyOf,
  type PartitionKey,
  type Queryable,
  select,
} from "../../../lake/database/database.js";
import { DAY } from "../../../util/units.js";

export interface FenceRefusal extends Partial<PartitionKey> {
  /** As its slot holds it. */
  value: string;
  /** The writer's commit. The key and this are unknown once its row has been deleted. */
  commit?: string;
  at: number;
  cause: string;
}

/** By the number that sql/fence/ gives each reason. */
const CAUSES: Record<number, (commit: string) => string> = {
  1: (commit) =>
    `the fence refused the commit ${commit}: it deletes files that another client had rewritten or removed, or that had expired, since the statement read them`,
  2: () => "the fence refused a rollback to a version that had just expired",
  3: (commit) =>
    `the fence refused the commit ${commit}: it failed while it looked for a compaction to undo. PostgreSQL's log has the error`,
  4: (commit) =>
    `the fence failed, and let the commit ${commit} pass unchecked. PostgreSQL's log has the error; "dredge setup fence" installs it afresh`,
};
const ROLLBACK = 2;

/** Those that are not on the timeline yet. Finding a commit by its hash reads every commit row of the table, or of all. */
export async function readRefusals(db: Queryable, tableId?: string): Promise<FenceRefusal[]> {
  const slots = await select<{ value: string; hash: string; reason: number }>(
    db,
    `select distinct refusal::text as value, (refusal & ~7::bigint)::text as hash, (refusal & 7)::int as reason
     from dredge.refusal_slots where refusal <> 0`,
  );
  if (!slots.length) return [];
  const now = await databaseNow(db);
  const commits = await select<PartitionKey & { hash: string; commit: string; at: number | null }>(
    db,
    `select table_id as "tableId", partition_desc as partition, commit_id as commit, timestamp as at, hash::text
     from data_commit_info, dredge.commit_hash(table_id, partition_desc, commit_id) hash
     where ($2::text is null or table_id = $2) and hash = any($1::bigint[])`,
    [slots.map(({ hash }) => hash), tableId ?? null],
  );
  return slots.map(({ value, hash, reason }) => {
    const { tableId, partition, commit, at } = commits.find((each) => each.hash === hash) ?? {};
    // A rollback has no commit of its own, so the newest version's first stands for its partition.
    const own = reason === ROLLBACK ? { at: now } : { commit, at: at ?? now };
    return { value, tableId, partition, ...own, cause: CAUSES[reason]!(commit ?? "of a writer") };
  });
}

/** Puts them on the timeline, and frees their slots. Returns those that no process had recorded before. */
export async function recordRefusals(postgres: pg.Pool): Promise<FenceRefusal[]> {
  const recorded: FenceRefusal[] = [];
  for (const refusal of await readRefusals(postgres)) {
    const { tableId, partition, value } = refusal;
    const isNew = tableId === undefined || (await addRefusal(postgres, { tableId, partition: partition! }, refusal));
    if (isNew) recorded.push(refusal);
    await postgres.query("select setval(slot, 0) from dredge.refusal_slots where refusal = $1::bigint", [value]);
  }
  return recorded;
}

/** A writer tries several times, so a commit that is on the timeline already is not added again. */
function addRefusal(postgres: pg.Pool, key: PartitionKey, { value, commit, cause }: FenceRefusal): Promise<boolean> {
  return inTransaction(postgres, async (db) => {
    await db.query("select pg_advisory_xact_lock($1::bigint)", [value]);
    const { rowCount } = await db.query(
      `insert into dredge.timeline (table_id, partition_desc, kind, details, expires_at)
       select $1, $2, 'refusal', $3::jsonb, dredge.now_ms() + ${365 * DAY} where not exists (
         select from dredge.timeline where table_id = $1 and partition_desc = $2 and kind = 'refusal'
           and details -> 'commit' = $3::jsonb -> 'commit')`,
      [...keyOf(key), { cause, commit }],
    );
    return rowCount === 1;
  });
}

/** The compactions that the fence has undone since any process last asked. */
export function takeLostMerges(db: Queryable): Promise<PartitionKey[]> {
  return select(
    db,
    `update dredge.lost_merges set is_logged = true where not is_logged returning table_id as "tableId", partition_desc as partition`,
  );
}

export async function forgetOldChanges(db: Queryable): Promise<void> {
  await db.query(
    `with merges as (delete from dredge.lost_merges where at < $1), commits as (delete from dredge.plain_commits where at < $1)
     delete from dredge.recent_changes where at < $1`,
    [(await databaseNow(db)) - DAY],
  );
}
