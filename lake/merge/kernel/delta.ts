// DELTA_BINARY_PACKED, and the two encodings of strings that are built on it.
import { afterVarint, copyBytes, readVarint, sharedLength, writeVarint } from "./bytes";

const BLOCK: u32 = 128;
const MINIBLOCK: u32 = 32;
const deltas = memory.data(8 * 128, 16);

function unzigzag(value: u64): u64 {
  return (value >> 1) ^ (0 - (value & 1));
}

function zigzag(value: i64): u64 {
  return <u64>((value << 1) ^ (value >> 63));
}

function readDeltaOf<T>(from: usize, end: usize, most: u32, to: usize, countAt: usize): usize {
  const block = readVarint(from, end);
  const miniblocks = readVarint(afterVarint, end);
  const total = readVarint(afterVarint, end);
  let value = unzigzag(readVarint(afterVarint, end));
  from = afterVarint;
  if (from > end || total > <u64>most || block > 0xffffff || miniblocks == 0 || block % miniblocks != 0) return 0;
  const perMiniblock = <u32>(block / miniblocks);
  if (perMiniblock == 0 || perMiniblock & 7) return 0;
  store<u32>(countAt, <u32>total);
  if (total == 0) return from;
  store<T>(to, <T>value);
  const stop = to + <usize>total * sizeof<T>();
  to += sizeof<T>();
  while (to < stop) {
    const least = unzigzag(readVarint(from, end));
    let widths = afterVarint;
    from = widths + <usize>miniblocks;
    if (from > end) return 0;
    for (const lastWidth = from; widths < lastWidth && to < stop; widths++) {
      const width = <u32>load<u8>(widths);
      const count = min<u32>(perMiniblock, (stop - to) / sizeof<T>());
      if (width > 64 || (count * width + 7) >> 3 > end - from) return 0;
      const mask: u64 = width == 64 ? <u64>-1 : ((<u64>1) << width) - 1;
      let bit: u32 = 0;
      for (const last = to + count * sizeof<T>(); to < last; to += sizeof<T>()) {
        let packed = load<u64>(from + (bit >> 3)) >> (bit & 7);
        if (width > 56) packed |= ((<u64>load<u8>(from + (bit >> 3), 8)) << 1) << (63 - (bit & 7));
        value += least + (packed & mask);
        store<T>(to, <T>value);
        bit += width;
      }
      from = min(end, from + (perMiniblock >> 3) * width);
    }
  }
  return from;
}

/** Reads at most `most` numbers, and stores their count. Returns where their bytes end, or 0. */
export function readDelta(from: usize, end: usize, most: u32, width: u32, to: usize, countAt: usize): usize {
  return width == 4 ? readDeltaOf<u32>(from, end, most, to, countAt) : readDeltaOf<u64>(from, end, most, to, countAt);
}

function packMiniblock(from: usize, least: i64, width: u32, to: usize): void {
  const stop = from + 8 * MINIBLOCK;
  let pending: u64 = 0;
  let bits: u32 = 0;
  if (width <= 28) {
    for (; from < stop; from += 16) {
      pending |= ((<u64>(load<i64>(from) - least)) | ((<u64>(load<i64>(from, 8) - least)) << width)) << bits;
      bits += width << 1;
      store<u64>(to, pending);
      to += bits >> 3;
      pending >>= bits & ~7;
      bits &= 7;
    }
  } else if (width <= 56) {
    for (; from < stop; from += 8) {
      pending |= (<u64>(load<i64>(from) - least)) << bits;
      bits += width;
      store<u64>(to, pending);
      to += bits >> 3;
      pending >>= bits & ~7;
      bits &= 7;
    }
  } else {
    for (; from < stop; from += 8, to += 8) store<i64>(to, load<i64>(from) - least);
  }
}

function writeDeltaOf<T>(from: usize, count: u32, to: usize): usize {
  let previous: T = count ? load<T>(from) : 0;
  to = writeVarint(writeVarint(writeVarint(to, BLOCK), BLOCK / MINIBLOCK), count);
  to = writeVarint(to, zigzag(<i64>previous));
  for (let done: u32 = 1; done < count; done += BLOCK) {
    const inBlock = min(BLOCK, count - done);
    let least = i64.MAX_VALUE;
    for (let at: u32 = 0; at < inBlock; at++) {
      const value = load<T>(from + (done + at) * sizeof<T>());
      const delta = <i64>(value - previous); // wraps within the type, as readers expect
      store<i64>(deltas + (at << 3), delta);
      least = select<i64>(delta, least, delta < least);
      previous = value;
    }
    for (let at = inBlock; at & (MINIBLOCK - 1); at++) store<i64>(deltas + (at << 3), least);
    const widths = writeVarint(to, zigzag(least));
    store<u32>(widths, 0);
    to = widths + 4;
    const leastTwice = i64x2.splat(least);
    for (let first: u32 = 0; first < inBlock; first += MINIBLOCK) {
      const miniblock = deltas + (first << 3);
      let seen = i64x2.splat(0);
      for (let at: u32 = 0; at < 8 * MINIBLOCK; at += 16) {
        seen = v128.or(seen, i64x2.sub(v128.load(miniblock + at), leastTwice));
      }
      let width = 64 - <u32>clz(i64x2.extract_lane(seen, 0) | i64x2.extract_lane(seen, 1));
      if (width > 56) width = 64;
      store<u8>(widths + first / MINIBLOCK, width);
      if (width) packMiniblock(miniblock, least, width, to);
      to += width << 2;
    }
  }
  return to;
}

export function writeDelta(from: usize, count: u32, width: u32, to: usize): usize {
  return width == 4 ? writeDeltaOf<i32>(from, count, to) : writeDeltaOf<i64>(from, count, to);
}

/** Makes spans of strings that lie end to end. */
export function lengthsToSpans(lengths: usize, count: u32, from: usize, end: usize, spans: usize): bool {
  for (const stop = lengths + (count << 2); lengths < stop; lengths += 4, spans += 8) {
    const length = <usize>load<u32>(lengths);
    if (length > end - from) return false;
    store<u32>(spans, from);
    store<u32>(spans, length, 4);
    from += length;
  }
  return true;
}

export function spansToLengths(spans: usize, count: u32, lengths: usize): void {
  for (let at: u32 = 0; at < count; at++) store<u32>(lengths + (at << 2), load<u32>(spans + (at << 3), 4));
}

/**
 * Turns the spans of suffixes into spans of whole strings, which it writes at `to`. With `to` 0 it only measures.
 * Returns the strings' total length, or -1.
 */
export function joinPrefixes(prefixes: usize, spans: usize, count: u32, to: usize): f64 {
  let total: u64 = 0;
  let before: usize = 0;
  for (const stop = spans + (count << 3); spans < stop; spans += 8, prefixes += 4) {
    const prefix = <usize>load<u32>(prefixes);
    if (prefix > before) return -1;
    const suffix = <usize>load<u32>(spans, 4);
    if (to) {
      inline.always(copyBytes(to, to - before, prefix));
      inline.always(copyBytes(to + prefix, load<u32>(spans), suffix));
      store<u32>(spans, to);
      store<u32>(spans, prefix + suffix, 4);
      to += prefix + suffix;
    }
    before = prefix + suffix;
    total += before;
  }
  return <f64>total;
}

/** Writes how much each string shares with the one before, and a span of the rest. */
export function splitPrefixes(spans: usize, count: u32, prefixes: usize, suffixes: usize): void {
  let before: usize = 0;
  let lengthBefore: usize = 0;
  for (const stop = spans + (count << 3); spans < stop; spans += 8, prefixes += 4, suffixes += 8) {
    const address = <usize>load<u32>(spans);
    const length = <usize>load<u32>(spans, 4);
    const shared = inline.always(sharedLength(before, address, min(length, lengthBefore)));
    store<u32>(prefixes, shared);
    store<u32>(suffixes, address + shared);
    store<u32>(suffixes, length - shared, 4);
    before = address;
    lengthBefore = length;
  }
}
