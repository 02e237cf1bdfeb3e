import { once } from "node:events";
import { createServer, request } from "node:http";
import type { AddressInfo } from "node:net";
import { startS3 } from "../dev/s3.js";
import { remoteRows, type Traffic } from "./remote.js";
import type { Section } from "./section.js";

export const s3: Section = {
  name: "s3",
  title: "On S3 (SeaweedFS on loopback)",
  async *run(options) {
    const server = await startS3();
    const proxy = await countingProxy(new URL(server.settings.endpoint!));
    try {
      yield* remoteRows(options, {
        root: `s3://${server.bucket}`,
        direct: server.settings,
        proxied: { ...server.settings, endpoint: proxy.endpoint },
        takeTraffic() {
          const traffic = { ...proxy.counts };
          Object.assign(proxy.counts, { reads: 0, writes: 0, bytesRead: 0 });
          return traffic;
        },
      });
    } finally {
      proxy.close();
      await server.stop();
    }
  },
};

interface Proxy {
  endpoint: string;
  counts: Traffic;
  close(): void;
}

async function countingProxy({ hostname, port }: URL): Promise<Proxy> {
  const counts = { reads: 0, writes: 0, bytesRead: 0 };
  const server = createServer((incoming, outgoing) => {
    const { method, url: path, headers } = incoming;
    counts[method === "GET" || method === "HEAD" ? "reads" : "writes"]++;
    const forwarded = request({ hostname, port, method, path, headers }, (answer) => {
      outgoing.writeHead(answer.statusCode!, answer.headers);
      answer.on("data", (bytes: Buffer) => (counts.bytesRead += bytes.length)).pipe(outgoing);
    });
    incoming.pipe(forwarded.on("error", () => outgoing.destroy()));
  });
  await once(server.listen(0, hostname), "listening");
  const close = (): void => server.close().closeAllConnections();
  return { endpoint: `http://${hostname}:${(server.address() as AddressInfo).port}`, counts, close };
}
