/** Wires a session for the work on Hudi tables. Nothing starts until a table has work. */
import { existsSync, realpathSync } from "node:fs";
import { dirname, join } from "node:path";
import { readProperties } from "../../util/properties.js";
import { startSupervised } from "../../util/supervised.js";
import type { Session } from "../../workers/session.js";
import { storageSettings } from "../../workers/settings/connection.js";
import { InstantContents } from "./catalog/contents.js";
import type { HudiDependencies } from "./dependencies.js";
import { HudiEngine } from "./engine/engine.js";
import type { Spark } from "./engine/launch.js";

/** From where spark-submit itself looks. A wrapper script may look elsewhere. */
function sparkDefaults({ command, ownHome }: Spark, env: NodeJS.ProcessEnv): Record<string, string> {
  const beside = existsSync(command) ? dirname(dirname(realpathSync(command))) : "/nonexistent";
  const file = join(env.SPARK_CONF_DIR || join(ownHome ?? (env.SPARK_HOME || beside), "conf"), "spark-defaults.conf");
  return existsSync(file) ? Object.fromEntries(readProperties(file).map(({ key, value }) => [key, value])) : {};
}

export function hudiDependenciesOf(session: Session, env = process.env): HudiDependencies {
  const { deps, capacity, storageConf, engineLayers, engineConf } = session;
  const engine = new HudiEngine({
    env,
    storage: storageSettings(env, storageConf),
    worker: { cores: capacity.slots, memory: capacity.memoryBudget },
    defaultsOf: (spark) => sparkDefaults(spark, env),
    supervise: startSupervised,
    log: deps.log,
  });
  return {
    postgres: deps.postgres,
    store: deps.store,
    layers: deps.layers,
    log: deps.log,
    count: deps.count,
    engine,
    contents: new InstantContents(),
    engineLayers,
    engineConf,
  };
}
