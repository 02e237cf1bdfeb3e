/** The bounds of a page's values. They are always worked out from the values, never taken from an input. */
import type { Workspace } from "../../heap/workspace.js";
import type { Bounds } from "../format/footer-writer.js";
import { Physical } from "../format/types.js";
import type { LeafLayout, Order } from "../layout.js";

/** As in LakeSoul's writer. */
const LONGEST_BOUND = 64;
/** A bound that cannot be shortened stands in the footer up to this size. Past it, the values go without bounds. */
const LONGEST_WHOLE_BOUND = 4096;

/** Of one or more slots. Undefined when they have no order: a reader that prunes by bounds would lose a NaN. */
export function boundsOf(space: Workspace, layout: LeafLayout, slots: number, count: number): Bounds | undefined {
  const { kernel, heap, results } = space;
  const { order, slot } = layout;
  const copy = (address: number, length: number): Buffer => Buffer.from(heap.u8.subarray(address, address + length));
  if (order === "half") return undefined;
  if (layout.isSorted && count > 2) {
    const ends = results + 16;
    heap.u8.copyWithin(ends, slots, slots + slot);
    heap.u8.copyWithin(ends + slot, slots + (count - 1) * slot, slots + count * slot);
    return boundsOf(space, layout, ends, 2);
  }
  if (layout.isSpan) {
    kernel.spanBounds(slots, count, order === "bigEndian", results);
    const [min, minLength, max, maxLength] = heap.i32.subarray(results >> 2, (results >> 2) + 4);
    if (layout.physical === Physical.BYTE_ARRAY) {
      return shortened(heap.view(min!, minLength!), heap.view(max!, maxLength!), order === "text");
    }
    return maxLength! > LONGEST_WHOLE_BOUND ? undefined : exact(copy(min!, minLength!), copy(max!, maxLength!));
  }
  if (order === "float") kernel.floatBounds(slots, count, slot, results);
  else kernel.integerBounds(slots, count, slot, order === "signed", results);
  const width = layout.physical === Physical.BOOLEAN ? 1 : slot;
  const min = copy(results, width);
  const max = copy(results + 8, width);
  if (order !== "float") return exact(min, max);
  const least = numberOf(min, order);
  const most = numberOf(max, order);
  if (Number.isNaN(least) || Number.isNaN(most)) return undefined;
  // The format wants both zeros inside the bounds.
  if (least === 0) min[width - 1] = 0x80;
  if (most === 0) max[width - 1] = 0;
  return exact(min, max);
}

export function unite(order: Order, a: Bounds | undefined, b: Bounds | undefined): Bounds | undefined {
  if (!a || !b) return a ?? b;
  const { min, minIsExact } = isBefore(order, b.min, a.min) ? b : a;
  const { max, maxIsExact } = isBefore(order, a.max, b.max) ? b : a;
  return { min, minIsExact, max, maxIsExact };
}

function exact(min: Buffer, max: Buffer): Bounds {
  return { min, max, minIsExact: true, maxIsExact: true };
}

/** Text is cut between characters, and stays valid UTF-8. */
function shortened(least: Buffer, most: Buffer, isText: boolean): Bounds | undefined {
  const splitsCharacter = (bytes: Buffer, at: number): boolean => isText && (bytes[at]! & 0xc0) === 0x80;
  let minLength = Math.min(least.length, LONGEST_BOUND);
  while (minLength > 0 && splitsCharacter(least, minLength)) minLength--;
  const bounds = exact(Buffer.from(least.subarray(0, minLength)), most);
  bounds.minIsExact = minLength === least.length;
  for (let length = most.length > LONGEST_BOUND ? LONGEST_BOUND : 0; length > 0; length--) {
    const last = most[length - 1]!;
    if (splitsCharacter(most, length) || last === 0xff || (isText && (last === 0x7f || last === 0xbf))) continue;
    return { ...bounds, max: Buffer.from([...most.subarray(0, length - 1), last + 1]), maxIsExact: false };
  }
  return most.length > LONGEST_WHOLE_BOUND ? undefined : { ...bounds, max: Buffer.from(most) };
}

function isBefore(order: Order, a: Uint8Array, b: Uint8Array): boolean {
  if (order === "bigEndian" && (a[0]! ^ b[0]!) & 0x80) return a[0]! > b[0]!;
  if (order === "bigEndian" || order === "bytes" || order === "text") return Buffer.compare(a, b) < 0;
  return numberOf(a, order) < numberOf(b, order);
}

function numberOf(bytes: Uint8Array, order: Order): number | bigint {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  if (bytes.length === 1) return bytes[0]!;
  const isWide = bytes.length === 8;
  if (order === "float") return isWide ? view.getFloat64(0, true) : view.getFloat32(0, true);
  if (order === "signed") return isWide ? view.getBigInt64(0, true) : view.getInt32(0, true);
  return isWide ? view.getBigUint64(0, true) : view.getUint32(0, true);
}
