import { copyBytes, copyEarlier } from "./bytes";

const SHORTEST_MATCH: usize = 4;

/** Expands one LZ4 block to `start`, up to `limit`. Returns where its output ends, or 0 if it is not valid. */
export function unlz4(from: usize, end: usize, start: usize, limit: usize): usize {
  let to = start;
  while (from < end) {
    const token = <usize>load<u8>(from++);
    let length = token >> 4;
    for (let more: usize = length == 15 ? 255 : 0; more == 255 && from < end && length <= limit; length += more) {
      more = load<u8>(from++);
    }
    if (length > end - from || length > limit - to) return 0;
    inline.always(copyBytes(to, from, length));
    from += length;
    to += length;
    if (from == end) break;

    const distance = <usize>load<u16>(from);
    from += 2;
    length = token & 15;
    for (let more: usize = length == 15 ? 255 : 0; more == 255 && from < end && length <= limit; length += more) {
      more = load<u8>(from++);
    }
    length += SHORTEST_MATCH;
    if (from > end || distance - 1 >= to - start || length > limit - to) return 0;
    inline.always(copyEarlier(to, distance, length));
    to += length;
  }
  return to;
}
