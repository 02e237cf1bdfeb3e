/** Makes the benchmark's tables, and runs LakeSoul and Dredge on them, each run in fresh processes. */
import { execFile } from "node:child_process";
import { randomUUID } from "node:crypto";
import { mkdtemp, rm } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import type { FileFormat, MergeRequest, MergeResult, TableShape } from "../lake/merge/merger.js";
import { packageFile } from "../lake/package-file.js";
import { ensureTools } from "../dev/tools.js";
import type { MergeOrder } from "./merge-once.js";

type WriterFormat = FileFormat | "vortex-compact";

/** The targets are for two. */
const CORES = 2;

export interface Cost {
  seconds: number;
  cpuSeconds: number;
  /** Of the largest process. On Vortex, of the merge process and its Pythons together. */
  peakBytes: number;
}

export interface Bucket {
  name: string;
  folder: string;
  table: TableShape;
  inputs: string[];
  bytes: number;
  /** The most of LakeSoul's CPU time that its merge should take. */
  cpuTarget: number;
}

export type Merged = Cost & { output: string; bytes: number };

/** Calls a function of rival.py. */
export async function rival<Answer>(command: string, args: object = {}): Promise<Answer> {
  const { python } = await ensureTools();
  const { stdout } = await promisify(execFile)(python, [
    "-B",
    packageFile("bench/rival.py"),
    command,
    JSON.stringify(args),
  ]);
  return JSON.parse(stdout.trim().split("\n").at(-1)!) as Answer;
}

/** Removes the bucket's files, and all that was merged beside them, afterwards. */
export async function withBucket<T>(
  { name, scale, folder: parent, format }: { name: string; scale: number; folder: string; format?: WriterFormat },
  use: (bucket: Bucket) => Promise<T>,
): Promise<T> {
  const folder = await mkdtemp(join(parent, `${name}-`));
  try {
    return await use({ ...(await rival<Bucket>("make", { name, folder, scale, file_format: format })), name, folder });
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

export function lakesoulMerge({ name, inputs, folder }: Bucket, format?: WriterFormat): Promise<Merged> {
  return rival("merge", { name, files: inputs, folder, file_format: format });
}

export function lakesoulRead({ name }: Bucket, files: string[]): Promise<Cost> {
  return rival("read", { name, files });
}

export function rowsAgree({ name, inputs }: Bucket, output: string): Promise<boolean> {
  return rival("agree", { name, files: inputs, output });
}

/** The times of the last merge with its check, and of the check alone. Null where they cannot be measured. */
export type Checked = MergeResult & {
  jobSeconds: number;
  jobCpuSeconds: number | null;
  checkCpuSeconds: number | null;
};

type MergeConditions = Partial<Pick<MergeOrder, "storage" | "cores" | "warmsUp">>;

/** The cost includes the start of every process, and the check with the loading of its library. */
export async function dredgeMerge(
  { table, inputs, folder }: Bucket,
  format: FileFormat = "parquet",
  { storage = {}, cores = CORES, warmsUp }: MergeConditions = {},
): Promise<Merged & Checked> {
  const output = `${folder}/part-${randomUUID()}_0000.${format}`;
  const request: MergeRequest = { table, inputs, output, dropDeletes: true, olderColumns: [] };
  const command = [
    process.execPath,
    packageFile("dist/bench/merge-once.cjs"),
    JSON.stringify({ request, storage, cores, warmsUp }),
  ];
  return { ...(await rival<Cost & Checked>("measure", { command })), output };
}

/** As in a running service: the cost of a second merge in the same process. Its helpers still have to start. */
export async function secondMerge(bucket: Bucket, format: FileFormat, cores = CORES): Promise<Merged> {
  const merged = await dredgeMerge(bucket, format, { cores, warmsUp: true });
  await rm(merged.output);
  return { ...merged, seconds: merged.jobSeconds, cpuSeconds: merged.jobCpuSeconds ?? NaN };
}

/** Whatever else runs on the machine only ever adds to a cost. */
function cheaper<T extends Cost>(a: T, b: T): T {
  return { ...(b.cpuSeconds < a.cpuSeconds ? b : a), seconds: Math.min(a.seconds, b.seconds) };
}

/** The cheapest run of each. In turns, so that a busy spell of the machine falls on all. */
export async function inTurns<T extends Record<string, Cost>>(
  repeats: number,
  contestants: { [Name in keyof T]: () => Promise<T[Name]> },
): Promise<T> {
  const best: Record<string, Cost> = {};
  for (let turn = 0; turn < repeats; turn++) {
    for (const [name, run] of Object.entries<() => Promise<Cost>>(contestants)) {
      const cost = await run();
      best[name] = cheaper(best[name] ?? cost, cost);
    }
  }
  return best as T;
}

export async function cheapestOf<T extends Cost>(repeats: number, run: () => Promise<T>): Promise<T> {
  return (await inTurns(repeats, { run })).run;
}
