/** Which spark-submit runs a table's jobs, with which Hudi, and what it is told by which way. */
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { isOnS3 } from "../../../lake/paths.js";
import type { S3Access, StorageSettings } from "../../../lake/storage/store.js";
import { RELEASES, type TableVersion, tableVersionOf } from "../../../policy/engine-keys.js";
import { PermanentError } from "../../../util/errors.js";
import { passwdEntry } from "../../../util/user.js";
import { isSecret } from "../policy/secrets.js";
import { isLocal, type JobSize } from "../policy/sizing.js";
import { describeVersion } from "../policy/table.js";
import { findInstallation, hasLocalBundle, OLDER_RELEASE } from "./install.js";
import { proxyExceptions, s3Settings } from "./s3.js";

/** What a table asks of its Spark. */
export interface Demands {
  path: string;
  /** Unknown for a table that Dredge 0.2 added. */
  spelling?: string;
  s3?: S3Access;
  version: TableVersion;
  release?: string;
  zone: string;
  /** `spark.*` among them are used. */
  settings: Record<string, string>;
}

export interface Spark {
  command: string;
  /** Set for the one that `dredge setup hudi` installed. */
  ownHome?: string;
  /** Empty where the user's Spark brings its own Hudi. */
  jars: string[];
}

/** Tables whose launches are equal can share a session. It holds secrets: never log it. */
export interface Launch {
  command: string;
  args: string[];
  env: NodeJS.ProcessEnv;
  /** Sent over the socket. */
  settings: Record<string, string>;
  zone: string;
  cores: number;
}

/** What spark-submit must know before the driver runs. Nothing else goes on its command line. */
const NEEDED_AT_LAUNCH =
  /^spark\.(master$|jars|files$|archives$|driver\.(memory|extra|default)|submit\.py|pyspark\.|kerberos\.|yarn\.(keytab|principal))/;
const OUR_SECRETS = /^(LAKESOUL_PG_|TEMPORAL_)/;

export const NEWER_WRITER =
  "If the writer is a later release with hoodie.write.table.version, name that release in dredge.hudi.version.";

export function setupCommand({ version, release, path }: Demands): string {
  const wanted = release && hasLocalBundle(release) ? release : RELEASES[version].tested;
  return `dredge setup hudi --hudi-version ${wanted}${isOnS3(path) ? " --s3" : ""}`;
}

/** Hadoop's login asks the system for the name, whatever HADOOP_USER_NAME says. */
function requireUserName(): void {
  if (passwdEntry()) return;
  throw new PermanentError(
    `Spark cannot run as the uid ${process.getuid?.()}, which has no name. Give it a line in /etc/passwd, or through ` +
      "nss_wrapper (LD_PRELOAD=libnss_wrapper.so, with NSS_WRAPPER_PASSWD and NSS_WRAPPER_GROUP).",
  );
}

/** The one that the user named, else the local one if it has this Hudi, else the machine's. */
export function findSpark(demands: Demands, env: NodeJS.ProcessEnv): Spark {
  const { path, version, release, settings } = demands;
  const { sparkHome, bundles, s3Jars } = findInstallation(env);
  const fitting = [...bundles].filter(([one]) => (release ? one === release : tableVersionOf(one) === version));
  const namesHudi = /hudi-spark[^/,]*(,|$)/.test(`${settings["spark.jars"]},${settings["spark.jars.packages"]}`);
  const jars = namesHudi ? [] : fitting.slice(-1).map(([, jar]) => jar);
  if (env.DREDGE_SPARK_SUBMIT) {
    if (env.DREDGE_SPARK_SUBMIT.includes("/") && !existsSync(env.DREDGE_SPARK_SUBMIT))
      throw new PermanentError(`DREDGE_SPARK_SUBMIT names ${env.DREDGE_SPARK_SUBMIT}, which does not exist.`);
    return { command: env.DREDGE_SPARK_SUBMIT, jars };
  }
  if (sparkHome && fitting.length) {
    if (isOnS3(path) && !s3Jars)
      throw new PermanentError(`The local Spark cannot reach S3. Run "${setupCommand(demands)}".`);
    requireUserName();
    const command = join(sparkHome, "bin/spark-submit");
    return { command, ownHome: sparkHome, jars: [...jars, ...(isOnS3(path) ? s3Jars! : [])] };
  }
  const folders = [...(env.SPARK_HOME ? [join(env.SPARK_HOME, "bin")] : []), ...(env.PATH ?? "").split(delimiter)];
  const command = folders.map((folder) => join(folder, "spark-submit")).find((file) => existsSync(file));
  if (command) return { command, jars };
  if (release && !hasLocalBundle(release))
    throw new PermanentError(`dredge.hudi.version is ${release}. ${OLDER_RELEASE}`);
  const others = bundles.size ? ` Only Hudi ${[...bundles.keys()].join(" and ")} is installed.` : "";
  throw new PermanentError(
    `No Spark here has the Hudi for ${describeVersion(version)}.${others} Run "${setupCommand(demands)}" ` +
      `with the writer's release, or name your own spark-submit in DREDGE_SPARK_SUBMIT.${version < 9 && !release ? ` ${NEWER_WRITER}` : ""}`,
  );
}

/**
 * As the writer spells it, since a lock provider may hash it. But the local Spark knows S3 only as s3a, which those
 * providers take for s3.
 */
export function pathFor({ ownHome }: Spark, { path, spelling }: Demands): string {
  const spelled = spelling ?? (path.startsWith("/") ? `file://${path}` : path);
  return ownHome ? spelled.replace(/^s3n?:/i, "s3a:") : spelled;
}

export function launchOf(
  spark: Spark,
  { path, zone, s3, settings: given }: Demands,
  size: JobSize,
  { env, storage }: { env: NodeJS.ProcessEnv; storage: StorageSettings },
): Launch {
  const heap = `${Math.floor(size.memory / 2 ** 20)}m`;
  const own = Object.entries(given).filter(([key]) => key.startsWith("spark."));
  const settings: Record<string, string> = {
    ...(isOnS3(path) && s3Settings(path, storage, s3, env)),
    ...Object.fromEntries(own.sort()),
    "spark.executor.cores": String(size.cores),
    "spark.executor.memory": heap,
  };
  if (isLocal(given)) settings["spark.driver.memory"] = heap;
  if (isLocal(given) && given["spark.master"]) settings["spark.master"] = `local[${size.cores}]`;
  if (spark.jars.length) settings["spark.jars"] = [given["spark.jars"] ?? [], spark.jars].flat().join(",");

  const atLaunch = Object.entries(settings).filter(([key]) => NEEDED_AT_LAUNCH.test(key));
  const [exposed] = atLaunch.find(([key, value]) => isSecret(key, value)) ?? [];
  if (exposed) {
    throw new PermanentError(
      `${exposed} seems to hold a secret, and would show in the process list. Move it to Spark's spark-defaults.conf.`,
    );
  }
  for (const key of [...atLaunch.map(([name]) => name), "spark.submit.deployMode"]) delete settings[key];
  return {
    command: spark.command,
    // A driver on the cluster would outlive its worker.
    args: ["--deploy-mode", "client", ...atLaunch.flatMap(([key, value]) => ["--conf", `${key}=${value}`])],
    env: {
      ...Object.fromEntries(Object.entries(env).filter(([name]) => !OUR_SECRETS.test(name))),
      ...proxyExceptions(s3, env),
      // The package may be read-only, and is not ours to litter.
      PYTHONDONTWRITEBYTECODE: "1",
      // Otherwise a lack of memory shows only as a Spark that has shut down.
      SPARK_SUBMIT_OPTS: `${env.SPARK_SUBMIT_OPTS ?? ""} -XX:+ExitOnOutOfMemoryError`.trim(),
      ...(spark.ownHome && { SPARK_HOME: spark.ownHome }),
      ...(spark.ownHome && isLocal(given) && { SPARK_LOCAL_IP: "127.0.0.1" }),
    },
    settings,
    zone,
    cores: size.cores,
  };
}
