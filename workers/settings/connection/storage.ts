import { UsageError } from "../../../policy/refusal.js";
import type { StorageSettings } from "../../../lake/storage/store.js";
import { fromEnv, type Given, readLakeSoulHome } from "./sources.js";

const PREFIXES = ["fs.s3a.", "spark.hadoop.fs.s3a."];
const NAMES = [
  "access.key",
  "secret.key",
  "session.token",
  "endpoint",
  "endpoint.region",
  "path.style.access",
  "connection.ssl.enabled",
] as const;

type Lookup = (name: (typeof NAMES)[number]) => Given | undefined;

/** Whether `storageSettings` reads this key. Some hold secrets. */
export function isStorageKey(key: string): boolean {
  return PREFIXES.some((prefix) => NAMES.some((name) => key === prefix + name));
}

/** From `AWS_*`, else from `fs.s3a.*` in `conf`, else from `fs.s3a.*` in the LAKESOUL_HOME file. */
export function storageSettings(env: NodeJS.ProcessEnv, conf: Record<string, string> = {}): StorageSettings {
  const home = readLakeSoulHome(env);
  const inConf = lookupIn((key) => (conf[key]?.trim() ? { value: conf[key], source: key } : undefined));
  const inHome = lookupIn((key) => home?.values.get(key));
  const hadoop: Lookup = (name) => inConf(name) ?? inHome(name);
  const variables = {
    "access.key": "AWS_ACCESS_KEY_ID",
    "secret.key": "AWS_SECRET_ACCESS_KEY",
    "session.token": "AWS_SESSION_TOKEN",
  };
  const inEnv: Lookup = (name) => fromEnv(env, variables[name as keyof typeof variables]);

  const endpoint = fromEnv(env, "AWS_ENDPOINT", "AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL") ?? hadoop("endpoint");
  const settings: StorageSettings = {
    endpoint: endpoint && endpointUrl(endpoint, flag(hadoop("connection.ssl.enabled")) ?? true),
    region: (fromEnv(env, "AWS_REGION", "AWS_DEFAULT_REGION") ?? hadoop("endpoint.region"))?.value.trim(),
    pathStyle: flag(hadoop("path.style.access")),
    // A key, its secret and its token belong together, so they come from one place.
    ...(credentials(inEnv) ?? credentials(hadoop)),
  };
  return Object.fromEntries(Object.entries(settings).filter(([, value]) => value !== undefined));
}

function lookupIn(get: (key: string) => Given | undefined): Lookup {
  return (name) => PREFIXES.map((prefix) => get(prefix + name)).find(Boolean);
}

function credentials(lookup: Lookup): StorageSettings | undefined {
  const access = lookup("access.key");
  const secret = lookup("secret.key");
  const quoted = [access, secret].find((given) => /^\s*(["']).*\1\s*$/.test(given?.value ?? ""));
  if (quoted) throw new UsageError(`${quoted.source} is in quotes, which would count as part of it. Remove them.`);
  if (access && secret) {
    const sessionToken = lookup("session.token")?.value.trim();
    return { accessKey: access.value.trim(), secretKey: secret.value.trim(), sessionToken };
  }
  const alone = access ?? secret;
  if (alone)
    throw new UsageError(`${alone.source} is set, but its ${access ? "secret" : "access"} key is not. Set both.`);
  return undefined;
}

/** Hadoop takes an endpoint without a scheme. */
function endpointUrl({ value, source }: Given, secure: boolean): string {
  const text = value.trim().replace(/\/+$/, "");
  const url = text.includes("://") ? text : `${secure ? "https" : "http"}://${text}`;
  if (!/^https?:\/\/[^\s"'@]+$/i.test(url) || !URL.canParse(url)) {
    throw new UsageError(`${source} is not the address of an S3 server. It should look like https://host:9000.`);
  }
  return url;
}

function flag(given: Given | undefined): boolean | undefined {
  if (!given) return undefined;
  const text = given.value.trim().toLowerCase();
  if (text !== "true" && text !== "false") throw new UsageError(`${given.source} must be true or false.`);
  return text === "true";
}
