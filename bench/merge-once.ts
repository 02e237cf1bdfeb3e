/** One merge and its check through the built pool, in a process of its own so that its whole tree can be measured. */
import { readdirSync, readFileSync, rmSync, writeSync } from "node:fs";
import type { CheckOrder } from "../lake/check/checker.js";
import type { MergeRequest } from "../lake/merge/merger.js";
import { createMerger } from "../lake/merge/pool.js";
import type { StorageSettings } from "../lake/storage/store.js";

export interface MergeOrder {
  request: MergeRequest;
  storage: StorageSettings;
  cores: number;
  /** Merges twice, so that the second finds the process as a running service would. */
  warmsUp?: boolean;
  depth?: CheckOrder["depth"];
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

async function main({ request, storage, cores, warmsUp, depth = "sample" }: MergeOrder): Promise<void> {
  const merger = createMerger({ storage, slots: cores, memoryBudget: 2 ** 31 });
  try {
    if (warmsUp) {
      const first = { ...request, output: request.output.replace(/[^/]*$/, "first-$&") };
      await merger.check({ request: first, result: await merger.merge(first), depth });
      rmSync(first.output, { force: true });
    }
    const atStart = warmsUp ? cpuSeconds() : 0;
    const startedAt = Date.now();
    const result = await merger.merge(request);
    const merged = cpuSeconds();
    await merger.check({ request, result, depth });
    const jobSeconds = (Date.now() - startedAt) / 1000;
    const checked = cpuSeconds();
    const costs = { jobSeconds, jobCpuSeconds: checked - atStart, checkCpuSeconds: checked - merged };
    writeSync(1, JSON.stringify({ ...result, ...costs }));
  } finally {
    await merger.close();
  }
}

void main(JSON.parse(process.argv[2]!) as MergeOrder);
