/** Installs and removes the fence, sql/fence.sql, under live writers. */
import { readFile } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import type pg from "pg";
import { Refusal } from "../../policy/refusal.js";
import { packageFile } from "../package-file.js";
import { column, inTransaction, type PartitionKey, type Queryable, select, sqlState } from "./database.js";
import { ABANDONED_AFTER, observeWriters, WriterWatch } from "./lull.js";

const INSUFFICIENT_PRIVILEGE = "42501";
/** A lock that was not to be had, and a deadlock. */
const WORTH_ANOTHER_TRY = new Set(["55P03", "40P01"]);
const TRIES = 100;

export async function hasFence(db: Queryable): Promise<boolean> {
  const text =
    "select 1 from pg_trigger where tgrelid = 'partition_info'::regclass and tgname = 'dredge_fence' and tgenabled in ('O', 'A')";
  return (await column(db, text)).length > 0;
}

/** A change of triggers waits for the table, and writers queue up behind it. So it gives way soon, and tries again. */
async function changeTriggers(pool: pg.Pool, change: (db: Queryable) => Promise<unknown>): Promise<void> {
  for (let tries = 1; tries <= TRIES; tries++) {
    try {
      return await inTransaction(pool, async (db) => {
        await db.query("set local lock_timeout = '100ms'");
        await change(db);
      });
    } catch (error) {
      if (!WORTH_ANOTHER_TRY.has(sqlState(error) ?? "")) throw error;
      await sleep(200);
    }
  }
  throw new Refusal("A long transaction or a vacuum holds partition_info. Run the command again when it has ended.");
}

/** Safe to repeat. A writer that read its version before this and inserts after it meets the trigger too. */
export async function installFence(pool: pg.Pool): Promise<void> {
  const script = await readFile(packageFile("sql/fence.sql"), "utf8");
  try {
    await changeTriggers(pool, async (db) => {
      // Last in the path, a writer's temporary table cannot stand in for one of LakeSoul's.
      await db.query(
        `select set_config('search_path', relnamespace::regnamespace || ', pg_temp', true)
         from pg_class where oid = 'partition_info'::regclass`,
      );
      await db.query(script);
    });
  } catch (error) {
    if (sqlState(error) !== INSUFFICIENT_PRIVILEGE) throw error;
    const [role] = await column<string>(pool, "select quote_ident(current_user)");
    throw new Refusal(
      `The role ${role} may not install the fence. Have an administrator run: GRANT TRIGGER ON partition_info TO ${role};`,
    );
  }
}

/** Until the writers that are on their way now have added their versions, or count as dead. */
async function outwaitWriters(pool: pg.Pool, key: PartitionKey): Promise<void> {
  const watch = new WriterWatch(pool, key);
  let { waiting } = await observeWriters(pool, key);
  while (waiting.length) {
    await watch.waitFor(waiting);
    const still = new Set((await observeWriters(pool, key)).waiting);
    waiting = waiting.filter((id) => still.has(id));
  }
}

/**
 * A writer that read its version before our last fenced commit still needs the trigger. So Dredge first goes back to
 * the guard, then those writers are waited for, and only then does the trigger go.
 */
export async function removeFence(pool: pg.Pool): Promise<void> {
  await pool.query("update dredge.lake set fence_leaving = true");
  // A fenced commit checks that flag under its lock. Once each lock has been free, none is under way.
  await pool.query("select pg_advisory_xact_lock_shared(1685218663, slot) from generate_series(0, 63) slot");
  const recent = await select<PartitionKey>(
    pool,
    `select distinct table_id as "tableId", partition_desc as partition from dredge.timeline where at > dredge.now_ms() - $1
     union select table_id, partition_desc from dredge.expired_versions where not restored`,
    [2 * ABANDONED_AFTER],
  );
  for (const key of recent) await outwaitWriters(pool, key);
  await changeTriggers(pool, async (db) => {
    const [isLeaving] = await column<boolean>(db, "select fence_leaving from dredge.lake for update");
    if (!isLeaving) throw new Refusal("Somebody installed the fence again meanwhile, so it stays.");
    // Dropping the trigger by its name would take the table's owner.
    await db.query("drop function if exists dredge.fence, dredge.moved_on_top, dredge.idle_delete cascade");
  });
}
