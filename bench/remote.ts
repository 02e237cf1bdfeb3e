/** One merge whose inputs and output lie on a remote store, behind a proxy that counts. */
import { readFile, writeFile } from "node:fs/promises";
import { basename } from "node:path";
import { openStore } from "../lake/storage/index.js";
import type { StorageSettings, Store } from "../lake/storage/store.js";
import { type Bucket, BUSY, dredgeMerge, rowsAgree, withBucket } from "./contestants.js";
import { mebibytes, megabytes, missed, rounded, type Row, type RunOptions } from "./section.js";
import { memoryCheckOf } from "./targets.js";

export interface Traffic {
  reads: number;
  writes: number;
  bytesRead: number;
}

export interface Remote {
  root: string;
  direct: StorageSettings;
  proxied: StorageSettings;
  /** What the proxy has seen since the last call. */
  takeTraffic(): Traffic;
}

/** Few large files, many columns, and many small files. */
const TELLING_SHAPES = ["strings", "wide", "many-files"];

export async function* remoteRows({ shapes, scale, folder }: RunOptions, remote: Remote): AsyncIterable<Row> {
  const telling = shapes.filter((name) => TELLING_SHAPES.includes(name));
  const store = openStore(remote.direct);
  try {
    for (const name of telling.length ? telling : shapes) {
      yield await withBucket({ name, scale, folder }, (bucket) => measure(bucket, store, remote));
    }
  } finally {
    store.close();
  }
}

async function measure(bucket: Bucket, store: Store, remote: Remote): Promise<Row> {
  const ours = await dredgeMerge(await upload(store, bucket, `${remote.root}/${bucket.name}`), "parquet", {
    ...BUSY,
    storage: remote.proxied,
    warmsUp: false,
  });
  const { reads, writes, bytesRead } = remote.takeTraffic();
  const copy = `${bucket.folder}/${basename(ours.output)}`;
  await writeFile(copy, await (await store.open(ours.output)).read(0, ours.bytes));
  const agree = await rowsAgree(bucket, copy);
  return {
    figures: {
      shape: bucket.name,
      files: bucket.inputs.length,
      "input MB": megabytes(bucket.bytes),
      "GET and HEAD": reads,
      "other requests": writes,
      "requests per GB": Math.round(((reads + writes) * 1e9) / bucket.bytes),
      "bytes fetched / (input + output)": rounded(bytesRead / (bucket.bytes + ours.bytes)),
      "CPU s": rounded(ours.cpuSeconds),
      "MiB a core": mebibytes(ours.peakBytes),
      "rows agree": agree,
    },
    misses: missed({ "rows agree": agree, ...memoryCheckOf(ours.peakBytes) }),
  };
}

async function upload(store: Store, bucket: Bucket, folder: string): Promise<Bucket> {
  const inputs = bucket.inputs.map((path) => `${folder}/${basename(path)}`);
  for (const [index, path] of inputs.entries()) {
    const writer = await store.create(path);
    await writer.write(await readFile(bucket.inputs[index]!));
    await writer.finish();
  }
  return { ...bucket, folder, inputs };
}
