// The PLAIN encoding of what is not simply an array of slots, and BYTE_STREAM_SPLIT.
import { copyBytes } from "./bytes";

/** WebAssembly has no prefetch, but a load that nothing waits for does the same. */
const READ_AHEAD = 512;

/** Reads strings that each follow their length. Returns where they end, or 0. */
export function readSpans(from: usize, end: usize, count: u32, spans: usize): usize {
  const stop = spans + (count << 3);
  // While the length stays the same, no step has to wait for the load of the one before.
  const usual = <usize>load<u32>(from);
  for (; spans < stop && usual < end - from && usual + 4 <= end - from && load<u32>(from) == usual; spans += 8) {
    store<u32>(spans, from + 4);
    store<u32>(spans, usual, 4);
    from += 4 + usual;
  }
  for (; spans < stop; spans += 8) {
    const length = <usize>load<u32>(from);
    store<u8>(spans, load<u8>(from, READ_AHEAD), 8);
    from += 4;
    if (from > end || length > end - from) return 0;
    store<u32>(spans, from);
    store<u32>(spans, length, 4);
    from += length;
  }
  return from;
}

export function fixedSpans(from: usize, length: u32, count: u32, spans: usize): void {
  for (const stop = spans + (count << 3); spans < stop; spans += 8, from += length) {
    store<u32>(spans, from);
    store<u32>(spans, length, 4);
  }
}

/** From Arrow's `count + 1` offsets, which count from `base`. */
export function offsetsToSpans(offsets: usize, count: u32, base: u32, spans: usize): void {
  for (const stop = spans + (count << 3); spans < stop; spans += 8, offsets += 4) {
    store<u32>(spans, base + load<u32>(offsets));
    store<u32>(spans, load<u32>(offsets, 4) - load<u32>(offsets), 4);
  }
}

/** Returns the end. */
export function writeSpans(spans: usize, count: u32, withLengths: bool, to: usize): usize {
  const gap: usize = withLengths ? 4 : 0;
  for (const stop = spans + (count << 3); spans < stop; spans += 8) {
    const length = <usize>load<u32>(spans, 4);
    store<u32>(to, length);
    inline.always(copyBytes(to + gap, load<u32>(spans), length));
    to += gap + length;
  }
  return to;
}

/** Copies the strings that start between `from` and `end`, and points their spans there. With `to` 0, it only counts. */
export function moveSpans(spans: usize, count: u32, from: usize, end: usize, to: usize): usize {
  let bytes: usize = 0;
  for (const stop = spans + (count << 3); spans < stop; spans += 8) {
    const address = <usize>load<u32>(spans);
    if (address < from || address >= end) continue;
    const length = <usize>load<u32>(spans, 4);
    if (to) {
      memory.copy(to + bytes, address, length);
      store<u32>(spans, to + bytes);
    }
    bytes += length;
  }
  return bytes;
}

export function readBooleans(from: usize, bit: u32, count: u32, to: usize): void {
  for (const stop = bit + count; bit < stop; bit++, to += 4) {
    store<u32>(to, ((<u32>load<u8>(from + (bit >> 3))) >> (bit & 7)) & 1);
  }
}

export function writeBooleans(from: usize, count: u32, to: usize): usize {
  for (let at: u32 = 0; at < count; at += 8, from += 32) {
    const low = i32x4.bitmask(i32x4.shl(v128.load(from), 31));
    const high = i32x4.bitmask(i32x4.shl(v128.load(from, 16), 31));
    store<u8>(to++, (low | (high << 4)) & ((1 << min<u32>(8, count - at)) - 1));
  }
  return to;
}

export function joinStreams(from: usize, width: u32, count: u32, to: usize): void {
  for (let stream: u32 = 0; stream < width; stream++) {
    for (let at: u32 = 0; at < count; at++) store<u8>(to + at * width + stream, load<u8>(from++));
  }
}
