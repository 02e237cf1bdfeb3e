import { execFileSync } from "node:child_process";
import { statSync } from "node:fs";
import { mkdir, readdir, readFile, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { afterAll, beforeAll, test } from "vitest";
import { newFolder } from "../support/cleanup.js";
import { pairs, report, timelineOf } from "../support/hudi.js";
import type { Lake } from "../support/lake.js";
import { isAlive, type Running } from "../support/process.js";
import { put } from "../support/steps.js";
import { type Peer, type Row, SPARK_ENV, startPeer } from "./peer.js";

export const PATIENCE = 240_000;
export const ENV = { ...SPARK_ENV, JAVA_HOME: process.env.JAVA_HOME, PYENV_ROOT: process.env.PYENV_ROOT };
export const ONE_CORE = ["--conf", "spark.master=local[1]"];
export const RETENTION = {
  "hoodie.cleaner.commits.retained": 1,
  "hoodie.keep.min.commits": 2,
  "hoodie.keep.max.commits": 3,
};
/** Hudi keeps this many delta commits on the timeline for the writer's next plan. */
export const TIGHT = { ...RETENTION, "hoodie.compact.inline.max.delta.commits": 1 };
export const NO_PLANS = { "hoodie.compact.schedule.inline": "false" };
export const INDEXED = {
  "hoodie.write.concurrency.mode": "optimistic_concurrency_control",
  "hoodie.metadata.enable": "true",
  "hoodie.metadata.compact.max.delta.commits": "2",
  "hoodie.metadata.index.column.stats.enable": "true",
  "hoodie.metadata.index.column.stats.column.list": "name",
  "hoodie.metadata.index.column.stats.file.group.count": "1",
};
export const BASE_FILES_ONLY = { "hoodie.datasource.query.type": "read_optimized" };

/**
 * One peer for the tests of a `describe`. To keep them short, `on` runs a test on some releases only; with
 * HUDI_EVERY_RELEASE=1, on all.
 */
export function usePeer(release: string) {
  const peer = {} as Peer;
  beforeAll(async () => void Object.assign(peer, await startPeer(release)));
  afterAll(() => peer.close?.());
  const on = (...releases: string[]) =>
    process.env.HUDI_EVERY_RELEASE || releases.includes(release) ? test : () => undefined;
  return { peer, on };
}

/** A table, and the rows that it must hold: of each id, the one with the highest `seq`. */
export async function newTable(peer: Peer, options: Record<string, string> = {}) {
  const path = join(await newFolder(), "t");
  const model = new Map<number, Row>();
  let seq = 10;
  return {
    path,
    rows: () => [...model.values()].sort((a, b) => a.id - b.id),
    /** After the first, each write updates one row and comes too late for another. */
    async write(times = 1, more: Record<string, string> = {}) {
      for (let time = 0; time < times; time++) {
        seq++;
        const late = { id: (seq + 1) % 4, name: "late", seq: 1 };
        const rows = model.size
          ? [{ id: seq % 4, name: `v${seq}`, seq }, late]
          : [0, 1, 2, 3].map((id) => ({ id, name: "first", seq }));
        await peer.write(path, rows, { ...options, ...more });
        for (const row of rows) if (row !== late) model.set(row.id, row);
      }
    },
    definition: () =>
      Promise.all(
        ["hoodie.properties", ".index_defs/index.json"].map((name) =>
          readFile(join(path, ".hoodie", name), "utf8").catch(() => ""),
        ),
      ),
  };
}

export async function baseFiles(path: string) {
  return (await readdir(path, { recursive: true })).filter((name) => /^(p\d\/)?[^.][^/]*\.parquet$/.test(name));
}

/** Without the checksums that only a local disk has. */
export async function filesOf(path: string) {
  const names = (await readdir(path, { recursive: true })).filter((name) => !name.endsWith(".crc"));
  return names.map((name) => join(path, name)).filter((file) => statSync(file).isFile());
}

export async function copyToS3(lake: Lake, folder: string) {
  const root = `${lake.root}/t`;
  for (const path of await filesOf(folder)) await put(lake, path.replace(folder, root), await readFile(path));
  return root;
}

export async function copyFromS3(lake: Lake, root: string) {
  const folder = await newFolder();
  for await (const { path, size } of lake.store.list(root)) {
    const target = path.replace(root, folder);
    await mkdir(dirname(target), { recursive: true });
    const reader = await lake.store.open(path);
    await writeFile(target, await reader.read(0, size).finally(() => reader.close()));
  }
  return folder;
}

export async function commitsOf(path: string) {
  return (await timelineOf(path)).filter((name) => /\.(delta)?commit$/.test(name));
}

export async function pendingPlans(path: string) {
  const done = (await commitsOf(path)).map((name) => name.slice(0, 17));
  return (await timelineOf(path)).filter(
    (name) => name.endsWith("compaction.requested") && !done.includes(name.slice(0, 17)),
  );
}

export function add(lake: Lake, name: string, path: string, settings: Record<string, string | number> = {}) {
  return report(lake, ["hudi", "add", name, path, ...pairs(settings)], ENV);
}

export function maintain(lake: Lake, args: string[] = [], code = 0, env = {}) {
  return report(lake, ["maintain", "--log-level", "info", ...ONE_CORE, ...args], { ...ENV, ...env }, code);
}

export const starts = (log: string) => log.match(/starting Spark/g)?.length ?? 0;
export const kinds = ({ done }: any) => done.map(({ kind }: any) => kind);

/** The JVM and the driver script under this Dredge, with their command lines. */
export function sparkOf({ pid }: Running) {
  const all = execFileSync("ps", ["-eww", "-o", "pid=,ppid=,args="], { encoding: "utf8" })
    .split("\n")
    .map((line) => /^\s*(\d+)\s+(\d+) (.*)/.exec(line) ?? [])
    .map(([, id, parent, args = ""]) => ({ pid: Number(id), parent: Number(parent), args }));
  const jvm = all.filter(({ parent, args }) => parent === pid && args.includes("SparkSubmit"));
  return [
    ...jvm,
    ...all.filter(({ parent, args }) => parent === jvm[0]?.pid && /^\S*python\S* .*driver\.py/.test(args)),
  ];
}

export const allGone = async (processes: { pid: number }[]) =>
  !(await Promise.all(processes.map(({ pid }) => isAlive(pid)))).includes(true);
