/** Opens a lake: its database, its storage and the merge processes, wired into the parts that all work is handed. */
import type pg from "pg";
import type { Logger } from "pino";
import { detectFeatures, openPool } from "../lake/database/database.js";
import { installFence } from "../formats/lakesoul/catalog/fence.js";
import { CommitGuard } from "../formats/lakesoul/catalog/guard.js";
import { listHudiTables } from "../formats/hudi/catalog/tables.js";
import { migrate, pendingMigrations } from "../lake/database/migrate.js";
import { NameIndexer } from "../formats/lakesoul/catalog/name-indexer.js";
import { linkTargets } from "../lake/storage/links.js";
import { createPacer } from "../formats/lakesoul/cleanup/delete.js";
import { createMerger } from "../lake/merge/process-pool.js";
import type { Parts } from "../formats/dependencies.js";
import { Refusal } from "../util/errors.js";
import { openStore } from "../lake/storage/index.js";
import { Primary } from "./primary.js";
import { type Capacity, capacityOf, thisMachine } from "./capacity.js";
import type { Configuration } from "./settings/configuration.js";
import { explainConnectionError, storageSettings } from "./settings/connection.js";

export interface Session extends Configuration {
  parts: Parts;
  /** False in a database that serves Hudi tables alone. */
  hasLakeSoul: boolean;
  capacity: Capacity;
  database: Primary;
  close(): Promise<void>;
}

export interface Meters {
  count: Parts["count"];
  lockHeld: (milliseconds: number) => void;
}

export interface SessionOptions {
  /** Ends the connections' `application_name`. */
  role: string;
  /** A session that only reads sets nothing up, and works without our schema. */
  writes: boolean;
  /** Takes a database with neither LakeSoul nor a Hudi table, as for adding the first. */
  forHudi?: boolean;
  log: Logger;
  meters?: Meters;
  /** Whether an embedded Temporal shares this machine's memory. */
  embedsTemporal?: boolean;
  env?: NodeJS.ProcessEnv;
}

async function prepare(pool: pg.Pool, description: string, { writes, forHudi }: SessionOptions): Promise<boolean> {
  const { lakesoul, installed } = await detectFeatures(pool);
  if (!lakesoul && !forHudi && !(await listHudiTables(pool)).length) {
    throw new Refusal(
      `The database ${description} has no LakeSoul tables (table_info, partition_info, data_commit_info). ` +
        "Point LAKESOUL_PG_URL at LakeSoul's metadata database, or set it up with LakeSoul's meta_init.sql. " +
        'For Hudi tables alone, begin with "dredge hudi add".',
    );
  }
  // Reading works on an older schema too, but not on a newer one.
  if (!writes && installed) await pendingMigrations(pool);
  if (writes && (await migrate(pool)) && lakesoul) {
    // If this fails, commits go through the guard, and the service tries again and says why.
    await installFence(pool, { onlyIf: ["outdated"], tries: 10 }).catch(() => undefined);
  }
  return lakesoul;
}

export async function openSession(configuration: Configuration, options: SessionOptions): Promise<Session> {
  const { role, log, meters, env = process.env } = options;
  const storage = storageSettings(env, configuration.storageConf);
  const database = await Primary.find(env, configuration.databaseOverrides);
  const pool = openPool(database.poolConfig, role);
  let hasLakeSoul;
  try {
    hasLakeSoul = await prepare(pool, database.description, options);
  } catch (error) {
    await pool.end();
    throw explainConnectionError(error, database.description) ?? error;
  }

  const lockPool = openPool({ ...database.poolConfig, max: 1, idleTimeoutMillis: 0 }, role);
  const { cores, memory } = thisMachine();
  const forTemporal = options.embedsTemporal ? configuration.values.temporalMemory : 0;
  const capacity = capacityOf(configuration.values, { cores, memory: memory - forTemporal });
  const store = openStore(storage);
  const merger = createMerger({ storage, ...capacity });
  const parts: Parts = {
    pool,
    store,
    merger,
    checker: merger,
    log,
    layers: configuration.layers,
    guard: new CommitGuard(pool, lockPool, meters?.lockHeld),
    names: new NameIndexer(pool, (paths) => linkTargets(store, paths)),
    count: meters?.count ?? (() => undefined),
    paceDeletes: createPacer(),
  };
  const close = async (): Promise<void> => {
    await merger.close();
    store.close();
    await Promise.all([pool.end(), lockPool.end()]);
  };
  return { ...configuration, parts, hasLakeSoul, capacity, database, close };
}
