/** Installs and removes the fence, sql/fence/, under live writers. */
import { readdir, readFile } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import type pg from "pg";
import {
  column,
  inTransaction,
  type PartitionKey,
  type Queryable,
  select,
  sqlState,
} from "../../../lake/database/database.js";
import { PermanentError } from "../../../util/errors.js";
import { packageFile } from "../../../util/package-file.js";
import { ABANDONED_AFTER, observeWriters, WriterWatch } from "./quiescence.js";

const FOLDER = packageFile("sql/fence/");
const INSUFFICIENT_PRIVILEGE = "42501";
/** A lock that was not to be had, and a deadlock. */
const WORTH_ANOTHER_TRY = new Set(["55P03", "40P01"]);
const TRIES = 100;

/**
 * `outdated` is the fence of an earlier release. `removed` is one that somebody has removed, dropped or disabled, and
 * `absent` one that has never been installed.
 */
export type FenceState = "installed" | "outdated" | "removed" | "absent";

/** The table is held by a long transaction or a vacuum, so a later try may succeed. */
export class TableIsBusy extends PermanentError {}

const ENABLED = `select tgname from pg_trigger where tgrelid = to_regclass('partition_info') and tgenabled in ('O', 'A')`;

export async function hasFence(db: Queryable): Promise<boolean> {
  return (await column(db, `${ENABLED} and tgname = 'dredge_fence'`)).length > 0;
}

/** Needs the current schema. */
export async function readFenceState(db: Queryable): Promise<FenceState> {
  const [state] = await column<FenceState>(
    db,
    `select case
       when dredge.is_fenced() then 'installed'
       when not fence_leaving and 'dredge_fence' in (${ENABLED}) and to_regproc('dredge.admit') is null then 'outdated'
       when fence_leaving or fence_was_installed then 'removed'
       else 'absent' end from dredge.lake`,
  );
  return state!;
}

/** A change of triggers waits for the table, and writers queue up behind it. So it gives way soon, and tries again. */
async function changeTriggers(
  postgres: pg.Pool,
  change: (db: Queryable) => Promise<unknown>,
  tries = TRIES,
): Promise<void> {
  for (let tried = 0; tried < tries; tried++) {
    try {
      return await inTransaction(postgres, async (db) => {
        await db.query("set local lock_timeout = '100ms'");
        // One change at a time.
        await db.query("select from dredge.lake for update");
        await change(db);
      });
    } catch (error) {
      if (!WORTH_ANOTHER_TRY.has(sqlState(error) ?? "")) throw error;
      await sleep(200);
    }
  }
  throw new TableIsBusy(
    "A long transaction or a vacuum holds LakeSoul's tables. Run the command again when it has ended.",
  );
}

export interface InstallOptions {
  /** Install it only from one of these states. */
  onlyIf?: FenceState[];
  tries?: number;
}

/** Safe to repeat. A writer that read its version before this and inserts after it meets the trigger too. */
export async function installFence(postgres: pg.Pool, { onlyIf, tries }: InstallOptions = {}): Promise<void> {
  const names = (await readdir(FOLDER)).sort();
  const scripts = await Promise.all(names.map((name) => readFile(FOLDER + name, "utf8")));
  const install = async (db: Queryable): Promise<void> => {
    if (onlyIf && !onlyIf.includes(await readFenceState(db))) return;
    // Last in the path, a writer's temporary table cannot stand in for one of LakeSoul's.
    await db.query(
      `select set_config('search_path', relnamespace::regnamespace || ', pg_temp', true)
       from pg_class where oid = 'partition_info'::regclass`,
    );
    // In one round trip, since writers wait from the first trigger on.
    await db.query(`${scripts.join("\n")} update dredge.lake set fence_leaving = false, fence_was_installed = true`);
  };
  try {
    await changeTriggers(postgres, install, tries);
  } catch (error) {
    if (sqlState(error) !== INSUFFICIENT_PRIVILEGE) throw error;
    const [role] = await column<string>(postgres, "select quote_ident(current_user)");
    throw new PermanentError(
      `The role ${role} may not install the fence. Have an administrator run: GRANT TRIGGER ON partition_info, data_commit_info TO ${role};`,
    );
  }
}

/** Until the writers that are on their way now have added their versions, or count as dead. */
async function outwaitWriters(postgres: pg.Pool, key: PartitionKey): Promise<void> {
  const watch = new WriterWatch(postgres, key);
  let { waiting } = await observeWriters(postgres, key);
  while (waiting.length) {
    await watch.waitFor(waiting);
    const still = new Set((await observeWriters(postgres, key)).waiting);
    waiting = waiting.filter((id) => still.has(id));
  }
}

/**
 * A writer that read its version before our last fenced commit still needs the trigger. So Dredge first goes back to
 * the guard, then those writers are waited for, and only then does the trigger go.
 */
export async function removeFence(postgres: pg.Pool): Promise<void> {
  await postgres.query("update dredge.lake set fence_leaving = true");
  // A fenced commit checks that flag under its lock. Once each lock has been free, none is under way.
  await postgres.query("select pg_advisory_xact_lock_shared(1685218663, slot) from generate_series(0, 63) slot");
  const recent = await select<PartitionKey>(
    postgres,
    `select distinct table_id as "tableId", partition_desc as partition from dredge.timeline where at > dredge.now_ms() - $1
     union select table_id, partition_desc from dredge.expired_versions where not restored`,
    [2 * ABANDONED_AFTER],
  );
  for (const key of recent) await outwaitWriters(postgres, key);
  await changeTriggers(postgres, async (db) => {
    const [isLeaving] = await column<boolean>(db, "select fence_leaving from dredge.lake");
    if (!isLeaving) throw new PermanentError("Somebody installed the fence again meanwhile, so it stays.");
    // Dropping the triggers by their names would take the table's owner.
    await db.query("drop function if exists dredge.fence, dredge.fence_drops, dredge.note_plain_commit cascade");
  });
}
