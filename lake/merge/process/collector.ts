/**
 * Sets V8's garbage collector up for merges. In a running service, the shapes `numbers` and `wide` take 10 to 13% more
 * CPU without this. Call it once the program has loaded: V8 refuses Node's precompiled modules once any flag is unusual.
 */
import { setFlagsFromString } from "node:v8";

export function tuneCollector(): void {
  // A merge's objects are few and short-lived, yet their space would grow to 32 MiB.
  setFlagsFromString("--semi-space-growth-factor=1");
  // With so small a heap, sharing the work out costs more than the work, and nobody waits on a pause.
  setFlagsFromString("--no-parallel-scavenge");
  setFlagsFromString("--no-incremental-marking");
}
