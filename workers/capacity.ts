/** How many merges this machine can run at once. */
import { readFileSync } from "node:fs";
import { availableParallelism, totalmem } from "node:os";
import { MERGE_MEMORY } from "../lake/merge/limits.js";
import { formatSize } from "../policy/quantities.js";
import type { Settings } from "../policy/setting-table.js";

export interface Machine {
  cores: number;
  memory: number;
}

export interface Capacity {
  slots: number;
  memoryBudget: number;
  warning?: string;
}

/** The worker's own process, with Temporal's core and a full cache of workflows. */
const OWN_MEMORY = 512 * 2 ** 20;
/** Merges are admitted by an estimate, so leave room for it to be low. */
const BUDGET_SHARE = 0.75;

function containerCores(): number {
  try {
    const [quota = NaN, period = NaN] = readFileSync("/sys/fs/cgroup/cpu.max", "utf8").split(" ").map(Number);
    return Math.ceil(quota / period) || Infinity;
  } catch {
    return Infinity;
  }
}

export function thisMachine(): Machine {
  return {
    cores: Math.min(availableParallelism(), containerCores()),
    memory: Math.min(totalmem(), process.constrainedMemory() || Infinity),
  };
}

export function capacityOf({ slots: most, memory }: Settings, machine: Machine): Capacity {
  const memoryBudget = Math.floor(memory ?? Math.max(0, machine.memory - OWN_MEMORY) * BUDGET_SHARE);
  const wanted = Math.min(most, machine.cores);
  const slots = Math.max(1, Math.min(wanted, Math.floor(memoryBudget / MERGE_MEMORY)));
  const needed = wanted * MERGE_MEMORY;
  const mend = memory
    ? `Raise --memory to ${formatSize(needed)}`
    : `Give the worker ${formatSize(needed / BUDGET_SHARE + OWN_MEMORY)}`;
  const warning =
    memoryBudget < needed
      ? `Memory is too small for ${wanted} merge slots: a budget of ${formatSize(memoryBudget)} runs ${slots} at once. ${mend}, or lower --threadpool.size.`
      : memoryBudget > machine.memory
        ? `--memory ${formatSize(memoryBudget)} is more than the ${formatSize(machine.memory)} that this worker has. Lower it.`
        : undefined;
  return { slots, memoryBudget, warning };
}
