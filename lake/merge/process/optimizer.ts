/**
 * A merge's JavaScript runs once a page, not once a row, and V8 throws much of its optimized code away after each job.
 * So only a job of many seconds earns back what optimizing costs. In a running service, the shape `update` takes 12% more
 * CPU without this on an idle worker, whose helper processes are new for each merge.
 * test/lake/merge/optimizer.test.ts fails if Node stops obeying the flag.
 */
import { setFlagsFromString } from "node:v8";

const WORTH_IT_AFTER_MS = 6000;

let isOptimizing = true;

function optimize(isWanted: boolean): void {
  if (isWanted !== isOptimizing) setFlagsFromString(isWanted ? "--opt" : "--no-opt");
  isOptimizing = isWanted;
}

export async function withoutOptimizer<T>(work: () => Promise<T>): Promise<T> {
  const timer = setTimeout(resumeOptimizer, WORTH_IT_AFTER_MS);
  optimize(false);
  try {
    return await work();
  } finally {
    clearTimeout(timer);
    resumeOptimizer();
  }
}

/** For the rest of a job that does loop over rows in JavaScript. */
export function resumeOptimizer(): void {
  optimize(true);
}

/** For one such loop, in a job that otherwise has none. */
export function optimized(loop: () => void): void {
  const before = isOptimizing;
  optimize(true);
  try {
    loop();
  } finally {
    optimize(before);
  }
}
