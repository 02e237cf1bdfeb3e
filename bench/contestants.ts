/** Makes the benchmark's tables, and runs LakeSoul and Dredge on them, each run in fresh processes. */
import { execFile } from "node:child_process";
import { randomUUID } from "node:crypto";
import { mkdtemp, rm } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import type { FileFormat, MergeRequest, TableShape } from "../lake/merge/merger.js";
import { packageFile } from "../util/package-file.js";
import { ensureTools } from "../dev/tools.js";
import type { MergeOrder, MergeReport } from "./merge-once.js";

type WriterFormat = FileFormat | "vortex-compact";

/** The targets are for two. */
export const CORES = 2;
/** A worker with a backlog, which has no core to spare. */
export const BUSY = { cores: 1 };

export interface Cost {
  seconds: number;
  cpuSeconds: number;
  /** Of Dredge: of the merge process, its helpers and its Pythons together. */
  peakBytes: number;
}

export interface Bucket {
  name: string;
  folder: string;
  table: TableShape;
  inputs: string[];
  sizes: number[];
  bytes: number;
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

/** Its times are those of the last merge with its check. */
export type Ours = Merged & Pick<MergeReport, "cold" | "method">;

/** By default as in a running service: the second merge of a process, with the full check and two idle cores. */
export async function dredgeMerge(
  { table, inputs, sizes, folder }: Bucket,
  format: FileFormat,
  conditions: Partial<Omit<MergeOrder, "request">> = {},
): Promise<Ours> {
  const output = `${folder}/part-${randomUUID()}_0000.${format}`;
  const request: MergeRequest = { table, inputs, sizes, output, dropDeletes: true, olderColumns: [] };
  const order: MergeOrder = { request, storage: {}, cores: CORES, warmsUp: true, depth: "full", ...conditions };
  const command = [process.execPath, packageFile("dist/bench/merge-once.cjs"), JSON.stringify(order)];
  const { last, ...report } = await rival<MergeReport & Pick<Cost, "peakBytes">>("measure", { command });
  return { ...report, seconds: last.seconds, cpuSeconds: last.cpuSeconds ?? NaN, output };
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
