// A tree of losers over the codes of keys.ts. Node 0 holds the winner; input i is leaf `inputs + i`.
// `cursors` holds, for each input, the address of its current record and the end of its records.
//
// The result is the *order*: 16 bits for each input row, in key order. They are the low 13 bits of its code, and
// NEW_KEY. Each input is read front to back, so the order needs no row numbers.
import { codeOf, firstDifference, placeOf, RECORD_BYTES } from "./keys";

const ENDED: u64 = 0xffffffffffffe000;
const TAG: u64 = 0x1fff;
const NEW_KEY: u32 = 0x8000;
/** After this many wins in a row, an input is likely to go on winning. */
const STREAK = 8;

const FULL = -1;
const DONE = -2;

function inputOf(code: u64): usize {
  return ((<usize>code) >> 1) & 0xfff;
}

function head(cursors: usize, input: usize): u64 {
  const record = <usize>load<u32>(cursors + (input << 3));
  return record ? load<u64>(record) : ENDED;
}

/** Settles equal codes by the rest of the keys. Stores the loser, with its code after the winner, and returns the winner. */
function breakTie(node: usize, cursors: usize, a: u64, b: u64): u64 {
  let winner = select<u64>(a, b, a < b);
  let loser = a ^ b ^ winner;
  if (a > TAG && a < ENDED) {
    const record = <usize>load<u32>(cursors + (inputOf(winner) << 3));
    const first = <usize>load<u32>(record, 8);
    const length = <usize>load<u32>(record, 12);
    const from = placeOf(a) + 4;
    loser &= TAG;
    if (from < length) {
      const second = <usize>load<u32>(load<u32>(cursors + (inputOf(loser) << 3)), 8);
      const place = inline.always(firstDifference(first, second, from, length));
      if (place < length) {
        const word = load<u32>(first + place);
        const other = load<u32>(second + place);
        winner = select<u64>(winner, a ^ b ^ winner, word < other);
        loser = inline.always(codeOf(place, max(word, other))) | ((a ^ b ^ winner) & TAG);
      }
    }
  }
  store<u64>(node, loser);
  return winner;
}

function build(tree: usize, cursors: usize, inputs: usize, node: usize): u64 {
  if (node >= inputs) return head(cursors, node - inputs);
  const a = build(tree, cursors, inputs, node * 2);
  const b = build(tree, cursors, inputs, node * 2 + 1);
  if ((a ^ b) <= TAG) return breakTie(tree + (node << 3), cursors, a, b);
  store<u64>(tree + (node << 3), max(a, b));
  return min(a, b);
}

export function startTournament(tree: usize, cursors: usize, inputs: usize): void {
  store<u64>(tree, build(tree, cursors, inputs, 1));
}

/**
 * Appends to the order, whose length is at `length`, until an input runs out of records (its number is returned, and
 * is passed as `refilled` next time), the order has `wanted` entries and a new key is next or it has `capacity`
 * (FULL), or every input has ended (DONE).
 */
export function playTournament(
  tree: usize,
  cursors: usize,
  inputs: usize,
  refilled: i32,
  order: usize,
  length: usize,
  wanted: u32,
  capacity: u32,
): i32 {
  let count = load<u32>(length);
  let input = <usize>refilled;
  let code = refilled < 0 ? load<u64>(tree) : head(cursors, input);
  let leaf: usize = refilled < 0 ? 0 : inputs + input;
  let streak = 0;
  let outcome = DONE;
  while (true) {
    for (let node = leaf >> 1; node; node >>= 1) {
      const at = tree + (node << 3);
      const rival = load<u64>(at);
      const difference = rival ^ code;
      if (difference <= TAG) {
        code = inline.always(breakTie(at, cursors, rival, code));
      } else {
        code = select<u64>(rival, code, rival < code);
        store<u64>(at, code ^ difference);
      }
    }
    if (code >= ENDED) break;
    if (count >= wanted && (code > TAG || count >= capacity)) {
      outcome = FULL;
      break;
    }
    streak = (streak + 1) & -(<i32>(inputOf(code) == input));
    input = inputOf(code);
    leaf = inputs + input;
    store<u16>(order + (count++ << 1), (<u32>(code & TAG)) | ((<u32>(code > TAG)) << 15));
    const cursor = cursors + (input << 3);
    const end = <usize>load<u32>(cursor, 4);
    let record = <usize>load<u32>(cursor) + RECORD_BYTES;
    if (streak >= STREAK) {
      let best = ENDED;
      for (let node = leaf >> 1; node; node >>= 1) best = min(best, load<u64>(tree + (node << 3)));
      for (best &= ~TAG; record < end && count < wanted; record += RECORD_BYTES) {
        code = load<u64>(record);
        if (code >= best) break;
        store<u16>(order + (count++ << 1), (<u32>(code & TAG)) | ((<u32>(code > TAG)) << 15));
      }
      streak = STREAK - 2;
    }
    if (record == end) {
      outcome = <i32>input;
      break;
    }
    store<u32>(cursor, record);
    code = load<u64>(record);
  }
  store<u64>(tree, code);
  store<u32>(length, count);
  return outcome;
}

/** Adds each input's entries to its 32-bit counter. */
export function countOrder(order: usize, count: u32, counters: usize): void {
  const end = order + (count << 1);
  while (order < end) {
    const entry = load<u16>(order);
    const counter = counters + (inputOf(entry) << 2);
    const same = order + 16 <= end && i16x8.all_true(i16x8.eq(v128.load(order), i16x8.splat(<i16>entry)));
    if (same) {
      store<u32>(counter, load<u32>(counter) + 8);
      order += 16;
      continue;
    }
    for (const stop = min(order + 16, end); order < stop; order += 2) {
      const other = counters + (inputOf(load<u16>(order)) << 2);
      store<u32>(other, load<u32>(other) + 1);
    }
  }
}

/**
 * Writes one pick for each key that is kept, or for each row, and returns how many. `states` holds two 32-bit words an input: the pick
 * of its next row, and flags (1: it has this group's columns, 2: it says whether a key is deleted).
 */
export function pickRows(order: usize, count: u32, states: usize, keepsEveryRow: bool, picks: usize): i32 {
  const alwaysNew = u32(keepsEveryRow);
  let out = picks;
  let pick = -1;
  let deleted: u32 = 1; // so that the first key does not step forward
  for (const end = order + (count << 1); order < end; order += 2) {
    const entry = <u32>load<u16>(order);
    const isNew = ((entry & NEW_KEY) >> 15) | alwaysNew;
    const state = states + (inputOf(entry) << 3);
    const row = load<i32>(state);
    const flags = load<u32>(state, 4);
    store<i32>(state, row + 1);
    out += (isNew & ~deleted) << 2;
    pick = select<i32>(row, pick | -(<i32>isNew), flags & 1);
    deleted = (deleted & ~(isNew | (flags >> 1))) | (entry & (flags >> 1));
    store<i32>(out, pick);
  }
  return <i32>((out - picks) >> 2) + 1 - <i32>deleted;
}
