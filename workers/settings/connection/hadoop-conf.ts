/** Hadoop's keys, from HADOOP_CONF_DIR and from Dredge's own settings, by the rules of Hadoop's `Configuration`. */
import { homedir } from "node:os";
import { join } from "node:path";
import { UsageError } from "../../../util/errors.js";
import { readSiteFile, type SiteProperty, withoutSpaces } from "./hadoop-xml.js";
import { fromEnv, type Given, readLakeSoulHome } from "./sources.js";

export interface HadoopKeys {
  names: string[];
  /** Undefined for a key that is unset or blank. */
  get(name: string): Given | undefined;
}

export interface HadoopConf {
  /** From `--conf` or the settings file, else from the LAKESOUL_HOME file. */
  own: HadoopKeys;
  /** From HADOOP_CONF_DIR. */
  site: HadoopKeys;
  /** Why HADOOP_CONF_DIR gave nothing. Images often set it without need, so that alone stops nothing. */
  problem?: string;
}

export const SPARK_PREFIX = "spark.hadoop.";
const SITE_FILES = ["core-site.xml", "hdfs-site.xml"];
/** Hadoop's own limit. */
const MOST_SUBSTITUTIONS = 20;
const LONGEST_VALUE = 1 << 16;
const VARIABLE = /\$\{([^{}$\s]+)\}/;

export function readHadoopConf(env: NodeJS.ProcessEnv, conf: Record<string, string>): HadoopConf {
  const typed = Object.entries(conf).map(([key, value]): [string, Given] => [key, { value, source: key }]);
  const own = firstOf(keysIn(new Map(typed)), keysIn(readLakeSoulHome(env)?.values ?? new Map<string, Given>()));
  const folder = fromEnv(env, "HADOOP_CONF_DIR")?.value.trim();
  const files = folder ? SITE_FILES.map((name) => readSiteFile(join(folder, name))) : [];
  const site = siteKeys(
    files.flatMap((properties) => properties ?? []),
    env,
  );
  if (!folder || files.some(Boolean)) return { own, site };
  return { own, site, problem: `HADOOP_CONF_DIR is ${folder}, which holds neither ${SITE_FILES.join(" nor ")}.` };
}

export function firstOf(...layers: HadoopKeys[]): HadoopKeys {
  return {
    names: [...new Set(layers.flatMap(({ names }) => names))],
    get: (name) => layers.reduce<Given | undefined>((found, layer) => found ?? layer.get(name), undefined),
  };
}

function keysIn(values: Map<string, Given>): HadoopKeys {
  return {
    names: [...values.keys()].map((key) => (key.startsWith(SPARK_PREFIX) ? key.slice(SPARK_PREFIX.length) : key)),
    get: (name) => [values.get(name), values.get(SPARK_PREFIX + name)].find((given) => given?.value.trim()),
  };
}

/** A value is judged only when it is asked for, since most of a cluster's keys are not ours to understand. */
function siteKeys(properties: SiteProperty[], env: NodeJS.ProcessEnv): HadoopKeys {
  const values = new Map<string, Given>();
  const finals = new Set<string>();
  for (const { name: written, value, isFinal, place } of properties) {
    const name = written === "fs.default.name" ? "fs.defaultFS" : written;
    if (value !== undefined && !finals.has(name)) {
      values.set(name, { value: withoutSpaces(value), source: `${written} (${place})` });
    }
    if (isFinal) finals.add(name);
  }
  const get = (name: string): Given | undefined => {
    const given = values.get(name);
    if (!given) return undefined;
    const value = substitute(given, (variable) => outerValue(variable, env) ?? values.get(variable)?.value).trim();
    if (value.includes("\ufffd")) {
      throw new UsageError(`${given.source} is not in the encoding that its file declares. Save the file as UTF-8.`);
    }
    return value ? { value, source: given.source } : undefined;
  };
  return { names: [...values.keys()], get };
}

function substitute({ value, source }: Given, valueOf: (variable: string) => string | undefined): string {
  let text = value;
  for (let count = 0; count <= MOST_SUBSTITUTIONS && text.length <= LONGEST_VALUE; count++) {
    const [reference, variable = ""] = VARIABLE.exec(text) ?? [];
    if (!reference) return text;
    const replacement = valueOf(variable);
    if (replacement === undefined) throw new UsageError(`${source} uses ${reference}, which is not set. Set it.`);
    text = text.replace(reference, () => replacement);
  }
  throw new UsageError(`${source} is too long, or its \${…} refer to each other without end.`);
}

/** `env.NAME`, `env.NAME-default` and `env.NAME:-default`, and the JVM's properties that mean the same here. */
function outerValue(variable: string, env: NodeJS.ProcessEnv): string | undefined {
  if (variable === "user.name") return env.USER ?? env.LOGNAME;
  if (variable === "user.home") return env.HOME ?? homedir();
  const [, name, operator, fallback] = /^env\.(.+?)(?:(:?-)(.*))?$/.exec(variable) ?? [];
  if (!name) return undefined;
  return operator === ":-" ? env[name] || fallback : (env[name] ?? fallback);
}

export function flag(given: Given | undefined): boolean | undefined {
  if (!given) return undefined;
  const text = given.value.trim().toLowerCase();
  if (text !== "true" && text !== "false") throw new UsageError(`${given.source} must be true or false.`);
  return text === "true";
}
