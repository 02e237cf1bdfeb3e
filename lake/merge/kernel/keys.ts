// Turns keys of any type into rows of 32-bit words that order as the keys do, none of which is a prefix of another.
//
// Each row also gets an offset-value code: the place and the value of the first word in which it differs from the row
// before. Of two keys that follow the same key, the one with the smaller code is the smaller, so the tournament
// compares one number however long the keys are, and however much of them is shared.
//
//   bits 45-63  LAST_PLACE - place   (the code is 0 down to bit 13 when the key repeats)
//   bits 13-44  the word
//   bits  1-12  the input, so that equal keys come out oldest first
//   bit      0  the row is a CDC delete

import { loadPadded } from "./bytes";

export const RECORD_BYTES: usize = 16; // code: u64, address of the words: u32, their length in bytes: u32
const LAST_PLACE: u64 = 0x7fffe;

const SIGNED = 0;
const FLOAT = 2;
const BYTES = 3; // 1 is unsigned, and 4 is big-endian
const HALF = 5; // the span of a 16-bit float
const COLUMN_BYTES: usize = 16; // kind, width, address of the values, address of one byte a row (0: no nulls)

export function codeOf(place: usize, word: u32): u64 {
  return ((LAST_PLACE - <u64>(place >> 2)) << 45) | ((<u64>word) << 13);
}

/** The place of the first word in which two keys differ, looking from `from`; `length` or more if there is none. */
export function firstDifference(a: usize, b: usize, from: usize, length: usize): usize {
  while (true) {
    const same = i32x4.bitmask(i32x4.eq(v128.load(a + from), v128.load(b + from)));
    if (same != 15) return from + ((<usize>ctz(~same)) << 2);
    from += 16;
    if (from >= length) return from;
  }
}

export function placeOf(code: u64): usize {
  return (<usize>(LAST_PLACE - (code >> 45))) << 2;
}

/** Bytes 0 and 1 become the pairs 1,1 and 1,2, which leaves 0 free to end the string. */
function putEscaped(from: usize, length: usize, to: usize): usize {
  let end = to;
  for (let at: usize = 0; at < length; at++) {
    let byte = load<u8>(from + at);
    if (byte <= 1) {
      store<u8>(end++, 1);
      byte++;
    }
    store<u8>(end++, byte);
  }
  store<u32>(end, 0);
  end = to + ((end - to + 4) & ~3);
  for (let at = to; at < end; at += 4) store<u32>(at, bswap<u32>(load<u32>(at)));
  return end;
}

/** Returns 0 if the string needs `putEscaped`. */
function putBytes(from: usize, length: usize, to: usize, swap: v128): usize {
  const two = i8x16.splat(2);
  let at: usize = 0;
  let low = 0;
  for (; at + 16 <= length; at += 16) {
    const bytes = v128.load(from + at);
    low |= i8x16.bitmask(i8x16.lt_u(bytes, two));
    v128.store(to + at, i8x16.swizzle(bytes, swap));
  }
  const tail = inline.always(loadPadded(from + at, length - at));
  v128.store(to + at, i8x16.swizzle(tail, swap));
  const left = i32(length - at);
  low |= i8x16.bitmask(i8x16.lt_u(tail, two)) & ((1 << left) - 1);
  return low ? 0 : to + ((length + 4) & ~3);
}

/** A signed number, of the same length in every row. */
function putBigEndian(from: usize, length: usize, to: usize): usize {
  for (let at: usize = 0; at < length; at += 4) {
    const word = bswap<u32>(load<u32>(from + at)) ^ (at ? 0 : 0x80000000);
    store<u32>(to + at, at + 4 > length ? word >> (<u32>((at + 4 - length) << 3)) : word);
  }
  return to + ((length + 3) & ~3);
}

/** A little-endian number of any width. Floats take IEEE's total order. */
function putNumber(from: usize, kind: i32, width: usize, to: usize): usize {
  const top = width >= 4 ? load<u32>(from + width - 4) : load<u32>(from) << (32 - ((<u32>width) << 3));
  const invert: u32 = kind == FLOAT ? <u32>((<i32>top) >> 31) : 0;
  store<u32>(to, top ^ (invert | (kind == SIGNED || kind == FLOAT ? 0x80000000 : 0)));
  to += 4;
  for (let at = <isize>width - 8; at >= 0; at -= 4) {
    store<u32>(to, load<u32>(from + at) ^ invert);
    to += 4;
  }
  return to;
}

function putKeys(columns: usize, columnsEnd: usize, rows: u32, to: usize, records: usize): void {
  const swap = i8x16(3, 2, 1, 0, 7, 6, 5, 4, 11, 10, 9, 8, 15, 14, 13, 12);
  for (let row: u32 = 0; row < rows; row++, records += RECORD_BYTES) {
    store<u32>(records, to, 8);
    for (let column = columns; column < columnsEnd; column += COLUMN_BYTES) {
      const valid = <usize>load<u32>(column, 12);
      const present: u32 = valid ? load<u8>(valid + row) : 1;
      store<u32>(to, present);
      to += 4;
      if (!present) continue;
      const kind = load<i32>(column);
      const width = <usize>load<u32>(column, 4);
      const value = <usize>load<u32>(column, 8) + row * width;
      if (kind < BYTES) {
        to = inline.always(putNumber(value, kind, width, to));
      } else if (kind == BYTES) {
        const end = inline.always(putBytes(load<u32>(value), load<u32>(value, 4), to, swap));
        to = end ? end : putEscaped(load<u32>(value), load<u32>(value, 4), to);
      } else if (kind == HALF) {
        to = putNumber(load<u32>(value), FLOAT, 2, to);
      } else {
        to = putBigEndian(load<u32>(value), load<u32>(value, 4), to);
      }
    }
    store<u32>(records, to - load<u32>(records, 8), 12);
  }
}

/** The same words as `putKeys`, for the most usual key: one integer that is never NULL. */
function putIntegers<T>(values: usize, signed: bool, rows: u32, to: usize, records: usize): void {
  const flip: u32 = signed ? 0x80000000 : 0;
  const length = 4 + sizeof<T>();
  for (const stop = values + rows * sizeof<T>(); values < stop; values += sizeof<T>()) {
    store<u32>(to, 1);
    store<u32>(to, load<u32>(values, sizeof<T>() - 4) ^ flip, 4);
    if (sizeof<T>() == 8) store<u32>(to, load<u32>(values), 8);
    store<u32>(records, to, 8);
    store<u32>(records, length, 12);
    to += length;
    records += RECORD_BYTES;
  }
}

function putCodes(records: usize, rows: i32, previous: usize, tag: u64): i32 {
  let row = 0;
  if (!previous) {
    store<u64>(records, inline.always(codeOf(0, load<u32>(load<u32>(records, 8)))) | tag);
    previous = records;
    records += RECORD_BYTES;
    row++;
  }
  for (let base = <usize>load<u32>(previous, 8); row < rows; row++, records += RECORD_BYTES) {
    const key = <usize>load<u32>(records, 8);
    const length = <usize>load<u32>(records, 12);
    const place = inline.always(firstDifference(base, key, 0, length));
    if (place >= length) {
      store<u64>(records, tag);
    } else {
      const word = load<u32>(key + place);
      if (word < load<u32>(base + place)) return row;
      store<u64>(records, inline.always(codeOf(place, word)) | tag);
    }
    base = key;
  }
  return -1;
}

/**
 * Writes the words at `to` and one record a row. `previous` is the record of the input's row before, or 0.
 * Returns the first row that is out of order, or -1.
 */
export function encodeKeys(
  columns: usize,
  columnCount: u32,
  rows: u32,
  deleted: usize,
  input: u32,
  previous: usize,
  to: usize,
  records: usize,
): i32 {
  const kind = load<i32>(columns);
  const width = columnCount == 1 && kind < FLOAT && !load<u32>(columns, 12) ? load<u32>(columns, 4) : 0;
  if (width == 8) putIntegers<u64>(load<u32>(columns, 8), kind == SIGNED, rows, to, records);
  else if (width == 4) putIntegers<u32>(load<u32>(columns, 8), kind == SIGNED, rows, to, records);
  else putKeys(columns, columns + columnCount * COLUMN_BYTES, rows, to, records);
  const unsorted = putCodes(records, rows, previous, input << 1);
  for (let row: u32 = 0; deleted && row < rows; row++, records += RECORD_BYTES) {
    store<u8>(records, load<u8>(records) | load<u8>(deleted + row));
  }
  return unsorted;
}

/** A span is an address and a length, of 32 bits each. */
export function totalLength(spans: usize, count: i32): f64 {
  let total: u64 = 0;
  for (const end = spans + ((<usize>count) << 3); spans < end; spans += 8) total += load<u32>(spans, 4);
  return <f64>total;
}

export function longestLength(spans: usize, count: i32): u32 {
  let longest: u32 = 0;
  for (const end = spans + ((<usize>count) << 3); spans < end; spans += 8) longest = max(longest, load<u32>(spans, 4));
  return longest;
}

/** Writes a byte a row: 1 where the span is `delete`. */
export function markDeletes(spans: usize, count: u32, to: usize): void {
  const letters: u64 = 0x6574656c6564;
  for (const stop = to + count; to < stop; spans += 8, to++) {
    const isDelete = load<u32>(spans, 4) == 6 && (load<u64>(load<u32>(spans)) & 0xffffffffffff) == letters;
    store<u8>(to, isDelete ? 1 : 0);
  }
}
