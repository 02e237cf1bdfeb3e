import { Refusal } from "../../policy/refusal.js";

/** Where a read's bytes go. The range is checked first, since a corrupt footer can ask for any amount of memory. */
export function bufferForRange(
  path: string,
  size: number,
  offset: number,
  length: number,
  into?: Uint8Array,
): Uint8Array {
  if (![offset, length].every((n) => Number.isSafeInteger(n) && n >= 0) || offset + length > size) {
    throw new Refusal(
      `Cannot read ${length} bytes at ${offset} of ${path}, which has ${size}: the file is truncated or corrupt.`,
    );
  }
  if (!into) return new Uint8Array(length);
  if (into.length < length) throw new RangeError(`${length} bytes do not fit a buffer of ${into.length}.`);
  return into.subarray(0, length);
}
