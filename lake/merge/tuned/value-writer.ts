/** Encodes slots as a page's values. */
import { Encoding, Physical } from "../parquet/format.js";
import type { Layout } from "./layout.js";
import type { Workspace } from "./workspace.js";

/** The encodings that need no dictionary, PLAIN first. All are read by LakeSoul's native reader and by Spark 3.3. */
export function encodingsFor({ physical }: Layout): number[] {
  if (physical === Physical.INT32 || physical === Physical.INT64) return [Encoding.PLAIN, Encoding.DELTA_BINARY_PACKED];
  if (physical !== Physical.BYTE_ARRAY) return [Encoding.PLAIN];
  return [Encoding.PLAIN, Encoding.DELTA_LENGTH_BYTE_ARRAY, Encoding.DELTA_BYTE_ARRAY];
}

/** Room for any encoding of these slots: a delta block has up to 14 bytes of header, and is padded to 32 values. */
export function roomFor({ kernel }: Workspace, layout: Layout, slots: number, count: number): number {
  return 1024 + 9 * count + (layout.isSpan ? kernel.totalLength(slots, count) : 0);
}

export interface Encoded {
  end: number;
  /** How many of the last bytes are strings with nothing between them. */
  textBytes?: number;
}

export function writeValues(
  space: Workspace,
  { physical, slot, isSpan }: Layout,
  encoding: number,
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
  if (encoding === Encoding.DELTA_BYTE_ARRAY) {
    spans = space.spans.reserve(8 * count);
    kernel.splitPrefixes(slots, count, numbers, spans);
    to = kernel.writeDelta(numbers, count, 4, to);
  }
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
