/** Encodes slots as a page's values. */
import type { Workspace } from "../../heap/workspace.js";
import { Encoding, Physical, usesDictionary } from "../format/types.js";
import type { LeafLayout } from "../layout.js";

/** By Spark 3.3.1's vectorized reader, which knows the fewest. The page's version makes no difference to it. */
export function isReadByEveryClient(physical: number, encoding: number): boolean {
  if (encoding === Encoding.DELTA_BINARY_PACKED) return physical === Physical.INT32 || physical === Physical.INT64;
  if (encoding === Encoding.DELTA_BYTE_ARRAY) return physical === Physical.BYTE_ARRAY;
  if (encoding === Encoding.RLE) return physical === Physical.BOOLEAN;
  return encoding === Encoding.PLAIN || usesDictionary(encoding);
}

/** A way of writing values that needs no dictionary. */
export interface Method {
  encoding: number;
  /** DELTA_BYTE_ARRAY without this is DELTA_LENGTH_BYTE_ARRAY and 5 bytes for each 128 values, and Spark 3.3 reads it. */
  sharesPrefixes?: boolean;
}

export const PLAIN: Method = { encoding: Encoding.PLAIN };

/** PLAIN comes first. */
export function methodsFor({ physical, takesAnyEncoding }: LeafLayout): Method[] {
  if (isReadByEveryClient(physical, Encoding.DELTA_BINARY_PACKED))
    return [PLAIN, { encoding: Encoding.DELTA_BINARY_PACKED }];
  if (physical !== Physical.BYTE_ARRAY) return [PLAIN];
  return [
    PLAIN,
    { encoding: takesAnyEncoding ? Encoding.DELTA_LENGTH_BYTE_ARRAY : Encoding.DELTA_BYTE_ARRAY },
    { encoding: Encoding.DELTA_BYTE_ARRAY, sharesPrefixes: true },
  ];
}

/** Room for any encoding of these slots: a delta block has up to 14 bytes of header, and is padded to 32 values. */
export function roomFor({ kernel }: Workspace, layout: LeafLayout, slots: number, count: number): number {
  return 1024 + 9 * count + (layout.isSpan ? kernel.totalLength(slots, count) : 0);
}

export interface Encoded {
  end: number;
  /** How many of the last bytes are strings with nothing between them. */
  textBytes?: number;
}

export function writeValues(
  space: Workspace,
  { physical, slot, isSpan }: LeafLayout,
  { encoding, sharesPrefixes }: Method,
  slots: number,
  count: number,
  to: number,
): Encoded {
  const { kernel, heap } = space;
  if (encoding === Encoding.DELTA_BINARY_PACKED) return { end: kernel.writeDelta(slots, count, slot, to) };
  if (encoding === Encoding.PLAIN) {
    if (isSpan) return { end: kernel.writeSpans(slots, count, physical === Physical.BYTE_ARRAY, to) };
    if (physical === Physical.BOOLEAN) return { end: kernel.writeBooleans(slots, count, to) };
    heap.u8.copyWithin(to, slots, slots + count * slot);
    return { end: to + count * slot };
  }
  const numbers = space.indices.reserve(4 * count);
  let spans = slots;
  if (sharesPrefixes) {
    spans = space.spans.reserve(8 * count);
    kernel.splitPrefixes(slots, count, numbers, spans);
  } else {
    heap.u8.fill(0, numbers, numbers + 4 * count);
  }
  if (encoding === Encoding.DELTA_BYTE_ARRAY) to = kernel.writeDelta(numbers, count, 4, to);
  kernel.spansToLengths(spans, count, numbers);
  const text = kernel.writeDelta(numbers, count, 4, to);
  const end = kernel.writeSpans(spans, count, false, text);
  return { end, textBytes: end - text };
}

/** With `wholeBytes`, no index straddles a byte, which lets zstd find repeats and skew among them. */
export function writeIndices(
  space: Workspace,
  indices: number,
  count: number,
  entries: number,
  wholeBytes: boolean,
  to: number,
): Encoded {
  const needed = Math.max(1, 32 - Math.clz32(Math.max(entries - 1, 0)));
  const width = wholeBytes ? [1, 2, 4, 8, 16, 24].find((bits) => bits >= needed)! : needed;
  space.heap.u8[to] = width;
  return { end: space.kernel.writeIndices(indices, count, width, to + 1) };
}
