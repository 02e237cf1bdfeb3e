/** What the work on Hudi tables is handed. */
import { existsSync, realpathSync } from "node:fs";
import { dirname, join } from "node:path";
import { readProperties } from "../../util/properties.js";
import { startSupervised } from "../../util/supervised.js";
import type { Dependencies } from "../dependencies.js";
import type { EngineSettings, Session } from "../session.js";
import { InstantContents } from "./catalog/contents.js";
import { HudiEngine } from "./engine/engine.js";
import type { Spark } from "./engine/launch.js";

export interface HudiDependencies extends Pick<Dependencies, "postgres" | "store" | "layers" | "log" | "count"> {
  engine: HudiEngine;
  engineSettings: EngineSettings;
  contents: InstantContents;
}

/** From where spark-submit itself looks. A wrapper script may look elsewhere. */
function sparkDefaults({ command, ownHome }: Spark, env: NodeJS.ProcessEnv): Record<string, string> {
  const beside = existsSync(command) ? dirname(dirname(realpathSync(command))) : "/nonexistent";
  const file = join(env.SPARK_CONF_DIR || join(ownHome ?? (env.SPARK_HOME || beside), "conf"), "spark-defaults.conf");
  return existsSync(file) ? Object.fromEntries(readProperties(file).map(({ key, value }) => [key, value])) : {};
}

/** Nothing starts until a table has work. */
export function hudiDependenciesOf({ deps, engine: engineSettings }: Session, env = process.env): HudiDependencies {
  const { storage, worker } = engineSettings;
  const engine = new HudiEngine({
    env,
    storage,
    worker,
    defaultsOf: (spark) => sparkDefaults(spark, env),
    supervise: startSupervised,
    log: deps.log,
  });
  return { ...deps, engine, engineSettings, contents: new InstantContents() };
}
