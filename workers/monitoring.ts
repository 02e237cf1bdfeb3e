/** Serves /metrics and /healthz. */
import { once } from "node:events";
import { createServer, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import type { Client } from "@temporalio/client";
import type pg from "pg";
import { databaseNow } from "../lake/database/database.js";
import { messageOf, PermanentError, UsageError } from "../util/errors.js";
import type { Metrics } from "./metrics.js";

export interface Binding {
  host: string;
  port: number;
}

/** A bare port is on loopback. */
export function parseBinding(text: string): Binding {
  const [, host = "127.0.0.1", port] = /^(?:\[?(.+?)\]?:)?(\d{1,5})$/.exec(text) ?? [];
  if (port === undefined || Number(port) > 65_535)
    throw new UsageError(`--metrics takes PORT or HOST:PORT, such as 9464, not "${text}".`);
  return { host, port: Number(port) };
}

const REGISTERED = 1;

async function requireNamespace({ workflowService, options: { namespace } }: Client): Promise<void> {
  const { namespaceInfo } = await workflowService.describeNamespace({ namespace });
  if (namespaceInfo?.state !== REGISTERED) throw new Error(`The namespace "${namespace}" is being deleted.`);
}

async function checkHealth(
  postgres: pg.Pool,
  client: Client,
): Promise<{ ok: boolean; database: string; temporal: string }> {
  const verdict = (check: Promise<unknown>): Promise<string> => check.then(() => "ok", messageOf);
  const [database, temporal] = await Promise.all([
    verdict(databaseNow(postgres)),
    verdict(client.withDeadline(Date.now() + 3000, () => requireNamespace(client))),
  ]);
  return { ok: database === "ok" && temporal === "ok", database, temporal };
}

export async function serveMonitoring(
  binding: Binding,
  metrics: Metrics,
  postgres: pg.Pool,
  client: Client,
): Promise<{ url: string; server: Server }> {
  const answer = async (path: string | undefined): Promise<[status: number, type: string, body: string]> => {
    if (path === "/metrics") return metrics.render(postgres).then(({ type, text }) => [200, type, text]);
    if (path !== "/healthz") return [404, "text/plain", "Try /metrics or /healthz.\n"];
    const health = await checkHealth(postgres, client);
    return [health.ok ? 200 : 503, "application/json", JSON.stringify(health)];
  };
  const server = createServer((request, response) => {
    answer(request.url?.split("?")[0]).then(
      ([status, type, body]) => response.writeHead(status, { "content-type": type }).end(body),
      (error: unknown) => response.writeHead(503, { "content-type": "text/plain" }).end(messageOf(error)),
    );
  });
  try {
    await once(server.listen(binding), "listening");
  } catch (error) {
    throw new PermanentError(
      `Cannot serve metrics on ${binding.host}:${binding.port}: ${messageOf(error)}. Choose another --metrics.`,
    );
  }
  const host = binding.host.includes(":") ? `[${binding.host}]` : binding.host;
  return { url: `http://${host}:${(server.address() as AddressInfo).port}`, server };
}
