import { once } from "node:events";
import { readFile, writeFile } from "node:fs/promises";
import { createServer, request } from "node:http";
import type { AddressInfo } from "node:net";
import { basename } from "node:path";
import { openStore } from "../lake/storage/index.js";
import type { Store } from "../lake/storage/store.js";
import { startS3 } from "../dev/s3.js";
import { type Bucket, dredgeMerge, rowsAgree, withBucket } from "./contestants.js";
import { mebibytes, megabytes, missed, rounded, type Section } from "./section.js";

/** Few large files, many columns, and many small files. */
const TELLING_SHAPES = ["strings", "wide", "many-files"];

export const s3: Section = {
  name: "s3",
  title: "On S3 (SeaweedFS on loopback)",
  async *run({ shapes, scale, folder }) {
    const telling = shapes.filter((name) => TELLING_SHAPES.includes(name));
    const server = await startS3();
    const store = openStore(server.settings);
    const proxy = await countingProxy(new URL(server.settings.endpoint!));
    try {
      for (const name of telling.length ? telling : shapes) {
        yield await withBucket({ name, scale, folder }, async (bucket) => {
          const remote = await upload(store, bucket, `s3://${server.bucket}/${name}`);
          Object.assign(proxy.counts, { reads: 0, writes: 0, bytesRead: 0 });
          const ours = await dredgeMerge(remote, "parquet", { ...server.settings, endpoint: proxy.endpoint });
          const { reads, writes, bytesRead } = proxy.counts;
          const copy = `${bucket.folder}/${basename(ours.output)}`;
          await writeFile(copy, await (await store.open(ours.output)).read(0, ours.bytes));
          const agree = await rowsAgree(bucket, copy);
          return {
            figures: {
              shape: name,
              files: bucket.inputs.length,
              "input MB": megabytes(bucket.bytes),
              "GET and HEAD": reads,
              "other requests": writes,
              "requests per GB": Math.round(((reads + writes) * 1e9) / bucket.bytes),
              "bytes fetched / input": rounded(bytesRead / bucket.bytes),
              "CPU s": rounded(ours.cpuSeconds),
              "peak MiB": mebibytes(ours.peakBytes),
              "rows agree": agree,
            },
            misses: missed({ "rows agree": agree }),
          };
        });
      }
    } finally {
      proxy.close();
      store.close();
      await server.stop();
    }
  },
};

async function upload(store: Store, bucket: Bucket, folder: string): Promise<Bucket> {
  const inputs = bucket.inputs.map((path) => `${folder}/${basename(path)}`);
  for (const [index, path] of inputs.entries()) {
    const writer = await store.create(path);
    await writer.write(await readFile(bucket.inputs[index]!));
    await writer.finish();
  }
  return { ...bucket, folder, inputs };
}

interface Proxy {
  endpoint: string;
  counts: { reads: number; writes: number; bytesRead: number };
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
