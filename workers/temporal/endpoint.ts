/** Which Temporal server to use: the configured one, else the one that a service in this folder has embedded. */
import { Client, Connection, type ConnectionOptions } from "@temporalio/client";
import { loadClientConnectConfig } from "@temporalio/envconfig";
import { messageOf, Refusal } from "../../policy/refusal.js";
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

/** From `TEMPORAL_ADDRESS` and its kin, or Temporal's own config file. */
export function configuredEndpoint(): Endpoint | undefined {
  try {
    const { namespace, connectionOptions } = loadClientConnectConfig();
    const { address } = connectionOptions;
    return address ? { namespace: namespace || "default", options: { ...connectionOptions, address } } : undefined;
  } catch (error) {
    throw new Refusal(`Cannot read Temporal's settings: ${messageOf(error).split("\n")[0]}`);
  }
}

export function embeddedEndpoint({ address, uiUrl }: { address: string; uiUrl?: string }): Endpoint {
  return { namespace: "default", options: { address }, uiUrl };
}

export async function connectClient({ namespace, options }: Endpoint): Promise<Client> {
  // gRPC's own back-off grows to two minutes, which would outlast most restarts of the server.
  const channelArgs = { "grpc.max_reconnect_backoff_ms": 2000 };
  const connection = Connection.lazy({ ...options, channelArgs, connectTimeout: "10s" });
  try {
    await connection.ensureConnected();
    await connection.withDeadline(Date.now() + 10_000, () =>
      connection.workflowService.describeNamespace({ namespace }),
    );
    requireServerVersion((await connection.workflowService.getSystemInfo({})).serverVersion, options.address);
  } catch (error) {
    await connection.close();
    if (error instanceof Refusal) throw error;
    throw new Refusal(
      (error as { code?: number }).code === NOT_FOUND
        ? `Temporal at ${options.address} has no namespace "${namespace}". Create it, or set TEMPORAL_NAMESPACE.`
        : `Cannot reach Temporal at ${options.address}: ${messageOf(error)}. Check TEMPORAL_ADDRESS, or unset it to use an embedded server.`,
    );
  }
  return new Client({ connection, namespace });
}

/** The SDK wraps a call's failure, and keeps what the server said in its cause. */
export function serverMessage(error: unknown): string {
  return messageOf(error instanceof Error && error.cause ? error.cause : error);
}
