// The dictionary of one output chunk. Its entries lie in an arena, PLAIN encoded, which makes the dictionary page.
//
// A cell of the hash table is 0, or: bits 40-63 the top of the hash, bits 18-39 the entry's place in the arena,
// bits 0-17 its index + 1. The state is seven 32-bit words:
import { copyBytes, loadPadded, sharedLength } from "./bytes";

const TABLE = 0;
const TABLE_BITS = 4;
const ARENA = 8;
const USED = 12;
const CAPACITY = 16;
const ENTRIES = 20;
const MOST_ENTRIES = 24;

const INDEX_MASK: u32 = 0x3ffff;
const PLACE_MASK: u32 = 0x3fffff;
/* eslint-disable no-loss-of-precision -- AssemblyScript has 64-bit literals */
const ODD_A: u64 = 0x9e3779b97f4a7c15;
const ODD_B: u64 = 0xc2b2ae3d27d4eb4f;
/** Values that collide this often were made to; the caller gives up on the dictionary. */
const MOST_PROBES: u32 = 200;

function addNumbers<T>(state: usize, slots: usize, count: u32, indices: usize): u32 {
  const table = <usize>load<u32>(state, TABLE);
  const arena = <usize>load<u32>(state, ARENA);
  const shift = <u64>(64 - load<u32>(state, TABLE_BITS));
  const mask = ((<u32>1) << load<u32>(state, TABLE_BITS)) - 1;
  for (let row: u32 = 0; row < count; row++) {
    const value = load<T>(slots + (row << alignof<T>()));
    const mixed = <u64>value * ODD_A;
    const hash = (mixed ^ (mixed >> 32)) * ODD_B;
    let position = <u32>(hash >> shift);
    let index = load<u32>(table + (position << 3)) & INDEX_MASK;
    for (let probes: u32 = 0; index && load<T>(arena + ((index - 1) << alignof<T>())) != value; probes++) {
      if (probes > MOST_PROBES) return row;
      position = (position + 1) & mask;
      index = load<u32>(table + (position << 3)) & INDEX_MASK;
    }
    if (!index) {
      const used = load<u32>(state, USED);
      index = load<u32>(state, ENTRIES) + 1;
      if (index > load<u32>(state, MOST_ENTRIES) || used + sizeof<T>() > load<u32>(state, CAPACITY)) return row;
      store<T>(arena + used, value);
      store<u32>(state, used + sizeof<T>(), USED);
      store<u32>(state, index, ENTRIES);
      store<u64>(table + (position << 3), ((hash >> 40) << 40) | index);
    }
    store<u32>(indices + (row << 2), index - 1);
  }
  return count;
}

function hashBytes(address: usize, length: usize): u64 {
  let hash = <u64>length;
  for (; length > 16; length -= 16, address += 16) {
    hash = rotl<u64>((hash ^ load<u64>(address)) * ODD_A, 29) + load<u64>(address, 8) * ODD_B;
  }
  const tail = inline.always(loadPadded(address, length));
  hash = rotl<u64>((hash ^ i64x2.extract_lane(tail, 0)) * ODD_A, 29) + <u64>i64x2.extract_lane(tail, 1) * ODD_B;
  return (hash ^ (hash >> 32)) * ODD_A;
}

/** Leaves the top of each hash in `indices`. With that done apart, the look-ups' cache misses overlap. */
function hashSpans(spans: usize, count: u32, indices: usize): void {
  for (const stop = spans + (count << 3); spans < stop; spans += 8, indices += 4) {
    store<u32>(indices, <u32>(inline.always(hashBytes(load<u32>(spans), load<u32>(spans, 4))) >> 40));
  }
}

function findSpans(state: usize, spans: usize, count: u32, gap: usize, indices: usize): u32 {
  const table = <usize>load<u32>(state, TABLE);
  const arena = <usize>load<u32>(state, ARENA);
  const bits = load<u32>(state, TABLE_BITS);
  for (let row: u32 = 0; row < count; row++) {
    const address = <usize>load<u32>(spans + (row << 3));
    const length = <usize>load<u32>(spans + (row << 3), 4);
    const tag = load<u32>(indices + (row << 2));
    let position = tag >> (24 - bits);
    let cell = load<u64>(table + (position << 3));
    for (let probes: u32 = 0; cell; probes++) {
      const entry = arena + ((<u32>(cell >> 18)) & PLACE_MASK);
      if (<u32>(cell >> 40) == tag && (!gap || load<u32>(entry) == length)) {
        if (inline.always(sharedLength(entry + gap, address, length)) == length) break;
      }
      if (probes > MOST_PROBES) return row;
      position = (position + 1) & ((1 << bits) - 1);
      cell = load<u64>(table + (position << 3));
    }
    if (!cell) {
      const used = load<u32>(state, USED);
      const entries = load<u32>(state, ENTRIES) + 1;
      if (entries > load<u32>(state, MOST_ENTRIES) || used + gap + length > load<u32>(state, CAPACITY)) return row;
      store<u32>(arena + used, length);
      inline.always(copyBytes(arena + used + gap, address, length));
      store<u32>(state, used + gap + length, USED);
      store<u32>(state, entries, ENTRIES);
      cell = ((<u64>tag) << 40) | ((<u64>used) << 18) | entries;
      store<u64>(table + (position << 3), cell);
    }
    store<u32>(indices + (row << 2), ((<u32>cell) & INDEX_MASK) - 1);
  }
  return count;
}

function addSpans(state: usize, spans: usize, count: u32, gap: usize, indices: usize): u32 {
  let done: u32 = 0;
  while (done < count) {
    const step = min<u32>(512, count - done);
    hashSpans(spans + (done << 3), step, indices + (done << 2));
    const found = findSpans(state, spans + (done << 3), step, gap, indices + (done << 2));
    done += found;
    if (found < step) break;
  }
  return done;
}

/**
 * Writes each slot's index, and returns how many it did before the table or the arena was full.
 * `form` is 4 or 8 for numbers of that width, 0 for spans of one length, and 1 for spans of any.
 */
export function addToDictionary(state: usize, slots: usize, count: u32, form: u32, indices: usize): u32 {
  if (form == 4) return addNumbers<u32>(state, slots, count, indices);
  if (form == 8) return addNumbers<u64>(state, slots, count, indices);
  return addSpans(state, slots, count, form << 2, indices);
}

/** Fills a cleared, larger table. */
export function rehash(from: usize, fromBits: u32, table: usize, bits: u32): void {
  const mask = ((<u32>1) << bits) - 1;
  for (const stop = from + ((<usize>8) << fromBits); from < stop; from += 8) {
    const cell = load<u64>(from);
    if (!cell) continue;
    let position = <u32>(cell >> (<u64>(64 - bits)));
    while (load<u64>(table + (position << 3))) position = (position + 1) & mask;
    store<u64>(table + (position << 3), cell);
  }
}

/** Copies one span for each index that occurs, and returns how many. `seen` is a cleared byte an entry. */
export function distinctSpans(indices: usize, spans: usize, count: u32, seen: usize, to: usize): u32 {
  const start = to;
  for (let row: u32 = 0; row < count; row++) {
    const flag = seen + load<u32>(indices + (row << 2));
    store<u64>(to, load<u64>(spans + (row << 3)));
    to += 8 - <usize>load<u8>(flag);
    store<u8>(flag, 8);
  }
  return (to - start) >> 3;
}
