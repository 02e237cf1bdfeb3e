import { LEASE, renewLease } from "../catalog/outputs.js";
import type { Parts } from "../../dependencies.js";

/** Keeps a running plan's outputs and its staged commit from being taken for leftovers. */
export async function withLease<T>({ pool }: Parts, commitId: string, work: () => Promise<T>): Promise<T> {
  // A renewal that fails costs at worst the merge: the commit checks that every output is still its own.
  const timer = setInterval(() => void renewLease(pool, commitId).catch(() => undefined), LEASE / 6);
  try {
    return await work();
  } finally {
    clearInterval(timer);
  }
}
