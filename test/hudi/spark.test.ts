import { mkdir, rm, writeFile } from "node:fs/promises";
import { userInfo } from "node:os";
import { dirname, join } from "node:path";
import { describe, expect, inject, test } from "vitest";
import { order, startHdfs } from "../../dev/hdfs/cluster.js";
import { missingForHdfs } from "../../dev/hdfs/tools.js";
import { findInstallation } from "../../formats/hudi/engine/install.js";
import { newFolder, whenTestEnds } from "../support/cleanup.js";
import { filesOn, hadoopEnv, HDFS } from "../support/hdfs.js";
import { newHudiLake, pairs, report, timelineOf } from "../support/hudi.js";
import { newTemporal } from "../support/temporal.js";
import { until } from "../support/wait.js";
import { fileLock, LOCK, SPARK_ENV } from "./peer.js";
import {
  add,
  allGone,
  BASE_FILES_ONLY,
  baseFiles,
  commitsOf,
  ENV,
  filesOf,
  INDEXED,
  kinds,
  maintain,
  newTable,
  NO_PLANS,
  ONE_CORE,
  PATIENCE,
  pendingPlans,
  RETENTION,
  sparkOf,
  starts,
  TIGHT,
  usePeer,
} from "./support.js";
import { zookeeperLock } from "./zookeeper.js";

describe.skipIf(!inject("hasJava")).each(["0.15.0", "1.0.2", "1.2.0"])("Hudi %s", (release) => {
  const { peer, on } = usePeer(release);

  test("maintain runs the plans, cleans and archives in one session, and a broken table stops no other", async () => {
    const lake = await newHudiLake();
    const broken = await newTable(peer);
    const table = await newTable(peer);
    const copied = await newTable(peer, { ...NO_PLANS, "hoodie.datasource.write.table.type": "COPY_ON_WRITE" });
    await broken.write(2);
    await table.write(2);
    await table.write(2, NO_PLANS);
    await copied.write(4);
    const [plan] = await pendingPlans(table.path);
    const [oldFile] = await baseFiles(table.path);
    const definition = await table.definition();
    await writeFile(join(broken.path, (await baseFiles(broken.path))[0]!), "no Parquet");
    await add(lake, "a_broken", broken.path);
    await add(lake, "b", table.path, TIGHT);
    await add(lake, "c_copied", copied.path, RETENTION);

    const first = await maintain(lake, [], 1);
    expect(first.tables.map(kinds)).toEqual([[], ["compaction", "clean", "archive"], ["clean", "archive"]]);
    expect(first.tables.map(({ problems }: any) => problems.length)).toEqual([1, 0, 0]);
    expect(first.tables[1].done[0].instant).toEqual(plan!.slice(0, 17));
    expect(starts(first.stderr)).toBe(1);
    expect(await peer.read(table.path)).toEqual(table.rows());
    expect(await peer.read(copied.path)).toEqual(copied.rows());
    expect(await baseFiles(table.path)).not.toContain(oldFile);
    expect(await baseFiles(copied.path)).toHaveLength(2);
    for (const { path } of [table, copied]) expect((await commitsOf(path)).length).toBeLessThanOrEqual(3);
    expect(await table.definition()).toEqual(definition);

    // With no lock to share, Dredge plans only when told that nobody writes.
    const refused = await report(lake, ["compact", "b", "--full"], ENV, 1);
    expect(refused.problems).toEqual([expect.stringContaining("only under its lock")]);
    const full = await maintain(lake, ["b", "--full", "--conf", "dredge.hudi.plan.unlocked=true"]);
    expect(kinds(full.tables[0]).slice(0, 2)).toEqual(["plan", "compaction"]);
    expect(await peer.read(table.path, BASE_FILES_ONLY)).toEqual(table.rows());
    expect(starts((await maintain(lake, ["b", "c_copied"])).stderr)).toBe(0);
  });

  on("0.15.0", "1.2.0")("the service keeps a table with indexes beside its live writer, under one lock", async () => {
    const [lake, temporal, lock] = await Promise.all([newHudiLake(), newTemporal(), zookeeperLock()]);
    const table = await newTable(peer, { ...lock, ...INDEXED });
    await table.write(2);
    const [oldFile] = await baseFiles(table.path);
    const definition = await table.definition();
    // Hudi 1 tells the indexed columns itself.
    const columns = release === "0.15.0" ? { "hoodie.metadata.index.column.stats.column.list": "name" } : {};
    const secret = { "hoodie.write.lock.zookeeper.password": "hunter2-of-the-table" };
    const roomy = { "hoodie.cleaner.commits.retained": 2, "hoodie.keep.min.commits": 4, "hoodie.keep.max.commits": 5 };
    const often = { "dredge.compaction.interval": "1s", "hoodie.metadata.compact.max.delta.commits": 2 };
    await add(lake, "live", table.path, { ...TIGHT, ...roomy, ...lock, ...columns, ...secret, ...often });
    const secretFlag = ["--settings", join(lake.cwd, "settings")];
    await writeFile(secretFlag[1]!, "spark.hadoop.some.token=hunter2-of-the-worker\n");
    const service = lake.start(["run", ...ONE_CORE, ...secretFlag], { env: { ...ENV, ...temporal.env } });

    const hasDone = (step: string) => service.output().includes(`Hudi ${step} done`);
    for (let writes = 0; !["compaction", "clean", "archive"].every(hasDone); writes++) {
      expect(writes, service.output()).toBeLessThan(100);
      await table.write();
    }
    const processes = sparkOf(service);
    expect(processes).toHaveLength(2);
    expect(JSON.stringify(processes)).not.toContain("hunter2");

    const workflow = temporal.client.workflow.getHandle("hudi:live");
    const settled = async () => {
      const { state, timeline } = await workflow.query<any>("status");
      return (
        state === "idle" && timeline.deltaCommits === 0 && timeline.commits === (await commitsOf(table.path)).length
      );
    };
    await table.write(1, NO_PLANS);
    await workflow.signal("compact");
    await until("the signal has had every write compacted", settled, PATIENCE);
    expect(await peer.read(table.path, BASE_FILES_ONLY)).toEqual(table.rows());

    // A write that has no plan gets one once it is old enough.
    await table.write(1, NO_PLANS);
    await report(lake, ["set", "live", "dredge.hudi.plan.after=1s"]);
    await until("Dredge has planned by itself", async () => /Writes have had no plan/.test(service.output()), PATIENCE);
    await until("that plan has run", settled, PATIENCE);
    expect(await peer.read(table.path, { ...BASE_FILES_ONLY, "hoodie.metadata.enable": "true" })).toEqual(table.rows());
    expect(await peer.read(table.path)).toEqual(table.rows());
    expect(await baseFiles(table.path)).not.toContain(oldFile);
    expect((await commitsOf(table.path)).length).toBeLessThanOrEqual(5);
    expect((await timelineOf(table.path)).filter((name) => name.includes("rollback"))).toEqual([]);
    expect(await table.definition()).toEqual(definition);

    const { events } = await workflow.fetchHistory();
    const history = JSON.stringify(events, (_, value) => (typeof value?.data === "string" ? atob(value.data) : value));
    expect(history).toContain("Writes have had no plan");
    expect(history + service.output()).not.toContain("hunter2");
    const last = sparkOf(service);
    expect((await service.stop()).code).toBe(0);
    await until("Spark has gone with its worker", () => allGone(last));
  });

  on("0.15.0", "1.2.0")("a compaction outlives a kill -9 of Spark, and then of its worker", async () => {
    const [lake, temporal] = await Promise.all([newHudiLake(), newTemporal()]);
    const table = await newTable(peer, LOCK);
    await table.write(2);
    await table.write(2, NO_PLANS);
    const plan = (await pendingPlans(table.path))[0]!.slice(0, 17);
    await add(lake, "t", table.path, {
      ...TIGHT,
      ...fileLock(table.path),
      "hoodie.write.concurrency.mode": "SINGLE_WRITER",
    });
    // Holding the writer's lock keeps the job from committing, so that each kill lands in mid-compaction.
    const lock = join(table.path, ".hoodie/lock");
    await writeFile(lock, "");
    const env = { ...ENV, ...temporal.env };
    const first = lake.start(["run", ...ONE_CORE], { env });
    const output = await until(
      "the job has written a file",
      async () => (await baseFiles(table.path)).find((name) => name.includes(plan)),
      PATIENCE,
    );
    const killed = sparkOf(first);
    process.kill(killed[0]!.pid, "SIGKILL");
    await until("its driver script has gone too", () => allGone(killed));

    const retried = await until(
      "another Spark has taken the job",
      () => sparkOf(first).length === 2 && sparkOf(first),
      PATIENCE,
    );
    await first.stop("SIGKILL");
    await until("Spark has gone with its worker", () => allGone(retried), 10_000);
    expect(await pendingPlans(table.path)).toEqual([`${plan}.compaction.requested`]);
    expect(await peer.read(table.path)).toEqual(table.rows());

    await rm(lock);
    const second = lake.start(["run", ...ONE_CORE], { env });
    await until("another worker has ended the round", () => second.output().includes("Hudi archive done"), PATIENCE);
    expect(await pendingPlans(table.path)).toEqual([]);
    expect(await peer.read(table.path)).toEqual(table.rows());
    expect(await baseFiles(table.path)).toEqual([expect.stringContaining(plan)]);
    expect(output).toContain(plan);
    expect((await commitsOf(table.path)).length).toBeLessThanOrEqual(3);
  });

  on("0.15.0", "1.2.0")("cleaning leaves a write in flight alone, in a table of another time zone", async () => {
    const lake = await newHudiLake();
    const table = await newTable(peer, { ...NO_PLANS, "hoodie.datasource.write.table.type": "COPY_ON_WRITE" });
    await table.write(3);
    const timeline = join(table.path, release === "0.15.0" ? ".hoodie" : ".hoodie/timeline");
    const inFlight = `${new Date().toISOString().replaceAll(/\D/g, "")}.commit.requested`;
    await writeFile(join(timeline, inFlight), "");
    await add(lake, "t", table.path, { ...RETENTION, ...fileLock(table.path) });

    const elsewhere = { TZ: "Asia/Shanghai" };
    expect((await maintain(lake, [], 1, elsewhere)).tables[0].problems[0]).toContain("8h behind Asia/Shanghai");
    const { tables } = await maintain(lake, ["--conf", "dredge.hudi.timezone=UTC"], 0, elsewhere);
    expect(kinds(tables[0])).toEqual(["clean"]);
    const names = await timelineOf(table.path);
    expect(names).toContain(inFlight);
    expect(names.at(-1)! < new Date().toISOString().replaceAll(/\D/g, "")).toBe(true);

    // Told that every writer has a heartbeat, Dredge takes this one for failed.
    await maintain(lake, ["--conf", "hoodie.cleaner.policy.failed.writes=LAZY"]);
    expect(await timelineOf(table.path)).not.toContain(inFlight);
    expect(await peer.read(table.path)).toEqual(table.rows());
  });

  on("0.15.0")("Spark ends itself before the lease of a frozen worker does", async () => {
    const lake = await newHudiLake();
    const table = await newTable(peer, LOCK);
    await table.write(2);
    await add(lake, "t", table.path, fileLock(table.path));
    await writeFile(join(table.path, ".hoodie/lock"), "");
    const worker = lake.start(["compact", "t", ...ONE_CORE], { env: ENV });
    await until("the job has written a file", async () => (await baseFiles(table.path)).length > 1, PATIENCE);
    const spark = sparkOf(worker);
    process.kill(worker.pid, "SIGSTOP");
    await until("Spark has gone", () => allGone(spark));
    const { rows } = await lake.sql.query("select held_until > dredge.now_ms() as holds from dredge.hudi_leases");
    expect(spark).toHaveLength(2);
    expect(rows).toEqual([{ holds: true }]);
  });

  on("1.2.0")("a table on HDFS", async ({ skip }) => {
    const missing = missingForHdfs();
    skip(missing.length > 0 && process.env.CI !== "true", `HDFS needs ${missing.join(", ")}.`);
    const hdfs = await startHdfs();
    whenTestEnds(hdfs.stop);
    const lake = await newHudiLake();
    const table = await newTable(peer);
    await table.write(2);
    for (const path of await filesOf(table.path)) await order(hdfs, "upload", path.replace(table.path, "/t"), path);
    const env = { ...ENV, ...hadoopEnv(hdfs, userInfo().username) };
    await report(
      lake,
      ["hudi", "add", "t", `${HDFS}/t`, "dredge.hudi.timezone=UTC", ...pairs(fileLock(`${HDFS}/t`))],
      env,
    );
    expect(kinds((await maintain(lake, [], 0, env)).tables[0])).toEqual(["compaction"]);

    const back = await newFolder();
    for (const path of (await filesOn(hdfs, "/t")).map((file) => file.replace(HDFS, ""))) {
      await mkdir(dirname(back + path), { recursive: true });
      await order(hdfs, "download", path, back + path);
    }
    expect(await peer.read(`${back}/t`, BASE_FILES_ONLY)).toEqual(table.rows());
  });

  on("0.15.0")("the user's own Spark is refused with another Hudi, and gets more memory when it runs out", async () => {
    const lake = await newHudiLake();
    const table = await newTable(peer);
    await table.write(2);
    await add(lake, "t", table.path);
    const { sparkHome, bundles } = findInstallation(SPARK_ENV);
    const conf = await newFolder();
    const own = {
      DREDGE_SPARK_SUBMIT: `${sparkHome}/bin/spark-submit`,
      SPARK_HOME: sparkHome,
      SPARK_CONF_DIR: conf,
      XDG_DATA_HOME: conf,
      SPARK_LOCAL_IP: "127.0.0.1",
    };
    const configure = (bundle: string) =>
      writeFile(join(conf, "spark-defaults.conf"), `spark.jars ${bundles.get(bundle)}\nspark.driver.memory 600m\n`);

    await configure("1.2.0");
    const timeline = await timelineOf(table.path);
    expect((await maintain(lake, [], 1, own)).tables[0].problems[0]).toMatch(
      /Hudi for table version 9, but the table has table version 6/,
    );
    expect(await timelineOf(table.path)).toEqual(timeline);

    await configure("0.15.0");
    const greedy = ["--memory", "4g", "--conf", `hoodie.memory.dfs.buffer.max.size=${700 * 2 ** 20}`];
    const { stderr } = await maintain(lake, greedy, 0, own);
    expect(stderr).toMatch(/600 MB a core, outside 4 to 8 GB[^]*ran out of memory .* gets 1 core and 4 GB/);
    expect(await peer.read(table.path, BASE_FILES_ONLY)).toEqual(table.rows());
  });
});
