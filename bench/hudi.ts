/** One round on a Spark standalone cluster, by Dredge and by a hand-made job, each on a fresh copy of one table. */
import { execFile } from "node:child_process";
import { cp, mkdir, readdir, rename, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { type LocalLake, startLocalLake } from "../dev/local-lake.js";
import { javaProblem, setupHudi } from "../formats/hudi/engine/install.js";
import { packageFile } from "../util/package-file.js";
import { freePorts, LOOPBACK, startSupervised, type Supervised } from "../util/supervised.js";
import { missed, rounded, type Row, type RunOptions, type Section } from "./section.js";
import { secondsOf } from "./watching.js";

const run = promisify(execFile);
const RELEASE = process.env.HUDI_RELEASE ?? "1.2.0";
const ROWS = 5_000_000;

interface Cluster {
  /** The user's own spark-submit, and what leads it to the cluster. */
  env: NodeJS.ProcessEnv & { DREDGE_SPARK_SUBMIT: string };
  stop(): Promise<unknown>;
}

async function startCluster(folder: string): Promise<Cluster> {
  const tools = { ...process.env, XDG_DATA_HOME: packageFile(".tools/hudi") };
  const { sparkHome = "", bundles } = await setupHudi({ release: RELEASE }, tools, console.error);
  const [port, masterUi, workerUi] = await freePorts([0, 0, 0]);
  const defaults = {
    "spark.master": `spark://${LOOPBACK}:${port}`,
    "spark.jars": bundles.get(RELEASE),
    "spark.executor.cores": 2,
    "spark.executor.memory": "8g",
    "spark.driver.memory": "2g",
    "spark.driver.host": LOOPBACK,
    "spark.ui.enabled": false,
    "spark.local.dir": join(folder, "local"),
    "spark.sql.shuffle.partitions": 8,
    "spark.serializer": "org.apache.spark.serializer.KryoSerializer",
  };
  await mkdir(join(folder, "conf"));
  const lines = Object.entries(defaults).map((pair) => `${pair.join(" ")}\n`);
  await writeFile(join(folder, "conf/spark-defaults.conf"), lines.join(""));
  const env = {
    PATH: process.env.PATH,
    JAVA_HOME: process.env.JAVA_HOME,
    PYENV_ROOT: process.env.PYENV_ROOT,
    HOME: folder,
    TZ: "UTC",
    SPARK_HOME: sparkHome,
    SPARK_CONF_DIR: join(folder, "conf"),
    SPARK_LOCAL_IP: LOOPBACK,
    SPARK_SCALA_VERSION: "2.12",
    DREDGE_SPARK_SUBMIT: join(sparkHome, "bin/spark-submit"),
  };
  const start = (name: string, args: string): Supervised =>
    startSupervised(join(sparkHome, "bin/spark-class"), [`org.apache.spark.deploy.${name}`, ...args.split(" ")], {
      env,
      cwd: folder,
    });
  const master = start("master.Master", `--host ${LOOPBACK} --port ${port} --webui-port ${masterUi}`);
  await master.ready(() => master.output().includes("ALIVE"));
  const size = "--cores 2 --memory 8g --work-dir work";
  const worker = start(
    "worker.Worker",
    `--host ${LOOPBACK} --webui-port ${workerUi} ${size} ${defaults["spark.master"]}`,
  );
  await worker.ready(() => worker.output().includes("Successfully registered"));
  return { env, stop: () => Promise.all([worker.stop(), master.stop()]) };
}

async function measure({ scale, repeats, folder }: RunOptions, { env }: Cluster, lake: LocalLake): Promise<Row> {
  const how = { env: { ...env, ...lake.env }, cwd: folder, maxBuffer: 1 << 28 };
  const spark = async (order: object): Promise<string> =>
    (await run(env.DREDGE_SPARK_SUBMIT, [packageFile("bench/hudi.py"), JSON.stringify(order)], how)).stdout;
  const dredge = async (...args: string[]): Promise<string> =>
    (await run(process.execPath, [packageFile("dist/cli/main.js"), ...args], how)).stdout;
  const path = join(folder, "t");
  const options = {
    "hoodie.write.concurrency.mode": "OPTIMISTIC_CONCURRENCY_CONTROL",
    "hoodie.write.lock.provider": "org.apache.hudi.client.transaction.lock.FileSystemBasedLockProvider",
    "hoodie.write.lock.filesystem.path": `${path}/.hoodie/.aux`,
    "hoodie.cleaner.commits.retained": "1",
    "hoodie.keep.min.commits": "2",
    "hoodie.keep.max.commits": "3",
    "hoodie.compact.inline.max.delta.commits": "1",
    "hoodie.metadata.compact.max.delta.commits": "1",
  };
  const rows = Math.round(ROWS * scale);
  await spark({ do: "make", path, rows, options });
  const plan = (await readdir(join(path, ".hoodie"), { recursive: true }))
    .flatMap((name) => /^(?:timeline\/)?(\d+)\.compaction\.requested$/.exec(name)?.[1] ?? [])
    .at(0);
  await rename(path, `${path}-before`);

  /** Leaves the table that the work made under this name. */
  const timed = async (
    name: string,
    work: () => Promise<unknown>,
    prepare?: () => Promise<unknown>,
  ): Promise<number> => {
    await cp(`${path}-before`, path, { recursive: true, preserveTimestamps: true });
    await prepare?.();
    const seconds = await secondsOf(work);
    await rm(`${path}-${name}`, { recursive: true, force: true });
    await rename(path, `${path}-${name}`);
    return seconds;
  };
  const settings = Object.entries({ ...options, "dredge.hudi.timezone": "UTC" }).map((pair) => pair.join("="));
  let done: { kind: string; filesIn?: number; filesOut?: number; commits?: number }[] = [];
  const round = async (): Promise<void> => {
    done = (JSON.parse(await dredge("maintain", "t", "--json")) as { tables: [{ done: typeof done }] }).tables[0].done;
  };
  let byHand = Infinity;
  let byDredge = Infinity;
  for (let repeat = 0; repeat < repeats; repeat++) {
    byDredge = Math.min(byDredge, await timed("dredge", round, () => dredge("hudi", "add", "t", path, ...settings)));
    await dredge("hudi", "remove", "t");
    byHand = Math.min(byHand, await timed("hand", () => spark({ do: "byHand", path, options: { ...options, plan } })));
  }

  const views = [
    ...["before", "dredge"].map((name) => [`${path}-${name}`, "snapshot"]),
    ...["hand", "dredge"].map((name) => [`${path}-${name}`, "read_optimized"]),
  ];
  const printed = /^digests (.*)$/m.exec(await spark({ do: "read", views }))![1]!;
  const [before, after, baseByHand, baseByDredge] = JSON.parse(printed) as string[];
  const isSame = before!.startsWith(`${rows} `) && after === before && baseByDredge === baseByHand;
  const step = (kind: string): (typeof done)[number] | undefined => done.find((one) => one.kind === kind);
  return {
    figures: {
      Hudi: RELEASE,
      rows,
      "file groups": step("compaction")?.filesOut ?? 0,
      "files cleaned": step("clean")?.filesIn ?? 0,
      "commits archived": step("archive")?.commits ?? 0,
      "by hand, s": rounded(byHand),
      "Dredge, s": rounded(byDredge),
      ratio: rounded(byDredge / byHand),
      "same rows": isSame,
    },
    misses: missed({ "1.2 times": byDredge <= 1.2 * byHand, "same rows": isSame, compaction: !!step("compaction") }),
  };
}

export const hudi: Section = {
  name: "hudi",
  title: "A Hudi round on a Spark standalone cluster (a master, and a worker of 2 cores, on loopback)",
  isLong: true,
  async *run(options) {
    const problem = await javaProblem(process.env);
    if (problem) return console.error(`hudi: SKIPPED. ${problem}`);
    const [cluster, lake] = await Promise.all([startCluster(options.folder), startLocalLake()]);
    try {
      yield await measure(options, cluster, lake);
    } finally {
      await Promise.all([cluster.stop(), lake.close()]);
    }
  },
};
