import { once } from "node:events";
import { createServer, type IncomingMessage, request } from "node:http";
import { type AddressInfo, connect, createServer as createTcpServer, type Server, type Socket } from "node:net";
import { whenTestEnds } from "./cleanup.js";

/** The password holds what a URL must escape. */
export const PROXY_LOGIN = { user: "me@corp", password: "hunter2/#%" };

async function listen(server: Server) {
  const sockets = new Set<Socket>();
  server.on("connection", (socket) => sockets.add(socket.on("error", () => {})));
  await once(server.listen(0, "127.0.0.1"), "listening");
  whenTestEnds(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return `127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/**
 * A company's proxy, on loopback. It takes any name for loopback, and passes on only to the ports of these servers of
 * the test's own. So a name under `.test`, which nothing resolves, can be reached through it and in no other way.
 */
export async function newForwardProxy(servers: string[], { login = false } = {}) {
  const ports = servers.map((server) => server.split(":").at(-1));
  const wanted = `Basic ${Buffer.from(`${PROXY_LOGIN.user}:${PROXY_LOGIN.password}`).toString("base64")}`;
  const refusalOf = ({ headers }: IncomingMessage, { port }: URL) => {
    if (login && headers["proxy-authorization"] !== wanted) return 407;
    if (!ports.includes(port)) return 403;
  };

  const server = createServer((incoming, outgoing) => {
    const url = new URL(incoming.url!);
    const refusal = refusalOf(incoming, url);
    if (refusal)
      return void outgoing
        .writeHead(refusal, { connection: "close", "proxy-authenticate": 'Basic realm="corp"' })
        .end("<html><hr>Refused</html>");
    const headers = Object.fromEntries(Object.entries(incoming.headers).filter(([name]) => !name.startsWith("proxy-")));
    const path = incoming.url!.replace(/^http:\/\/[^/]*/, "");
    const forwarded = request({ host: "127.0.0.1", port: url.port, method: incoming.method, path, headers }, (reply) =>
      reply.pipe(outgoing.writeHead(reply.statusCode!, reply.headers)),
    );
    incoming.pipe(forwarded.on("error", () => outgoing.destroy()));
  });
  // A request that is refused must not be told to send its body, which its client may be unable to send again.
  server.on("checkContinue", (incoming, outgoing) => {
    if (!refusalOf(incoming, new URL(incoming.url!))) outgoing.writeContinue();
    server.emit("request", incoming, outgoing);
  });
  server.on("connect", (incoming, client) => {
    const url = new URL(`tunnel://${incoming.url}`);
    const refusal = refusalOf(incoming, url);
    if (refusal) return void client.end(`HTTP/1.1 ${refusal} Refused\r\ncontent-length: 0\r\n\r\n`);
    const upstream = connect(Number(url.port), "127.0.0.1", () => {
      client.write("HTTP/1.1 200 OK\r\n\r\n");
      client.pipe(upstream).pipe(client);
    });
    upstream.on("error", () => client.destroy());
    client.on("close", () => upstream.destroy());
  });
  const address = await listen(server);
  const who = login ? `${encodeURIComponent(PROXY_LOGIN.user)}:${encodeURIComponent(PROXY_LOGIN.password)}@` : "";
  return { address, url: `http://${who}${address}` };
}

/** One that hangs up on whoever calls, with the variables that name it in both cases. */
export async function newDeadProxy() {
  let calls = 0;
  const address = await listen(createTcpServer((socket) => (calls++, socket.destroy())));
  const names = ["http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY"];
  return { env: Object.fromEntries(names.map((name) => [name, `http://me:hunter2@${address}`])), calls: () => calls };
}
