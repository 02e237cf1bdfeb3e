/** One merge and its check through the built pool, in a process of its own so that its whole tree can be measured. */
import { readdirSync, readFileSync, rmSync, writeSync } from "node:fs";
import type { Checked, CheckOrder } from "../lake/check/checker.js";
import type { MergeRequest, MergeResult } from "../lake/merge/merger.js";
import { createMerger } from "../lake/merge/process-pool.js";
import type { StorageSettings } from "../lake/storage/store.js";

export interface MergeOrder {
  request: MergeRequest;
  storage: StorageSettings;
  cores: number;
  /** Merges twice, so that the second finds the process as a running service would. */
  warmsUp?: boolean;
  depth: CheckOrder["depth"];
}

export interface Times {
  seconds: number;
  /** Null in JSON where it cannot be measured. */
  cpuSeconds: number;
}

export interface MergeReport extends Pick<MergeResult, "bytes">, Checked {
  /** From this program's start to the end of its first check. */
  cold: Times;
  /** The last merge with its check. */
  last: Times;
}

const TICKS_A_SECOND = 100;

function processes(): { pid: number; parent: number; ticks: number }[] {
  return readdirSync("/proc")
    .filter((name) => /^\d+$/.test(name))
    .flatMap((pid) => {
      try {
        const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ").at(-1)!.split(" ", 15).map(Number);
        return { pid: Number(pid), parent: fields[1]!, ticks: fields.slice(11).reduce((sum, each) => sum + each) };
      } catch {
        return [];
      }
    });
}

/** The CPU time, so far, of this process and all that it started. NaN but on Linux. */
function cpuSeconds(): number {
  if (process.platform !== "linux") return NaN;
  const all = processes();
  const ticksOf = ({ pid, ticks }: (typeof all)[number]): number =>
    all.reduce((sum, other) => sum + (other.parent === pid ? ticksOf(other) : 0), ticks);
  return ticksOf(all.find(({ pid }) => pid === process.pid)!) / TICKS_A_SECOND;
}

async function main({ request: asked, storage, cores, warmsUp, depth }: MergeOrder): Promise<void> {
  const merger = createMerger({ storage, slots: cores, memoryBudget: 2 ** 31 });
  const now = (): Times => ({ seconds: process.uptime(), cpuSeconds: cpuSeconds() });
  const mergeInto = async (output: string): Promise<Omit<MergeReport, "cold" | "last">> => {
    const request = { ...asked, output, preparesCheck: depth === "full" };
    const result = await merger.merge(request);
    return { bytes: result.bytes, ...(await merger.check({ request, result, depth })) };
  };
  try {
    let merged = await mergeInto(asked.output);
    const cold = now();
    let last = cold;
    if (warmsUp) {
      rmSync(asked.output);
      const start = now();
      merged = await mergeInto(asked.output);
      const end = now();
      last = { seconds: end.seconds - start.seconds, cpuSeconds: end.cpuSeconds - start.cpuSeconds };
    }
    writeSync(1, JSON.stringify({ ...merged, cold, last } satisfies MergeReport));
  } finally {
    await merger.close();
  }
}

void main(JSON.parse(process.argv[2]!) as MergeOrder);
