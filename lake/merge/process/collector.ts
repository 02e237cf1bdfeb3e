/** Sets V8's garbage collector up for merges. Call it once the program has loaded: launcher.ts says why. */
import { setFlagsFromString } from "node:v8";

export function tuneCollector(): void {
  // A merge's objects are few and short-lived, yet their space would grow to 32 MiB.
  setFlagsFromString("--semi-space-growth-factor=1");
  // With so small a heap, sharing the work out costs more than the work, and nobody waits on a pause.
  setFlagsFromString("--no-parallel-scavenge");
  setFlagsFromString("--no-incremental-marking");
}
