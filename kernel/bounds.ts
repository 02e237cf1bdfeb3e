// The least and the greatest of one or more slots, stored at `to` and `to + 8`.
import { sharedLength } from "./bytes";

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
  const shared = sharedLength(<usize>a, <usize>b, limit);
  const flip = select<u32>(0, signFlip, shared);
  const byByte = ((<u32>load<u8>(<usize>a + shared)) ^ flip) < ((<u32>load<u8>(<usize>b + shared)) ^ flip);
  return select<bool>(a >> 32 < b >> 32, byByte, shared == limit);
}

/** Bytes are unsigned, but for the first of a `signed` big-endian number. */
export function spanBounds(spans: usize, count: u32, signed: bool, to: usize): void {
  const signFlip: u32 = signed ? 0x80 : 0;
  let least = load<u64>(spans);
  let most = least;
  for (const stop = spans + (count << 3); spans < stop; spans += 8) {
    const span = load<u64>(spans);
    if (isBefore(span, least, signFlip)) least = span;
    else if (isBefore(most, span, signFlip)) most = span;
  }
  store<u64>(to, least);
  store<u64>(to, most, 8);
}
