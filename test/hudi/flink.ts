/**
 * A writer that behaves as Hudi's Flink sink does, since Flink's bundle is not at hand. Its settings are those of
 * FlinkOptions and FlinkWriteClients, and its calls those of StreamWriteOperatorCoordinator. The engine is Spark's.
 */
import { join } from "node:path";
import { newFolder, whenTestEnds } from "../support/cleanup.js";
import type { Peer, Row } from "./peer.js";

const PAYLOAD = "org.apache.hudi.common.model.EventTimeAvroPayload";

const FLINK = {
  "hoodie.datasource.write.table.type": "MERGE_ON_READ",
  "hoodie.datasource.write.recordkey.field": "id",
  "hoodie.datasource.write.partitionpath.field": "part",
  "hoodie.datasource.write.precombine.field": "seq",
  "hoodie.payload.ordering.field": "seq",
  "hoodie.payload.event.time.field": "seq",
  "hoodie.compaction.payload.class": PAYLOAD,
  "hoodie.auto.commit": "false",
  "hoodie.write.concurrency.mode": "SINGLE_WRITER",
  // As with Flink's state, inserts go to log files too.
  "hoodie.index.type": "INMEMORY",
  "hoodie.compact.inline.max.delta.commits": "5",
  // With these, flink.py takes the implicit lock, as the release's own class defines it.
  "hoodie.metadata.enable": "true",
  "hoodie.metadata.compact.max.delta.commits": "10",
  "hoodie.metadata.streaming.write.enabled": "false",
  "hoodie.metadata.index.column.stats.enable": "false",
  "hoodie.metadata.index.partition.stats.enable": "false",
  // What docs/hudi.md has the writer leave to Dredge.
  "hoodie.clean.automatic": "false",
  "hoodie.archive.automatic": "false",
  // What Spark's client needs to play the part.
  "_.hoodie.allow.multi.write.on.same.instant": "true",
  "hoodie.embed.timeline.server": "false",
  "hoodie.write.markers.type": "DIRECT",
  "hoodie.upsert.shuffle.parallelism": "1",
};

/** What docs/hudi.md has Dredge told about such a writer. */
export const flinkLock = (path: string) => ({
  "hoodie.write.lock.provider": "org.apache.hudi.client.transaction.lock.FileSystemBasedLockProvider",
  "hoodie.write.lock.filesystem.path": `${path}/.hoodie/.aux`,
  "hoodie.write.lock.filesystem.expire": "1",
});

let tables = 0;

/** It starts with a write in flight. */
export async function startFlinkWriter(peer: Peer, options: Record<string, string> = {}) {
  const path = join(await newFolder(), "t");
  const call = (method: string, ...args: unknown[]) => peer.ask({ do: "sink", path, method, args });
  await call("open", { ...FLINK, ...options });
  whenTestEnds(() => call("close"));
  // The index in memory serves every table of the JVM.
  const firstId = 100 * ++tables;
  const model = new Map<number, Row>();
  let seq = 2 ** 32;
  let flushed: Row[] = [];
  const writer = {
    path,
    plans: [] as string[],
    inFlight: (await call("begin")) as string,
    rows: () => [...model.values()].sort((a, b) => a.id - b.id),
    /** Even keys lie in one partition, and odd ones in another. */
    async flush(keys: number[]) {
      flushed = keys.map((key) => ({ id: firstId + key, name: `v${++seq}`, seq }));
      await call("flush", flushed);
    },
    /** Commits, asks for a plan whether or not one is pending, and begins the next write. */
    async checkpoint({ plans = true, goesOn = true } = {}) {
      await call("commit");
      for (const row of flushed) model.set(row.id, row);
      const plan = plans && (await call("schedule"));
      if (plan) writer.plans.push(plan);
      if (goesOn) await writer.begin();
    },
    abandon: (plan: string) => call("abandon", plan),
    async begin() {
      writer.inFlight = await call("begin");
    },
    async write(keys: number[], how?: { plans?: boolean; goesOn?: boolean }) {
      await writer.flush(keys);
      await writer.checkpoint(how);
    },
  };
  return writer;
}
