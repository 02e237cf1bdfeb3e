/** Whether files are on the store as their commits record them. */
import type { Store } from "../../../lake/storage/store.js";
import { inParallel } from "../../../util/concurrency.js";
import type { FileOp } from "../catalog/files.js";

const LOOKUPS_AT_ONCE = 16;

/** One finding for each that is missing or has another size. A size of 0 is one that the writer did not record. */
export async function findFaultyFiles(store: Store, files: Pick<FileOp, "path" | "size">[]): Promise<string[]> {
  const findings = await inParallel(files, LOOKUPS_AT_ONCE, async ({ path, size: recorded }) => {
    const size = await store.size(path);
    if (size === undefined) return `The file ${path} is missing.`;
    return recorded && size !== recorded ? `The file ${path} has ${size} bytes, but its commit says ${recorded}.` : [];
  });
  return findings.flat();
}
