/** How much memory a merge process holds. */

/** What its Vortex converter and the check's Vortex reader last reported, if it has them. */
export const helperMemory = { bytes: 0, readerBytes: 0 };

export function heldMemory(): number {
  return process.memoryUsage.rss() + helperMemory.bytes + helperMemory.readerBytes;
}

/** A process seldom gives memory back, and its next job is admitted for no more than the usual amount. */
export function isBloated(usual: number): boolean {
  return process.memoryUsage.rss() > usual;
}
