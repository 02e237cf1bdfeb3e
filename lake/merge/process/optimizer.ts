/**
 * A merge's JavaScript runs once a page, not once a row, and only a process that merges for many seconds earns back
 * what V8 spends on optimizing it. Without this flag, the benchmark's `wide` and `many-files` shapes at half scale take
 * 23% and 13% more CPU time. test/lake/merge/optimizer.test.ts fails if Node stops obeying it.
 */
import { setFlagsFromString } from "node:v8";

const WORTH_IT_AFTER_MS = 6000;

let workedMs = 0;

export async function withoutOptimizer<T>(work: () => Promise<T>): Promise<T> {
  if (workedMs >= WORTH_IT_AFTER_MS) return work();
  const start = performance.now();
  const timer = setTimeout(resumeOptimizer, WORTH_IT_AFTER_MS - workedMs);
  setFlagsFromString("--no-opt");
  try {
    return await work();
  } finally {
    workedMs += performance.now() - start;
    clearTimeout(timer);
    resumeOptimizer();
  }
}

/** For work that does loop over rows in JavaScript. */
export function resumeOptimizer(): void {
  setFlagsFromString("--opt");
}
