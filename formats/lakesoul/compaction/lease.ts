import type { Dependencies } from "../../dependencies.js";
import { LEASE, renewLease } from "../catalog/outputs.js";

/** Keeps a running plan's outputs and its staged commit from being taken for leftovers. */
export async function withLease<T>({ postgres }: Dependencies, commitId: string, work: () => Promise<T>): Promise<T> {
  // A renewal that fails costs at worst the merge: the commit checks that every output is still its own.
  const timer = setInterval(() => void renewLease(postgres, commitId).catch(() => undefined), LEASE / 6);
  try {
    return await work();
  } finally {
    clearInterval(timer);
  }
}
