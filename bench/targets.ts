/** For a running service, over LakeSoul's native engine in the same run. That engine checks nothing. */
import { MiB } from "../lake/merge/limits.js";
import type { Cost, Merged } from "./contestants.js";

export const TARGETS = {
  /** CPU time on a busy worker, with the full check and with a sample. */
  cpu: { median: 1.15, shape: 1.5, vortex: 1.6 },
  sampledCpu: { median: 0.55, shape: 0.75 },
  /** With the full check, on two idle cores. */
  medianWall: 0.9,
  /** A small merge with the full check, over one with a sample. */
  small: 1.3,
  size: 1.05,
  reading: 1.05,
  bytesACore: 512 * MiB,
};

export interface Match {
  ours: Merged;
  theirs: Merged;
  /** LakeSoul's reading of each output. */
  reads: { ours: Cost; theirs: Cost };
}

export function outputRatiosOf({ ours, theirs, reads }: Match): Record<"size" | "reading", number> {
  return { size: ours.bytes / theirs.bytes, reading: reads.ours.cpuSeconds / reads.theirs.cpuSeconds };
}

/** What holds for every format. */
export function checksOf(match: Match, bytesACore: number): Record<string, boolean> {
  const { size, reading } = outputRatiosOf(match);
  return {
    [`size ${TARGETS.size}`]: size <= TARGETS.size,
    [`reading ${TARGETS.reading}`]: reading <= TARGETS.reading,
    ...memoryCheckOf(bytesACore),
  };
}

export function memoryCheckOf(bytesACore: number): Record<string, boolean> {
  return { [`${TARGETS.bytesACore / MiB} MiB a core`]: bytesACore <= TARGETS.bytesACore };
}
