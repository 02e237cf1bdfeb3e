/** So that Spark reaches S3 as Dredge does: at the same address, through the same proxy, and as the same user. */
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { MINUTE } from "../../../util/units.js";
import { hasProxyVariables, portOf, proxyFor } from "../../../lake/storage/proxy.js";
import type { S3Access, S3Settings, StorageSettings } from "../../../lake/storage/store.js";

type Source = NonNullable<S3Access["credentials"]>;

/** Hadoop's client asks again from 15 minutes before the end, so it hears of a rotation within five. */
const LONGEST_LOAN = 20 * MINUTE;

function hadoopKeys(prefix: string, keys: Record<string, string | undefined>): [string, string][] {
  return Object.entries(keys).flatMap(([name, value]) =>
    value ? [[`spark.hadoop.fs.s3a.${prefix}${name}`, value]] : [],
  );
}

function s3Keys(prefix: string, s3: S3Settings): [string, string][] {
  return hadoopKeys(prefix, {
    endpoint: s3.endpoint,
    "endpoint.region": s3.region,
    "access.key": s3.accessKey,
    "secret.key": s3.secretKey,
    "session.token": s3.sessionToken,
    "path.style.access": (s3.pathStyle ?? (s3.endpoint ? true : undefined))?.toString(),
    "encryption.algorithm": s3.encryption?.algorithm,
    "encryption.key": s3.encryption?.key,
  });
}

/** `access` is for the bucket of `path`. */
export function s3Settings(
  path: string,
  storage: StorageSettings,
  access: S3Access | undefined,
  env: NodeJS.ProcessEnv,
): Record<string, string> {
  const bucket = path.split("/")[2] ?? "";
  const buckets = { ...storage.buckets };
  const hasOwn = Object.hasOwn(buckets, bucket);
  if (hasOwn && access) buckets[bucket] = access.settings;
  const proxy = access && proxyFor(access.address, env);
  return Object.fromEntries([
    ...s3Keys("", access && !hasOwn ? access.settings : storage),
    ...Object.entries(buckets).flatMap(([name, own]) => s3Keys(`bucket.${name}.`, own)),
    ...hadoopKeys("proxy.", { host: proxy?.url.hostname, port: proxy && String(portOf(proxy.url)), ...proxy?.login }),
  ]);
}

/** Java's SDK reads the proxy variables too, by rules of its own: it knows no ranges, and no exception for loopback. */
export function proxyExceptions(access: S3Access | undefined, env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  if (!access || !hasProxyVariables(env) || proxyFor(access.address, env)) return {};
  const list = [env.no_proxy || env.NO_PROXY, access.address.hostname].filter(Boolean).join(",");
  return { no_proxy: list, NO_PROXY: list };
}

/**
 * Hadoop reads no profile and no web identity, but it does ask for a container's credentials, and renews them. So this
 * plays that part on loopback, for whoever has the token, with what Dredge's own source gives.
 */
export class CredentialRelay {
  private readonly token = randomUUID();
  private server: Promise<Server> | undefined;

  /** The variables that lead Spark to it. Every bucket without a key has the same source. */
  async open(source: Source): Promise<NodeJS.ProcessEnv> {
    const { port } = (await (this.server ??= this.listen(source))).address() as AddressInfo;
    return {
      AWS_CONTAINER_CREDENTIALS_FULL_URI: `http://127.0.0.1:${port}/`,
      AWS_CONTAINER_AUTHORIZATION_TOKEN: this.token,
      // These would win.
      AWS_CONTAINER_CREDENTIALS_RELATIVE_URI: undefined,
      AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE: undefined,
    };
  }

  async close(): Promise<void> {
    (await this.server)?.close().closeAllConnections();
    this.server = undefined;
  }

  private async listen(source: Source): Promise<Server> {
    const server = createServer(({ headers }, response) => {
      if (headers.authorization !== this.token) return void response.writeHead(403).end();
      source().then(
        ({ accessKeyId, secretAccessKey, sessionToken, expiration }) => {
          const Expiration = new Date(Math.min(expiration?.getTime() ?? Infinity, Date.now() + LONGEST_LOAN));
          response.end(
            JSON.stringify({
              AccessKeyId: accessKeyId,
              SecretAccessKey: secretAccessKey,
              Token: sessionToken,
              Expiration,
            }),
          );
        },
        () => response.writeHead(503).end(),
      );
    });
    await once(server.listen(0, "127.0.0.1").unref(), "listening");
    return server;
  }
}

/** A cluster's executors cannot reach the relay. They get a profile's keys, which last; else they need their own role. */
export async function withLastingKeys(access: S3Access): Promise<S3Access> {
  const identity = await access.credentials?.();
  if (!identity || identity.expiration) return access;
  const { accessKeyId: accessKey, secretAccessKey: secretKey, sessionToken } = identity;
  return { address: access.address, settings: { ...access.settings, accessKey, secretKey, sessionToken } };
}
