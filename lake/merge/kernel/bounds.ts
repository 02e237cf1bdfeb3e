// The least and the greatest of one or more slots, stored at `to` and `to + 8`.
import { loadPadded, sharedLength } from "./bytes";

function integerBoundsOf<T>(slots: usize, count: u32, to: usize): void {
  let least = load<T>(slots);
  let most = least;
  for (const stop = slots + (count << alignof<T>()); slots < stop; slots += sizeof<T>()) {
    const value = load<T>(slots);
    least = select<T>(value, least, value < least);
    most = select<T>(value, most, value > most);
  }
  store<T>(to, least);
  store<T>(to, most, 8);
}

export function integerBounds(slots: usize, count: u32, width: u32, signed: bool, to: usize): void {
  if (width == 4 && signed) integerBoundsOf<i32>(slots, count, to);
  else if (width == 4) integerBoundsOf<u32>(slots, count, to);
  else if (signed) integerBoundsOf<i64>(slots, count, to);
  else integerBoundsOf<u64>(slots, count, to);
}

/** `T` is the integer of the float's size. With its other bits inverted, a negative float orders as an integer. */
function floatBoundsOf<T>(slots: usize, count: u32, to: usize): void {
  const top = <T>(8 * sizeof<T>() - 1);
  const magnitude = ~((<T>1) << top);
  let least = magnitude;
  let most = ~magnitude;
  for (const stop = slots + (count << alignof<T>()); slots < stop; slots += sizeof<T>()) {
    const bits = load<T>(slots);
    const value = bits ^ ((bits >> top) & magnitude);
    least = select<T>(value, least, value < least);
    most = select<T>(value, most, value > most);
  }
  store<T>(to, least ^ ((least >> top) & magnitude));
  store<T>(to, most ^ ((most >> top) & magnitude), 8);
}

/** If any value is NaN, so is a bound. */
export function floatBounds(slots: usize, count: u32, width: u32, to: usize): void {
  if (width == 4) floatBoundsOf<i32>(slots, count, to);
  else floatBoundsOf<i64>(slots, count, to);
}

function isBefore(a: u64, b: u64, signFlip: u32): bool {
  const limit = min(<usize>(a >> 32), <usize>(b >> 32));
  const shared = inline.always(sharedLength(<usize>a, <usize>b, limit));
  const flip = select<u32>(0, signFlip, shared);
  const byByte = ((<u32>load<u8>(<usize>a + shared)) ^ flip) < ((<u32>load<u8>(<usize>b + shared)) ^ flip);
  return select<bool>(a >> 32 < b >> 32, byByte, shared == limit);
}

/** Orders two reversed strings of 16 bytes: negative, 0 or positive. */
function compareStarts(a: v128, b: v128): i32 {
  const greater = i8x16.max_u(a, b);
  return i8x16.bitmask(i8x16.eq(greater, a)) - i8x16.bitmask(i8x16.eq(greater, b));
}

/** Bytes are unsigned, but for the first of a `signed` big-endian number. */
export function spanBounds(spans: usize, count: u32, signed: bool, to: usize): void {
  const signFlip: u32 = signed ? 0x80 : 0;
  const flip = i8x16.replace_lane(i8x16.splat(0), 15, i8(signFlip));
  const reverse = i8x16(15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0);
  store<u64>(to, load<u64>(spans));
  store<u64>(to, load<u64>(spans), 8);
  // The first 16 bytes show that nearly every string lies between the bounds so far, or is one of them.
  let least = i8x16.splat(-1);
  let most = i8x16.splat(0);
  let leastLength = -1; // if it has no more than those 16
  let mostLength = -1;
  for (const stop = spans + (count << 3); spans < stop; spans += 8) {
    const length = load<i32>(spans, 4);
    const padded = inline.always(loadPadded(load<u32>(spans), min(16, length)));
    const start = v128.xor(i8x16.swizzle(padded, reverse), flip);
    if (inline.always(compareStarts(start, least)) + i32(length == leastLength) <= 0) {
      if (!inline.always(isBefore(load<u64>(to), load<u64>(spans), signFlip))) {
        store<u64>(to, load<u64>(spans));
        least = start;
        leastLength = length <= 16 ? length : -1;
      }
    }
    if (inline.always(compareStarts(most, start)) + i32(length == mostLength) <= 0) {
      if (!inline.always(isBefore(load<u64>(spans), load<u64>(to, 8), signFlip))) {
        store<u64>(to, load<u64>(spans), 8);
        most = start;
        mostLength = length <= 16 ? length : -1;
      }
    }
  }
}
