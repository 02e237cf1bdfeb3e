/** Dredge beside a writer that behaves as Flink does. flink.ts says how far that goes. */
import { existsSync } from "node:fs";
import { readdir } from "node:fs/promises";
import { describe, expect, inject, test } from "vitest";
import { newHudiLake, report, timelineOf } from "../support/hudi.js";
import { newTemporal } from "../support/temporal.js";
import { until } from "../support/wait.js";
import { flinkLock, startFlinkWriter } from "./flink.js";
import { add, BASE_FILES_ONLY, ENV, kinds, maintain, ONE_CORE, PATIENCE, sparkOf, usePeer } from "./support.js";

const BY_THE_METADATA = { "hoodie.metadata.enable": "true" };
const OPTIMISTIC = { "hoodie.write.concurrency.mode": "OPTIMISTIC_CONCURRENCY_CONTROL" };
const EVERY_COMMIT = { "hoodie.compact.inline.max.delta.commits": "1" };

describe.skipIf(!inject("hasJava")).each(["0.15.0", "1.0.2", "1.2.0"])("beside Flink's calls on Hudi %s", (release) => {
  const { peer, on } = usePeer(release);

  test("30 commits land beside the service, and the base files catch up once the writer has stopped", async () => {
    const [lake, temporal, writer] = await Promise.all([newHudiLake(), newTemporal(), startFlinkWriter(peer)]);
    const { path } = writer;
    await writer.write([0, 1, 2, 3]);
    await add(lake, "t", path, {
      ...flinkLock(path),
      "hoodie.cleaner.commits.retained": 8,
      "hoodie.keep.min.commits": 12,
      "hoodie.keep.max.commits": 16,
      // The hours of a real table, in seconds.
      "dredge.compaction.interval": "10s",
      "dredge.hudi.plan.after": "15s",
      "dredge.hudi.idle.after": "20s",
    });
    const service = lake.start(["run", ...ONE_CORE], { env: { ...ENV, ...temporal.env } });
    const hasCompacted = () => service.output().includes("Hudi compaction done");
    for (let commit = 1; commit <= 30 || !hasCompacted(); commit++) {
      expect(commit, service.output()).toBeLessThan(60);
      await writer.write([commit % 4, 4 + Math.floor(commit / 16)]);
    }
    // The last commit gets no plan. And as a Flink job that is stopped, the writer leaves its next write in flight.
    await writer.write([0, 1], { plans: false });

    const isCompacted = async () => (await report(lake, ["status"], ENV)).tables[0].uncompactedSeconds === undefined;
    await until("every write is compacted", isCompacted, PATIENCE).catch(() => expect.unreachable(service.output()));
    expect(await peer.read(path, BASE_FILES_ONLY)).toEqual(writer.rows());
    expect(await peer.read(path)).toEqual(writer.rows());
    expect(service.output()).not.toMatch(/parked| failed"/);
    expect(service.output()).toContain("Hudi clean done");
    expect((await timelineOf(path)).filter((name) => name.includes("rollback"))).toEqual([]);

    // Or the job was only idle, and that write lands after all.
    await writer.write([0, 1, 40]);
    expect(await peer.read(path, BY_THE_METADATA)).toEqual(writer.rows());
  });

  on("1.0.2")("a write that a second plan left out is compacted, and no plan fails an optimistic write", async () => {
    const [lake, writer] = await Promise.all([
      newHudiLake(),
      startFlinkWriter(peer, { ...OPTIMISTIC, ...EVERY_COMMIT }),
    ]);
    await writer.write([0]);
    await writer.write([0, 1], { goesOn: false });
    expect(writer.plans).toHaveLength(2);
    await add(lake, "t", writer.path, flinkLock(writer.path));

    // A write begins after Dredge has looked, while its Spark starts.
    await report(lake, ["compact", "t", ...ONE_CORE], ENV);
    const planning = lake.start(["compact", "t", "--full", "--log-level", "info", ...ONE_CORE], { env: ENV });
    await Promise.race([until("Spark starts", () => planning.output().includes("starting Spark")), planning.exited]);
    await writer.begin();
    const { stderr } = await planning.exited;
    if (release !== "1.2.0") {
      expect(stderr).toContain("A write began as Dredge was about to plan");
      const { problems } = await report(lake, ["compact", "t", "--full"], ENV, 1);
      expect(problems).toEqual([expect.stringContaining(`the write ${writer.inFlight} is in flight`)]);
    }
    await writer.write([1], { plans: false, goesOn: false });

    // That write was to the other partition, and Hudi 1 would by itself look at no other.
    expect(kinds((await maintain(lake, ["--full"])).tables[0])).toEqual(["plan", "compaction"]);
    expect(await peer.read(writer.path, BASE_FILES_ONLY)).toEqual(writer.rows());
  });

  on("1.0.2")("a plan is made though no write has come since the last compaction", async () => {
    const [lake, writer] = await Promise.all([newHudiLake(), startFlinkWriter(peer, EVERY_COMMIT)]);
    await writer.write([0]);
    await writer.write([0, 1], { goesOn: false });
    await add(lake, "t", writer.path, { ...flinkLock(writer.path), "dredge.hudi.plan.after": "0s" });
    expect(kinds((await maintain(lake)).tables[0])).toEqual(["compaction", "compaction", "plan", "compaction"]);
    expect(await peer.read(writer.path, BASE_FILES_ONLY)).toEqual(writer.rows());
  });

  on("1.2.0")("an optimistic write in flight outlives a compaction that was asked for", async () => {
    const strategy = "org.apache.hudi.client.transaction.PreferWriterConflictResolutionStrategy";
    const preferring = { ...OPTIMISTIC, "hoodie.write.lock.conflict.resolution.strategy": strategy };
    const [lake, writer] = await Promise.all([newHudiLake(), startFlinkWriter(peer, preferring)]);
    await writer.write([0]);
    await writer.flush([0]);
    await add(lake, "t", writer.path, { ...flinkLock(writer.path), ...preferring });
    await lake.dredge(["compact", "t", "--full", ...ONE_CORE], { env: ENV });
    await writer.checkpoint();
    expect(await peer.read(writer.path)).toEqual(writer.rows());
  });

  on("1.2.0")("a commit in mid-compaction fails neither, whether or not the writer streams its metadata", async () => {
    const lake = await newHudiLake();
    const flink = await startFlinkWriter(peer, EVERY_COMMIT);
    const spark = await startFlinkWriter(peer, { ...EVERY_COMMIT, "hoodie.metadata.streaming.write.enabled": "true" });
    for (const [name, writer] of Object.entries({ flink, spark })) {
      await writer.write([0, 1]);
      await writer.flush([0]);
      await add(lake, name, writer.path, { ...flinkLock(writer.path), "dredge.hudi.takeover": "0s" });
    }
    // An earlier try is rolled back first, and that must leave the writer's open commit alone too.
    if (release === "1.2.0") await spark.abandon(spark.plans[0]!);
    const job = lake.start(["maintain", "flink", "spark", ...ONE_CORE], { env: ENV });
    const markers = `${flink.path}/.hoodie/.temp/${flink.plans[0]}`;
    const isMerging = async () => (await readdir(markers)).length > 0;
    await until("the merge has begun", isMerging, PATIENCE);
    const { pid } = sparkOf(job)[0]!;
    process.kill(pid, "SIGSTOP");
    // If Spark was quicker, it holds the lock, and the commit comes after its own.
    if (existsSync(`${flink.path}/.hoodie/.aux/lock`)) process.kill(pid, "SIGCONT");
    await flink.checkpoint({ plans: false }).finally(() => process.kill(pid, "SIGCONT"));
    expect((await job.exited).code, job.output()).toBe(0);

    await spark.checkpoint({ plans: false });
    for (const writer of [flink, spark]) expect(await peer.read(writer.path, BY_THE_METADATA)).toEqual(writer.rows());
    const ofMetadata = await timelineOf(`${spark.path}/.hoodie/metadata`);
    expect(ofMetadata.filter((name) => name.includes("rollback"))).toEqual([]);
    const rollbacks = (await timelineOf(spark.path)).filter((name) => name.includes("rollback"));
    expect(rollbacks, "the one rollback has its three files").toHaveLength(release === "1.2.0" ? 3 : 0);
  });
});
