// Changes how slots are stored, in place. Those with a result are false when a value would not stay the same.

export function widen(slots: usize, count: u32): void {
  while (count--) store<i64>(slots + (count << 3), load<i32>(slots + (count << 2)));
}

export function widenFloats(slots: usize, count: u32): void {
  while (count--) store<f64>(slots + (count << 3), load<f32>(slots + (count << 2)));
}

export function narrow(slots: usize, count: u32): bool {
  for (let at: u32 = 0; at < count; at++) {
    const value = load<i64>(slots + (at << 3));
    if (value != <i64>(<i32>value)) return false;
    store<i32>(slots + (at << 2), <i32>value);
  }
  return true;
}

export function multiply(slots: usize, count: u32, factor: i64): bool {
  const most = i64.MAX_VALUE / factor;
  const least = i64.MIN_VALUE / factor;
  for (const stop = slots + (count << 3); slots < stop; slots += 8) {
    const value = load<i64>(slots);
    if (value > most || value < least) return false;
    store<i64>(slots, value * factor);
  }
  return true;
}

/** To spans of decimals of 8 to 16 bytes, for each of which it writes 16 at `to`. */
export function int64ToBigEndian(slots: usize, count: u32, length: u32, to: usize): void {
  for (const stop = slots + (count << 3); slots < stop; slots += 8, to += 16) {
    const value = load<i64>(slots);
    store<i64>(to, value >> 63);
    store<i64>(to, bswap<i64>(value), 8);
    store<u32>(slots, to + 16 - length);
    store<u32>(slots, length, 4);
  }
}

/** From spans of decimals. */
export function bigEndianToInt64(slots: usize, count: u32): bool {
  for (const stop = slots + (count << 3); slots < stop; slots += 8) {
    const address = <usize>load<u32>(slots);
    const length = <usize>load<u32>(slots, 4);
    if (length == 0) return false;
    const excess = length > 8 ? length - 8 : 0;
    const value = bswap<i64>(load<i64>(address + excess)) >> (<i64>(64 - 8 * (length - excess)));
    for (let at: usize = 0; at < excess; at++) if (<i64>load<i8>(address + at) != value >> 63) return false;
    store<i64>(slots, value);
  }
  return true;
}

const JULIAN_DAY_OF_1970: i64 = 2440588;
const NANOS_A_DAY: i64 = 86400000000000;

/** From spans of INT96 timestamps, to units of `nanosPerUnit`. Returns how many it did before the first unusual one. */
export function int96ToInt64(slots: usize, count: u32, nanosPerUnit: i32): u32 {
  const unitsADay = NANOS_A_DAY / nanosPerUnit;
  const mostDays = i64.MAX_VALUE / unitsADay - 1;
  for (let done: u32 = 0; done < count; done++, slots += 8) {
    const nanos = load<i64>(load<u32>(slots));
    const days = <i64>load<i32>(load<u32>(slots), 8) - JULIAN_DAY_OF_1970;
    const units = nanosPerUnit == 1000 ? nanos / 1000 : nanos / nanosPerUnit;
    if (<u64>nanos >= <u64>NANOS_A_DAY || units * nanosPerUnit != nanos || abs(days) > mostDays) return done;
    store<i64>(slots, days * unitsADay + units);
  }
  return count;
}
