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

/** Whether every list that is not NULL has `size` entries. An empty one is defined to `definition`. */
export function listsHaveSize(definitions: usize, starts: usize, rows: u32, definition: u32, size: u32): bool {
  for (const stop = starts + (rows << 2); starts < stop; starts += 4) {
    const level = load<u32>(definitions + (load<u32>(starts) << 2));
    if (level == definition || (level > definition && load<u32>(starts, 4) - load<u32>(starts) != size)) return false;
  }
  return true;
}
