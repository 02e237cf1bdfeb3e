import { once } from "node:events";
import { createServer, type IncomingMessage, request, type Server, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { LOOPBACK } from "../../util/supervised.js";

export interface SeenRequest {
  op: string;
  atDataNode: boolean;
  path: string;
  query: URLSearchParams;
  /** Of the bodies, so far. */
  bytesUp: number;
  bytesDown: number;
}

export type Fault =
  /** Answers so, without asking the cluster. */
  | { status: number; body: string }
  /** Passes on so many bytes of a request's body, and holds the rest until the promise resolves. */
  | { afterBytes: number; until: Promise<unknown> }
  /** Closes the connection before the cluster hears of the request. */
  | "drop"
  /** The cluster does its work, and then the connection closes. */
  | "loseReply"
  /** The reply's body breaks off half way. */
  | "cutBody"
  | "hang";

export interface HdfsProxy {
  /** One for each NameNode. */
  urls: string[];
  requests: SeenRequest[];
  /** Chooses the fault for a request, if any. */
  faultFor: (seen: SeenRequest) => Fault | undefined;
  /** Decodes paths a second time where Hadoop 3.2.0's source does: in a NameNode's GET, and at a DataNode. */
  decodesTwice: boolean;
  close(): void;
}

/** Marks a redirect that the proxy has turned back to itself. */
const DATA_NODE_PORT = "proxiedport";

/** A proxy on loopback before a loopback cluster's NameNodes and DataNodes. It counts requests, and injects faults. */
export async function startHdfsProxy(nameNodeUrls: string[]): Promise<HdfsProxy> {
  const servers: Server[] = [];
  const proxy: HdfsProxy = {
    urls: [],
    requests: [],
    faultFor: () => undefined,
    decodesTwice: false,
    close: () => servers.forEach((server) => server.close().closeAllConnections()),
  };
  for (const upstream of nameNodeUrls) {
    const server = createServer((incoming, outgoing) => {
      const url = new URL(`http://${incoming.headers.host}${incoming.url}`);
      const dataNodePort = url.searchParams.get(DATA_NODE_PORT);
      const seen = {
        op: url.searchParams.get("op") ?? "",
        atDataNode: dataNodePort !== null,
        path: decodeURIComponent(url.pathname.slice("/webhdfs/v1".length)),
        query: url.searchParams,
        bytesUp: 0,
        bytesDown: 0,
      };
      proxy.requests.push(seen);
      const port = dataNodePort ?? new URL(upstream).port;
      const isDecodedAgain = proxy.decodesTwice && (seen.atDataNode || incoming.method === "GET");
      const fault = (isDecodedAgain ? decodeAgain(incoming, seen.path) : undefined) ?? proxy.faultFor(seen);
      forward(incoming, outgoing, port, seen, fault).catch(() => outgoing.destroy());
    });
    servers.push(server);
    await once(server.listen(0, LOOPBACK), "listening");
    proxy.urls.push(`http://${LOOPBACK}:${(server.address() as AddressInfo).port}`);
  }
  return proxy;
}

/** As Java's URLDecoder does. */
function decodeAgain(incoming: IncomingMessage, path: string): Fault | undefined {
  try {
    const segments = decodeURIComponent(path.replaceAll("+", " ")).split("/");
    incoming.url = incoming.url!.replace(/^[^?]*/, () => `/webhdfs/v1${segments.map(encodeURIComponent).join("/")}`);
    return undefined;
  } catch {
    return { status: 400, body: JSON.stringify({ RemoteException: { exception: "IllegalArgumentException" } }) };
  }
}

async function forward(
  incoming: IncomingMessage,
  outgoing: ServerResponse,
  port: string,
  seen: SeenRequest,
  fault: Fault | undefined,
): Promise<void> {
  if (fault === "hang") return;
  if (fault === "drop") return void outgoing.destroy();
  if (typeof fault === "object" && "status" in fault) return void outgoing.writeHead(fault.status).end(fault.body);

  if (typeof fault === "object" && fault.afterBytes === 0) await fault.until;

  const { method, url: path, headers } = incoming;
  const forwarded = request({ host: LOOPBACK, port, method, path, headers });
  outgoing.on("close", () => outgoing.writableFinished || forwarded.destroy());
  const upload = async (): Promise<void> => {
    for await (const chunk of incoming as AsyncIterable<Buffer>) {
      if (typeof fault === "object" && seen.bytesUp >= fault.afterBytes) await fault.until;
      await new Promise((resolve) => forwarded.write(chunk, resolve));
      seen.bytesUp += chunk.length;
    }
    forwarded.end();
  };
  upload().catch(() => forwarded.destroy());
  const [reply] = (await once(
    forwarded.on("error", () => {}),
    "response",
  )) as [IncomingMessage];
  if (fault === "loseReply") return void outgoing.destroy();

  if (reply.statusCode === 307) {
    const [, dataNodePort, rest] = /^http:\/\/[^/]+:(\d+)(.*)$/s.exec(reply.headers.location ?? "") ?? [];
    reply.headers.location = `http://${headers.host}${rest}&${DATA_NODE_PORT}=${dataNodePort}`;
  }
  outgoing.writeHead(reply.statusCode ?? 502, reply.headers);
  const limit = fault === "cutBody" ? Number(reply.headers["content-length"]) / 2 : Infinity;
  for await (const chunk of reply as AsyncIterable<Buffer>) {
    const part = chunk.subarray(0, limit - seen.bytesDown);
    await new Promise((resolve) => outgoing.write(part, resolve));
    seen.bytesDown += part.length;
    if (seen.bytesDown >= limit) return void outgoing.socket?.end();
  }
  outgoing.end();
}
