/**
 * A copy of the metadata database names the original's files, and knows nothing of what has been written there since.
 * So only the database that Dredge was set up in, or a physical replica of it, may write or delete. `dredge.owner` in
 * sql/dredge/008-safe-defaults.sql says how the two are told apart.
 */
import type pg from "pg";
import { IS_A_COPY } from "../../policy/blockers.js";
import { PermanentError } from "../../util/errors.js";
import { column, inTransaction, type Queryable, select } from "./database.js";
import { OWN_SCHEMA } from "./own-schema.js";

/** The work that the original had in flight when the copy was made. */
export interface InheritedWork {
  outputs: number;
  queuedFiles: number;
  savedPlans: number;
}

export async function isOwner(db: Queryable): Promise<boolean> {
  return (await column<boolean>(db, "select dredge.is_owner()"))[0]!;
}

export async function requireOwner(db: Queryable): Promise<void> {
  if (!(await isOwner(db))) throw new PermanentError(IS_A_COPY);
}

export async function readOriginalName(db: Queryable): Promise<string | undefined> {
  return (await column<string>(db, "select database_name from dredge.owner"))[0];
}

export async function readInheritedWork(db: Queryable): Promise<InheritedWork> {
  const [work] = await select<InheritedWork>(
    db,
    `select (select count(*) from dredge.outputs) as outputs,
       (select count(*) from dredge.doomed_files) + (select count(*) from dredge.held_files) as "queuedFiles",
       (select count(saved_plan) from dredge.partitions) as "savedPlans"`,
  );
  return work!;
}

/** Forgets the inherited work, and deletes no file. Undefined if the database owns the lake already. */
export function adopt(postgres: pg.Pool, hasLakeSoul: boolean): Promise<InheritedWork | undefined> {
  return inTransaction(postgres, async (db) => {
    await db.query("select from dredge.lake for update");
    if (await isOwner(db)) return undefined;
    const work = await readInheritedWork(db);
    if (hasLakeSoul) {
      await db.query(
        `with staged as (delete from dredge.compactions where version is null returning table_id, partition_desc, commit_id)
         delete from data_commit_info where (table_id, partition_desc, commit_id) in (table staged)`,
      );
    }
    // The name index goes too: its paths may have been rewritten, and its marks are the original's transaction ids.
    await db.query(
      `truncate dredge.outputs, dredge.doomed_files, dredge.held_files, dredge.hudi_leases, dredge.recent_changes,
         dredge.file_names, dredge.indexed_partitions, dredge.indexed_tables;
       update dredge.partitions set saved_plan = null, commit_wait = null where saved_plan is not null or commit_wait is not null;
       update dredge.lake set id = ${OWN_SCHEMA.lakeId}, indexed_until = null, indexed_xmin = null, indexed_pages = null, next_turn_at = 0;
       select dredge.become_owner()`,
    );
    return work;
  });
}
