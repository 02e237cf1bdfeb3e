import { readdir, readFile } from "node:fs/promises";
import type pg from "pg";
import { messageOf, PermanentError } from "../../util/errors.js";
import { packageFile } from "../../util/package-file.js";
import { column, inTransaction, type Queryable, sqlState } from "./database.js";
import { detectFeatures } from "./features.js";

const FOLDER = packageFile("sql/dredge/");
/** "dredge" in ASCII. */
const MIGRATION_LOCK = 0x647265646765;
const INSUFFICIENT_PRIVILEGE = "42501";

/** The migrations that this database lacks, in order. Refuses a schema that a newer Dredge has changed. */
export async function pendingMigrations(db: Queryable): Promise<string[]> {
  const names = (await readdir(FOLDER)).filter((name) => /^\d+-.*\.sql$/.test(name)).sort();
  if (!(await detectFeatures(db)).installed) return names;
  const [applied = 0] = await column<number>(db, "select coalesce(max(version), 0) from dredge.migrations");
  if (applied > names.length) {
    throw new PermanentError(
      `The schema "dredge" is at version ${applied}, but this Dredge knows only ${names.length}. Upgrade Dredge.`,
    );
  }
  return names.slice(applied);
}

/** Safe to repeat and to race. False when the schema was up to date; it then needs no right to create anything. */
export async function migrate(postgres: pg.Pool): Promise<boolean> {
  if (!(await pendingMigrations(postgres)).length) return false;
  try {
    await inTransaction(postgres, async (db) => {
      await db.query("select pg_advisory_xact_lock($1)", [MIGRATION_LOCK]);
      // "if not exists" would ask for the right to create schemas even where an administrator has made ours.
      if (!(await column(db, "select 1 from pg_namespace where nspname = 'dredge'")).length) {
        await db.query("create schema dredge");
      }
      await db.query(
        "create table if not exists dredge.migrations (version int primary key, applied_at timestamptz not null default now())",
      );
      for (const name of await pendingMigrations(db)) {
        await db.query(await readFile(FOLDER + name, "utf8"));
        await db.query("insert into dredge.migrations (version) values ($1)", [parseInt(name, 10)]);
      }
    });
    return true;
  } catch (error) {
    if (sqlState(error) !== INSUFFICIENT_PRIVILEGE) throw error;
    throw new PermanentError(
      `Cannot set up the schema "dredge": ${messageOf(error)}. ` +
        `Have an administrator run: CREATE SCHEMA dredge AUTHORIZATION <Dredge's role>;`,
    );
  }
}
