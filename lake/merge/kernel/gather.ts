// Moves slots. `width` is 4 or 8, and `valid` is a byte a row, 0 for NULL.

function gatherOf<T>(picks: usize, count: u32, from: usize, to: usize): void {
  const stop = picks + (count << 2);
  for (; picks + 16 <= stop; picks += 16, to += 4 * sizeof<T>()) {
    store<T>(to, load<T>(from + (load<i32>(picks) << alignof<T>())));
    store<T>(to, load<T>(from + (load<i32>(picks, 4) << alignof<T>())), sizeof<T>());
    store<T>(to, load<T>(from + (load<i32>(picks, 8) << alignof<T>())), 2 * sizeof<T>());
    store<T>(to, load<T>(from + (load<i32>(picks, 12) << alignof<T>())), 3 * sizeof<T>());
  }
  for (; picks < stop; picks += 4, to += sizeof<T>()) store<T>(to, load<T>(from + (load<i32>(picks) << alignof<T>())));
}

export function gather(picks: usize, count: u32, from: usize, width: u32, to: usize): void {
  if (width == 4) gatherOf<u32>(picks, count, from, to);
  else gatherOf<u64>(picks, count, from, to);
}

/** `gather`, by indices that come from a file. */
export function lookUp(indices: usize, count: u32, entries: usize, size: u32, width: u32, to: usize): bool {
  if (count == 0) return true;
  v128.store(indices + (count << 2), i32x4.splat(0));
  let most = i32x4.splat(0);
  for (let at: u32 = 0; at < count; at += 4) most = i32x4.max_u(most, v128.load(indices + (at << 2)));
  if (v128.any_true(i32x4.ge_u(most, i32x4.splat(size)))) return false;
  gather(indices, count, entries, width, to);
  return true;
}

function gatherNullableOf<T>(picks: usize, count: u32, from: usize, valid: usize, to: usize, toValid: usize): u32 {
  const start = to;
  for (const stop = picks + (count << 2); picks < stop; picks += 4) {
    const pick = load<i32>(picks);
    const present = <usize>load<u8>(valid + pick);
    store<T>(to, load<T>(from + (pick << alignof<T>())));
    store<u8>(toValid++, present);
    to += present << alignof<T>();
  }
  return (to - start) >> alignof<T>();
}

/** Leaves the NULLs out of `to`, and returns how many slots it got. A pick of -1 reads the byte before `valid`. */
export function gatherNullable(
  picks: usize,
  count: u32,
  from: usize,
  valid: usize,
  width: u32,
  to: usize,
  toValid: usize,
): u32 {
  return width == 4
    ? gatherNullableOf<u32>(picks, count, from, valid, to, toValid)
    : gatherNullableOf<u64>(picks, count, from, valid, to, toValid);
}

function spreadOf<T>(slots: usize, present: u32, valid: usize, rows: u32): void {
  let from = slots + (present << alignof<T>());
  let to = slots + (rows << alignof<T>());
  for (valid += rows; to > from;) {
    to -= sizeof<T>();
    const step = (<usize>load<u8>(--valid)) << alignof<T>();
    from -= step;
    store<T>(to, select<T>(load<T>(from), 0, step));
  }
}

/** Moves each of `present` slots to its row. A NULL's slot becomes 0. */
export function spread(slots: usize, present: u32, valid: usize, rows: u32, width: u32): void {
  if (width == 4) spreadOf<u32>(slots, present, valid, rows);
  else spreadOf<u64>(slots, present, valid, rows);
}

export function countOnes(valid: usize, rows: u32): u32 {
  let ones: u32 = 0;
  let at: u32 = 0;
  for (; at + 8 <= rows; at += 8) ones += <u32>popcnt(load<u64>(valid + at));
  for (; at < rows; at++) ones += load<u8>(valid + at);
  return ones;
}
