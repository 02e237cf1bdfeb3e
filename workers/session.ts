/** Opens a lake: its database, its storage and the merge processes, wired into a session. */
import type pg from "pg";
import type { Logger } from "pino";
import type { Dependencies } from "../formats/dependencies.js";
import { FORMATS } from "../formats/index.js";
import { installFence } from "../formats/lakesoul/catalog/fence.js";
import { CommitGuard } from "../formats/lakesoul/catalog/guard.js";
import { NameIndexer } from "../formats/lakesoul/catalog/name-indexer.js";
import { createPacer } from "../formats/lakesoul/cleanup/delete.js";
import type { Tracker } from "../formats/session.js";
import { openPool, type Queryable } from "../lake/database/database.js";
import { detectFeatures } from "../lake/database/features.js";
import { migrate, pendingMigrations } from "../lake/database/migrate.js";
import { createMerger } from "../lake/merge/process-pool.js";
import { openStore } from "../lake/storage/index.js";
import { linkTargets } from "../lake/storage/links.js";
import { PermanentError } from "../util/errors.js";
import { capacityOf, thisMachine } from "./capacity.js";
import { Primary } from "./primary.js";
import type { ProcessSession } from "./process-session.js";
import type { Configuration } from "./settings/configuration.js";
import { explainConnectionError, storageSettings } from "./settings/connection.js";
import { fromEnv, readLakeSoulHome } from "./settings/connection/sources.js";

export interface Meters {
  count: Dependencies["count"];
  lockHeld: (milliseconds: number) => void;
}

export interface SessionOptions {
  /** Ends the connections' `application_name`. */
  role: string;
  /** A session that only reads sets nothing up, and works without our schema. */
  writes: boolean;
  /** Takes a database with neither LakeSoul nor a registered table, as for adding the first. */
  mayBeEmpty?: boolean;
  track?: Tracker;
  log: Logger;
  meters?: Meters;
  /** Whether an embedded Temporal shares this machine's memory. */
  embedsTemporal?: boolean;
  env?: NodeJS.ProcessEnv;
}

function standbySource(env: NodeJS.ProcessEnv): string | undefined {
  return (fromEnv(env, "LAKESOUL_PG_SECONDARY_URL") ?? readLakeSoulHome(env)?.values.get("lakesoul.pg.secondary.url"))
    ?.source;
}

async function hasRegisteredTables(db: Queryable): Promise<boolean> {
  for (const { registry } of FORMATS) if (registry && !(await registry.isEmpty(db))) return true;
  return false;
}

async function prepare(
  postgres: pg.Pool,
  description: string,
  { writes, mayBeEmpty }: SessionOptions,
): Promise<boolean> {
  const { lakesoul, installed } = await detectFeatures(postgres);
  if (!lakesoul && !mayBeEmpty && !(await hasRegisteredTables(postgres))) {
    throw new PermanentError(
      `The database ${description} has no LakeSoul tables (table_info, partition_info, data_commit_info). ` +
        "Point LAKESOUL_PG_URL at LakeSoul's metadata database, or set it up with LakeSoul's meta_init.sql. " +
        'For Hudi tables alone, begin with "dredge hudi add".',
    );
  }
  // Reading works on an older schema too, but not on a newer one.
  if (!writes && installed) await pendingMigrations(postgres);
  if (writes && (await migrate(postgres)) && lakesoul) {
    // If this fails, commits go through the guard, and the service tries again and says why.
    await installFence(postgres, { onlyIf: ["outdated"], tries: 10 }).catch(() => undefined);
  }
  return lakesoul;
}

export async function openSession(configuration: Configuration, options: SessionOptions): Promise<ProcessSession> {
  const { role, log, meters, env = process.env } = options;
  const storage = storageSettings(env, configuration.storageConf);
  const database = await Primary.find(env, configuration.databaseOverrides);
  const postgres = openPool(database.poolConfig, role);
  let hasLakeSoul;
  try {
    hasLakeSoul = await prepare(postgres, database.description, options);
  } catch (error) {
    await postgres.end();
    throw explainConnectionError(error, database.description) ?? error;
  }

  const lockConnection = openPool({ ...database.poolConfig, max: 1, idleTimeoutMillis: 0 }, role);
  const machine = thisMachine();
  const forTemporal = options.embedsTemporal ? configuration.values.temporalMemory : 0;
  const capacity = capacityOf(configuration.values, { ...machine, memory: machine.memory - forTemporal });
  const store = openStore(storage);
  const merger = createMerger({ storage, ...capacity });
  const deps: Dependencies = {
    postgres,
    store,
    merger,
    checker: merger,
    log,
    layers: configuration.layers,
    guard: new CommitGuard(postgres, lockConnection, meters?.lockHeld),
    names: new NameIndexer(postgres, (paths) => linkTargets(store, paths)),
    count: meters?.count ?? (() => undefined),
    paceDeletes: createPacer(),
  };
  const close = async (): Promise<void> => {
    await merger.close();
    store.close();
    await Promise.all([postgres.end(), lockConnection.end()]);
  };
  const { engineLayers, engineConf } = configuration;
  const worker = { cores: capacity.slots, memory: capacity.memoryBudget };
  const session: ProcessSession = {
    ...configuration,
    deps,
    engine: { layers: engineLayers, conf: engineConf, storage, worker },
    hasLakeSoul,
    description: database.description,
    standbySource: () => standbySource(env),
    // Only a command that has something to merge pays for loading Temporal's SDK.
    openWorkflows: async (pools) => (await import("./temporal/requests.js")).openWorkflows(session, pools),
    track: options.track ?? ((_what, _total, work) => work(() => undefined)),
    capacity,
    database,
    close,
  };
  return session;
}
