// A leaf of a nested column has one or more *entries* a row, each with a repetition and a definition level of 32 bits.

/**
 * Writes, for up to `wanted` rows, the number of the entry that starts it, counting from `base`. Stores how many rows
 * started at `foundAt`, and returns how many entries come before the next row, or all of them.
 */
export function findRows(repetitions: usize, count: u32, wanted: u32, base: u32, starts: usize, foundAt: usize): u32 {
  let found: u32 = 0;
  let at: u32 = 0;
  for (; at < count; at++) {
    store<u32>(starts + (found << 2), base + at);
    const next = found + u32(load<u32>(repetitions + (at << 2)) == 0);
    if (next > wanted) break;
    found = next;
  }
  store<u32>(foundAt, found);
  return at;
}

/**
 * Whether each entry that goes on with a list is an item of that list, as the entry before it must be. `table` has the
 * least definition level of an item for each repetition level, and `before` is that of the entry before the first.
 */
export function listsGoOn(repetitions: usize, definitions: usize, count: u32, table: usize, before: u32): bool {
  let isBroken: u32 = 0;
  for (let at: usize = 0; at < count << 2; at += 4) {
    const definition = load<u32>(definitions + at);
    isBroken |= u32(min(before, definition) < load<u32>(table + (load<u32>(repetitions + at) << 2)));
    before = definition;
  }
  return !isBroken;
}

/** Writes a byte an entry, 1 where it has a value, and returns how many have. */
export function markDefined(definitions: usize, count: u32, most: u32, valid: usize): u32 {
  let defined: u32 = 0;
  for (const stop = valid + count; valid < stop; valid++, definitions += 4) {
    const isDefined = u32(load<u32>(definitions) == most);
    store<u8>(valid, isDefined);
    defined += isDefined;
  }
  return defined;
}

/** Turns picks of rows into picks of their entries, and returns how many. */
export function pickEntries(picks: usize, rows: u32, starts: usize, to: usize): u32 {
  const first = to;
  const steps = i32x4(0, 1, 2, 3);
  for (const stop = picks + (rows << 2); picks < stop; picks += 4) {
    const row = starts + (load<i32>(picks) << 2);
    const start = load<i32>(row);
    const length = load<i32>(row, 4) - start;
    for (let done = 0; done < length; done += 8) {
      v128.store(to + (done << 2), i32x4.add(i32x4.splat(start + done), steps));
      v128.store(to + (done << 2), i32x4.add(i32x4.splat(start + done + 4), steps), 16);
    }
    to += length << 2;
  }
  return (to - first) >> 2;
}

/**
 * Replaces each definition level by the one that `table` has for it, and drops the entries that repeat deeper than
 * `deepest`. Returns how many are left, or -1 at a level for which the table has -1.
 */
export function relevel(repetitions: usize, definitions: usize, count: u32, table: usize, deepest: u32): i32 {
  let kept: usize = 0;
  for (let at: usize = 0; at < count << 2; at += 4) {
    const repetition = load<u32>(repetitions + at);
    const definition = load<i32>(table + (load<u32>(definitions + at) << 2));
    if (definition < 0) return -1;
    store<u32>(repetitions + kept, repetition);
    store<u32>(definitions + kept, definition);
    if (repetition <= deepest) kept += 4;
  }
  return <i32>(kept >> 2);
}

/** Whether each list that is not NULL has `size` items. They repeat at `depth`, and an empty list is defined to `empty`. */
export function listsHaveSize(
  repetitions: usize,
  definitions: usize,
  count: u32,
  depth: u32,
  empty: u32,
  size: u32,
): bool {
  let missing: i32 = 0;
  for (let at: usize = 0; at < count << 2; at += 4) {
    const repetition = load<u32>(repetitions + at);
    const definition = load<u32>(definitions + at);
    if (repetition < depth) {
      if (missing) return false;
      if (definition >= empty) missing = size;
    }
    if (repetition <= depth && definition > empty) missing--;
  }
  return missing == 0;
}
