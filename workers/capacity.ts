/** How many merges this machine can run at once. */
import { readFileSync, statfsSync } from "node:fs";
import { availableParallelism, totalmem } from "node:os";
import { CHECKED_MERGE_MEMORY, MERGE_MEMORY } from "../lake/merge/limits.js";
import { scratchParent } from "../lake/merge/process/scratch.js";
import type { Settings } from "../policy/setting-table.js";
import { formatSize } from "../util/units.js";

export interface Machine {
  cores: number;
  memory: number;
  /** The free bytes under `TMPDIR`, if that can be told. */
  scratch?: number;
}

export interface Capacity {
  slots: number;
  memoryBudget: number;
  scratchBudget?: number;
  warning?: string;
}

/** The worker's own process, with Temporal's core and a full cache of workflows. */
const OWN_MEMORY = 512 * 2 ** 20;
/** Merges are admitted by an estimate, so leave room for it to be low. */
const BUDGET_SHARE = 0.75;
const TMPFS = 0x01021994;

function containerCores(): number {
  try {
    const [quota = NaN, period = NaN] = readFileSync("/sys/fs/cgroup/cpu.max", "utf8").split(" ").map(Number);
    return Math.ceil(quota / period) || Infinity;
  } catch {
    return Infinity;
  }
}

function freeScratch(memory: number): number | undefined {
  try {
    const { bavail, bsize, type } = statfsSync(scratchParent());
    // Files on a tmpfs take memory, so they get only what the budget leaves.
    return Math.min(bavail * bsize, type === TMPFS ? (1 - BUDGET_SHARE) * memory : Infinity);
  } catch {
    return undefined;
  }
}

export function thisMachine(): Machine {
  const memory = Math.min(totalmem(), process.constrainedMemory() || Infinity);
  return { cores: Math.min(availableParallelism(), containerCores()), memory, scratch: freeScratch(memory) };
}

export function capacityOf({ slots: most, memory, verify }: Settings, machine: Machine): Capacity {
  const slotMemory = verify === "full" ? CHECKED_MERGE_MEMORY : MERGE_MEMORY;
  const memoryBudget = Math.floor(memory ?? Math.max(0, machine.memory - OWN_MEMORY) * BUDGET_SHARE);
  const wanted = Math.min(most, machine.cores);
  const slots = Math.max(1, Math.min(wanted, Math.floor(memoryBudget / slotMemory)));
  const needed = wanted * slotMemory;
  const fix = memory
    ? `Raise --memory to ${formatSize(needed)}`
    : `Give the worker ${formatSize(needed / BUDGET_SHARE + OWN_MEMORY)}`;
  const warning =
    memoryBudget < needed
      ? `Memory is too small for ${wanted} merge slots: a budget of ${formatSize(memoryBudget)} runs ${slots} at once. ${fix}, or lower --threadpool.size.`
      : memoryBudget > machine.memory
        ? `--memory ${formatSize(memoryBudget)} is more than the ${formatSize(machine.memory)} that this worker has. Lower it.`
        : undefined;
  const scratchBudget = machine.scratch && Math.floor(machine.scratch * BUDGET_SHARE);
  return { slots, memoryBudget, scratchBudget, warning };
}
