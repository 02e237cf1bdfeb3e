// Parquet's mixture of repeated and bit-packed runs, which holds null flags and dictionary indices.
//
// A reader's state is four 32-bit words, all 0 at first. None is an address, so a page may move between two calls.
import { afterVarint, readVarint, writeVarint } from "./bytes";

const NEXT_RUN = 0;
const LEFT = 4;
const IS_PACKED = 8;
const VALUE_OR_BIT = 12;

/** False when the bytes hold no further value. */
function enterRun(state: usize, start: usize, end: usize, width: u32): bool {
  while (load<u32>(state, LEFT) == 0) {
    const header = readVarint(start + load<u32>(state, NEXT_RUN), end);
    const at = afterVarint;
    if (at > end || header > 0xffffffff) return false;
    let count = header >> 1;
    let bytes = <u64>((width + 7) >> 3);
    if (header & 1) {
      // Some writers leave out the padding of the last run.
      bytes = min(count * width, <u64>(end - at));
      count = min(width ? (bytes << 3) / width : count << 3, 0x7fffffff);
      store<u32>(state, (at - start) << 3, VALUE_OR_BIT);
    } else {
      if (bytes > <u64>(end - at)) return false;
      store<u32>(state, <u32>((<u64>load<u32>(at)) & (((<u64>1) << (bytes << 3)) - 1)), VALUE_OR_BIT);
    }
    store<u32>(state, (<u32>header) & 1, IS_PACKED);
    store<u32>(state, <u32>count, LEFT);
    store<u32>(state, at + <usize>bytes - start, NEXT_RUN);
  }
  return true;
}

/** Reads values of `width` bits into 32 bits each. */
export function readIndices(state: usize, start: usize, end: usize, width: u32, count: u32, to: usize): bool {
  const mask = ((<u64>1) << width) - 1;
  while (count) {
    if (!enterRun(state, start, end, width)) return false;
    const taken = min(count, load<u32>(state, LEFT));
    const stop = to + (taken << 2);
    let bit = load<u32>(state, VALUE_OR_BIT);
    if (load<u32>(state, IS_PACKED)) {
      for (; to < stop; to += 4) {
        store<u32>(to, <u32>((load<u64>(start + (bit >> 3)) >> (bit & 7)) & mask));
        bit += width;
      }
      store<u32>(state, bit, VALUE_OR_BIT);
    } else {
      for (const four = i32x4.splat(bit); to < stop; to += 16) v128.store(to, four);
    }
    to = stop;
    count -= taken;
    store<u32>(state, load<u32>(state, LEFT) - taken, LEFT);
  }
  return true;
}

/** Reads one-bit levels into a byte each. Returns how many are 1, or -1. */
export function readLevels(state: usize, start: usize, end: usize, count: u32, to: usize): i32 {
  const spreadBytes = i8x16(0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1);
  const bitOfLane = i8x16(1, 2, 4, 8, 16, 32, 64, -128, 1, 2, 4, 8, 16, 32, 64, -128);
  let ones: u32 = 0;
  while (count) {
    if (!inline.always(enterRun(state, start, end, 1))) return -1;
    const taken = min(count, load<u32>(state, LEFT));
    const value = load<u32>(state, VALUE_OR_BIT);
    if (load<u32>(state, IS_PACKED)) {
      for (let done: u32 = 0; done < taken; done += 16) {
        const bit = value + done;
        const bits = (load<u32>(start + (bit >> 3)) >> (bit & 7)) & ((1 << min<u32>(16, taken - done)) - 1);
        const lanes = v128.and(i8x16.swizzle(i16x8.splat(<i16>bits), spreadBytes), bitOfLane);
        v128.store(to + done, i8x16.min_u(lanes, i8x16.splat(1)));
        ones += popcnt(bits);
      }
      store<u32>(state, value + taken, VALUE_OR_BIT);
    } else {
      if (value > 1) return -1;
      for (let done: u32 = 0; done < taken; done += 16) v128.store(to + done, i8x16.splat(<i8>value));
      ones += value * taken;
    }
    to += taken;
    count -= taken;
    store<u32>(state, load<u32>(state, LEFT) - taken, LEFT);
  }
  return ones;
}

/** Writes bytes that are 0 or 1, of which `ones` are 1, as one run. Returns the end. */
export function writeBits(from: usize, count: u32, ones: u32, to: usize): usize {
  if (ones == 0 || ones == count) {
    to = writeVarint(to, count << 1);
    store<u8>(to, ones ? 1 : 0);
    return to + 1;
  }
  const bytes = (count + 7) >> 3;
  to = writeVarint(to, (bytes << 1) | 1);
  for (let at: u32 = 0; at < count; at += 16) {
    const bits = i8x16.bitmask(i8x16.shl(v128.load(from + at), 7));
    store<u16>(to + (at >> 3), bits & ((1 << min<u32>(16, count - at)) - 1));
  }
  return to + bytes;
}

function writePacked(from: usize, count: u32, width: u32, to: usize): usize {
  if (count == 0) return to;
  const groups = (count + 7) >> 3;
  to = writeVarint(to, (groups << 1) | 1);
  const end = to + groups * width;
  let pending: u64 = 0;
  let bits: u32 = 0;
  // Two at a time: an index has at most 24 bits.
  for (const stop = from + ((count & ~1) << 2); from < stop; from += 8) {
    pending |= ((<u64>load<u32>(from)) | ((<u64>load<u32>(from, 4)) << width)) << bits;
    bits += width << 1;
    store<u64>(to, pending);
    to += bits >> 3;
    pending >>= bits & ~7;
    bits &= 7;
  }
  store<u64>(to, count & 1 ? pending | ((<u64>load<u32>(from)) << bits) : pending);
  v128.store(to + 8, i8x16.splat(0));
  return end;
}

/** A shorter repeat is left to zstd. */
const SHORTEST_REPEAT: u32 = 24;

export function writeIndices(from: usize, count: u32, width: u32, to: usize): usize {
  let written: u32 = 0;
  let at: u32 = 0;
  while (at + SHORTEST_REPEAT <= count) {
    const value = load<u32>(from + (at << 2));
    const four = i32x4.splat(value);
    let stop = at;
    while (stop + 4 <= count && !v128.any_true(v128.xor(v128.load(from + (stop << 2)), four))) stop += 4;
    if (stop - at < SHORTEST_REPEAT) {
      at += 8;
      continue;
    }
    while (stop < count && load<u32>(from + (stop << 2)) == value) stop++;
    to = writeVarint(writePacked(from + (written << 2), at - written, width, to), (stop - at) << 1);
    store<u32>(to, value);
    to += (width + 7) >> 3;
    written = stop;
    at = stop;
  }
  return writePacked(from + (written << 2), count - written, width, to);
}
