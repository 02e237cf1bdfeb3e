/**
 * The tuned path's JavaScript runs once a page, not once a row. Optimizing it takes V8 about half a CPU second, which
 * only a process that merges for many seconds earns back.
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
