import { setFlagsFromString } from "node:v8";

const WORTH_IT_AFTER_MS = 10_000;

let workedMs = 0;

/**
 * This path's JavaScript runs once a page, not once a row. Optimizing it takes V8 about half a CPU second, which
 * only a process that merges for many seconds earns back. Returns the function that ends the pause.
 */
export function pauseOptimizer(): () => void {
  if (workedMs >= WORTH_IT_AFTER_MS) return () => {};
  const start = performance.now();
  const resume = (): void => setFlagsFromString("--opt");
  setFlagsFromString("--no-opt");
  const timer = setTimeout(resume, WORTH_IT_AFTER_MS - workedMs);
  return () => {
    workedMs += performance.now() - start;
    clearTimeout(timer);
    resume();
  };
}
