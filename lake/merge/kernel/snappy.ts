import { afterVarint, copyBytes, copyEarlier, readVarint } from "./bytes";

/** True when the bytes from `from` to `end` are Snappy for exactly `size` bytes. */
export function unsnappy(from: usize, end: usize, start: usize, size: usize): bool {
  if (readVarint(from, end) != <u64>size) return false;
  from = afterVarint;
  const limit = start + size;
  let to = start;
  while (from < end) {
    const word = load<u32>(from);
    const kind = word & 3;
    let length = <usize>((word >> 2) & 63) + 1;
    if (kind == 0) {
      from++;
      if (length > 60) {
        const bytes = length - 60;
        length = <usize>(load<u32>(from) & ((<u32>-1) >> (<u32>(32 - 8 * bytes)))) + 1;
        from += bytes;
        if (from > end) return false;
      }
      if (length > end - from || length > limit - to) return false;
      inline.always(copyBytes(to, from, length));
      from += length;
      to += length;
      continue;
    }
    const isShort = kind == 1;
    let distance = <usize>select<u32>(((word & 0xe0) << 3) | ((word >> 8) & 0xff), (word >> 8) & 0xffff, isShort);
    length = select<usize>(((word >> 2) & 7) + 4, length, isShort);
    if (kind == 3) {
      distance = load<u32>(from + 1);
      from++;
    }
    from += kind + 1;
    if (distance - 1 >= to - start || length > limit - to) return false;
    inline.always(copyEarlier(to, distance, length));
    to += length;
  }
  return from == end && to == limit;
}
