/** 16 bytes of ones and then 16 of zeros. */
const MASKS = memory.data<i64>([-1, -1, 0, 0], 16);

/** The first `length` bytes, at most 16, and then zeros. */
export function loadPadded(address: usize, length: usize): v128 {
  return v128.and(v128.load(address), v128.load(MASKS + 16 - length));
}

/** Writes up to 15 bytes too many. */
export function copyBytes(to: usize, from: usize, length: usize): void {
  v128.store(to, v128.load(from));
  for (let at: usize = 16; at < length; at += 16) v128.store(to + at, v128.load(from + at));
}

/** Repeats earlier output, as Snappy and LZ4 do. Writes up to 15 bytes too many. */
export function copyEarlier(to: usize, distance: usize, length: usize): void {
  const from = to - distance;
  if (distance >= 16) inline.always(copyBytes(to, from, length));
  else if (distance >= 8) for (let at: usize = 0; at < length; at += 8) store<u64>(to + at, load<u64>(from + at));
  else for (let at: usize = 0; at < length; at++) store<u8>(to + at, load<u8>(from + at));
}

/** How many bytes at the start of two strings are the same, up to `limit`. */
export function sharedLength(a: usize, b: usize, limit: usize): usize {
  let at: usize = 0;
  let differing = i8x16.bitmask(i8x16.eq(v128.load(a), v128.load(b))) ^ 0xffff;
  while (!differing && at + 16 < limit) {
    at += 16;
    differing = i8x16.bitmask(i8x16.eq(v128.load(a + at), v128.load(b + at))) ^ 0xffff;
  }
  return min(limit, at + <usize>ctz(differing | 0x10000));
}

/** Where the last `readVarint` ended: past its `end` if the number was cut short. */
export let afterVarint: usize = 0;

export function readVarint(at: usize, end: usize): u64 {
  let value: u64 = 0;
  for (let shift: u64 = 0; at < end && shift < 70; shift += 7) {
    const byte = load<u8>(at++);
    value |= (<u64>(byte & 127)) << shift;
    if (byte < 128) {
      afterVarint = at;
      return value;
    }
  }
  afterVarint = end + 1;
  return 0;
}

export function writeVarint(to: usize, value: u64): usize {
  for (; value > 127; value >>= 7) store<u8>(to++, (<u32>value) | 128);
  store<u8>(to, <u32>value);
  return to + 1;
}
