/** Over LakeSoul's native engine, in the same run. Each shape's CPU target is in shapes.py. */
import { MiB } from "../lake/merge/limits.js";
import type { Bucket, Cost, Merged } from "./contestants.js";

export const TARGETS = {
  medianCpu: 0.55,
  vortexCpu: 0.9,
  /** Where zstd alone takes more than `share` of LakeSoul's CPU time, the target is `times` that. */
  floor: { share: 0.6, times: 1.3 },
  wall: { ratio: 0.7, fromBytes: 100e6 },
  size: 1.05,
  reading: 1.05,
  bytesACore: 256 * MiB,
};

export interface Match {
  bucket: Bucket;
  ours: Merged;
  theirs: Merged;
  /** LakeSoul's reading of each output. */
  reads: { ours: Cost; theirs: Cost };
}

export function ratiosOf({ ours, theirs, reads }: Match): Record<"cpu" | "wall" | "size" | "reading", number> {
  return {
    cpu: ours.cpuSeconds / theirs.cpuSeconds,
    wall: ours.seconds / theirs.seconds,
    size: ours.bytes / theirs.bytes,
    reading: reads.ours.cpuSeconds / reads.theirs.cpuSeconds,
  };
}

/** What holds for every format. */
export function checksOf(match: Match, cpuTarget: number): Record<string, boolean> {
  const { cpu, wall, size, reading } = ratiosOf(match);
  return {
    [`CPU ${cpuTarget.toFixed(2)}`]: cpu <= cpuTarget,
    [`wall ${TARGETS.wall.ratio}`]: match.bucket.bytes < TARGETS.wall.fromBytes || wall <= TARGETS.wall.ratio,
    [`size ${TARGETS.size}`]: size <= TARGETS.size,
    [`reading ${TARGETS.reading}`]: reading <= TARGETS.reading,
  };
}
