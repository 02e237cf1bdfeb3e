/** How to reach S3: from `AWS_*`, else from `fs.s3a.*`. */
import type { S3Settings } from "../../../lake/storage/store.js";
import { UsageError } from "../../../util/errors.js";
import { firstOf, flag, type HadoopConf, type HadoopKeys } from "./hadoop-conf.js";
import { fromEnv, type Given } from "./sources.js";

const NAMES = [
  "access.key",
  "secret.key",
  "session.token",
  "endpoint",
  "endpoint.region",
  "path.style.access",
  "connection.ssl.enabled",
  "encryption.algorithm",
  "encryption.key",
  "server-side-encryption-algorithm",
  "server-side-encryption.key",
] as const;
/** Its group is the bucket, if the key is for one. */
export const S3_KEY = new RegExp(`^fs\\.s3a\\.(?:bucket\\.(.+?)\\.)?(?:${NAMES.join("|").replaceAll(".", "\\.")})$`);

type Name = (typeof NAMES)[number];
/** Of several names for one setting, the first that is set. */
type Lookup = (...names: Name[]) => Given | undefined;

const VARIABLES: Partial<Record<Name, string>> = {
  "access.key": "AWS_ACCESS_KEY_ID",
  "secret.key": "AWS_SECRET_ACCESS_KEY",
  "session.token": "AWS_SESSION_TOKEN",
};

/** Those that have keys of their own, `fs.s3a.bucket.NAME.*`. */
export function bucketsIn({ own, site }: HadoopConf): string[] {
  return [...new Set(firstOf(own, site).names.flatMap((name) => S3_KEY.exec(name)?.[1] ?? []))];
}

export function s3Settings(env: NodeJS.ProcessEnv, { own, site }: HadoopConf, bucket?: string): S3Settings {
  // As in Hadoop, a bucket's own key beats the general one, wherever each stands.
  const prefixes = [...(bucket ? [`fs.s3a.bucket.${bucket}.`] : []), "fs.s3a."];
  const hadoop = lookupIn(firstOf(own, site), prefixes);
  const inEnv: Lookup = (name) => fromEnv(env, VARIABLES[name] ?? "");

  const variable = fromEnv(env, "AWS_ENDPOINT", "AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL");
  const endpoint = variable ?? hadoop("endpoint");
  // For an endpoint in Hadoop's files, as for the Spark job, the bucket goes in the host unless they say otherwise.
  const isFromSite = !variable && endpoint && endpoint.source !== lookupIn(own, prefixes)("endpoint")?.source;
  const algorithm = hadoop("encryption.algorithm", "server-side-encryption-algorithm")?.value.trim();
  const key = hadoop("encryption.key", "server-side-encryption.key")?.value.trim();
  // A key, its secret and its token belong together, so they come from one place.
  const places = [inEnv, ...prefixes.flatMap((prefix) => [own, site].map((keys) => lookupIn(keys, [prefix])))];
  const settings: S3Settings = {
    endpoint: endpoint && endpointUrl(endpoint, flag(hadoop("connection.ssl.enabled")) ?? true),
    region: (fromEnv(env, "AWS_REGION", "AWS_DEFAULT_REGION") ?? hadoop("endpoint.region"))?.value.trim(),
    pathStyle: flag(hadoop("path.style.access")) ?? (isFromSite ? false : undefined),
    encryption: algorithm || key ? { algorithm, key } : undefined,
    ...places.reduce<S3Settings | undefined>((found, place) => found ?? credentials(place), undefined),
  };
  return Object.fromEntries(Object.entries(settings).filter(([, value]) => value !== undefined));
}

function lookupIn(keys: HadoopKeys, prefixes: string[]): Lookup {
  return (...names) => {
    for (const key of prefixes.flatMap((prefix) => names.map((name) => prefix + name))) {
      const given = keys.get(key);
      if (given) return given;
    }
    return undefined;
  };
}

function credentials(lookup: Lookup): S3Settings | undefined {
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
