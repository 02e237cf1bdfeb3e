/** Which Temporal server to use: the configured one, else the one that a service in this folder has embedded. */
import { existsSync } from "node:fs";
import { Client, Connection, type ConnectionOptions } from "@temporalio/client";
import { loadClientConnectConfig } from "@temporalio/envconfig";
import type { NativeConnectionOptions } from "@temporalio/worker";
import { hasProxyVariables, portOf, type Proxy, proxyFor, proxyHint } from "../../lake/storage/proxy.js";
import { messageOf, PermanentError } from "../../util/errors.js";
import { NAMESPACE_ATTRIBUTE, STATE_ATTRIBUTE, TABLE_ATTRIBUTE } from "../../workflows/messages.js";
import { requireServerVersion } from "./requirements.js";

export interface Endpoint {
  namespace: string;
  /** May hold an API key or a client key: never log it. */
  options: Pick<ConnectionOptions, "tls" | "metadata"> & { address: string; apiKey?: string };
  uiUrl?: string;
}

export const ATTRIBUTE_NAMES = [NAMESPACE_ATTRIBUTE, TABLE_ATTRIBUTE, STATE_ATTRIBUTE].map(({ name }) => name);

const NOT_FOUND = 5;
const USUAL_PORT = "7233";
const DEFAULT_FILE = "temporalio/temporal.toml";

/** From `TEMPORAL_ADDRESS` and its kin, or Temporal's own config file. */
export function configuredEndpoint(): Endpoint | undefined {
  try {
    const { namespace, connectionOptions } = readTemporalSettings();
    const { address } = connectionOptions;
    return address ? { namespace: namespace || "default", options: { ...connectionOptions, address } } : undefined;
  } catch (error) {
    throw new PermanentError(`Cannot read Temporal's settings: ${messageOf(error).split("\n")[0]}`);
  }
}

function readTemporalSettings(): ReturnType<typeof loadClientConnectConfig> {
  try {
    return loadClientConnectConfig();
  } catch (error) {
    // Temporal's file is optional. In a home that this user cannot enter, there is none.
    const { path } = error as NodeJS.ErrnoException;
    if (!path?.endsWith(DEFAULT_FILE) || existsSync(path) || process.env.TEMPORAL_CONFIG_FILE) throw error;
    return loadClientConnectConfig({ disableFile: true });
  }
}

export function serverOf({ options: { address } }: Endpoint): URL {
  const text = `grpc://${address.replace(/^[a-z]+:\/+/i, "")}`;
  if (!URL.canParse(text))
    throw new PermanentError("TEMPORAL_ADDRESS is not an address. It should look like host:7233.");
  const url = new URL(text);
  url.port ||= USUAL_PORT;
  return url;
}

function proxyOf(endpoint: Endpoint): (Proxy & { address: string }) | undefined {
  const proxy = hasProxyVariables(process.env) ? proxyFor(serverOf(endpoint)) : undefined;
  if (proxy?.url.protocol === "https:") {
    throw new PermanentError(
      `${proxy.source} names a proxy on https://, which Temporal's SDK cannot use. Name one on http:// in GRPC_PROXY, ` +
        `or add ${serverOf(endpoint).hostname} to NO_PROXY.`,
    );
  }
  return proxy && { ...proxy, address: `${proxy.url.hostname}:${portOf(proxy.url)}` };
}

/** A worker's connection reads no variable by itself. */
export function workerOptions(endpoint: Endpoint): NativeConnectionOptions {
  const proxy = proxyOf(endpoint);
  const tunnel = proxy && { type: "http-connect" as const, targetHost: proxy.address, basicAuth: proxy.login };
  return { ...endpoint.options, proxy: tunnel };
}

/** A client's would read only those in lower case, and send loopback to the proxy too. So it is told the same route. */
function clientOptions(endpoint: Endpoint): ConnectionOptions {
  // gRPC's own back-off grows to two minutes, which would outlast most restarts of the server.
  const channelArgs = { "grpc.max_reconnect_backoff_ms": 2000, "grpc.enable_http_proxy": 0 };
  const proxy = proxyOf(endpoint);
  if (!proxy) return { ...endpoint.options, channelArgs };
  const { host } = serverOf(endpoint);
  const { tls } = endpoint.options;
  const tunnel = {
    "grpc.http_connect_target": `dns:${host}`,
    "grpc.default_authority": (typeof tls === "object" && tls?.serverNameOverride) || host,
    ...(proxy.login && { "grpc.http_connect_creds": `${proxy.login.username}:${proxy.login.password}` }),
  };
  return { ...endpoint.options, address: proxy.address, channelArgs: { ...channelArgs, ...tunnel } };
}

export function embeddedEndpoint({ address, uiUrl }: { address: string; uiUrl?: string }): Endpoint {
  return { namespace: "default", options: { address }, uiUrl };
}

export async function connectClient(endpoint: Endpoint): Promise<Client> {
  const { namespace, options } = endpoint;
  const connection = Connection.lazy({ ...clientOptions(endpoint), connectTimeout: "10s" });
  try {
    await connection.ensureConnected();
    await connection.withDeadline(Date.now() + 10_000, () =>
      connection.workflowService.describeNamespace({ namespace }),
    );
    requireServerVersion((await connection.workflowService.getSystemInfo({})).serverVersion, options.address);
  } catch (error) {
    await connection.close();
    if (error instanceof PermanentError) throw error;
    throw new PermanentError(
      (error as { code?: number }).code === NOT_FOUND
        ? `Temporal at ${options.address} has no namespace "${namespace}". Create it, or set TEMPORAL_NAMESPACE.`
        : `Cannot reach Temporal at ${options.address}: ${messageOf(error)}. Check TEMPORAL_ADDRESS, or unset it to use an embedded server.${proxyHint(serverOf(endpoint))}`,
    );
  }
  return new Client({ connection, namespace });
}

/** The SDK wraps a call's failure, and keeps what the server said in its cause. */
export function serverMessage(error: unknown): string {
  return messageOf(error instanceof Error && error.cause ? error.cause : error);
}
