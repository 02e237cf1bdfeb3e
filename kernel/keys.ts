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

export const RECORD_BYTES: usize = 16; // code: u64, address of the words: u32, their length in bytes: u32
const LAST_PLACE: u64 = 0x7fffe;

const SIGNED = 0;
const FLOAT = 2;
const BYTES = 3;
const BIG_ENDIAN = 4;
const COLUMN_BYTES: usize = 16; // kind, width, address of the values, address of one byte a row (0: no nulls)

/** The code of the key at `key` after the key at `base`, looking from byte `from`. It is 1 if `key` is the smaller. */
export function codeAfter(base: usize, key: usize, length: usize, from: usize): u64 {
  for (let at = from; at < length; at += 4) {
    const word = load<u32>(key + at);
    const other = load<u32>(base + at);
    if (word != other) return word < other ? 1 : ((LAST_PLACE - <u64>(at >> 2)) << 45) | ((<u64>word) << 13);
  }
  return 0;
}

export function placeOf(code: u64): usize {
  return (<usize>(LAST_PLACE - (code >> 45))) << 2;
}

function swapWords(bytes: v128): v128 {
  return i8x16.shuffle(bytes, bytes, 3, 2, 1, 0, 7, 6, 5, 4, 11, 10, 9, 8, 15, 14, 13, 12);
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

function putBytes(from: usize, length: usize, to: usize): usize {
  const lanes = i8x16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
  const two = i8x16.splat(2);
  let low = i8x16.splat(0);
  let at: usize = 0;
  for (; at + 16 <= length; at += 16) {
    const bytes = v128.load(from + at);
    low = v128.or(low, i8x16.lt_u(bytes, two));
    v128.store(to + at, swapWords(bytes));
  }
  const inside = i8x16.lt_s(lanes, i8x16.splat(<i8>(length - at)));
  const tail = v128.and(v128.load(from + at), inside);
  v128.store(to + at, swapWords(tail));
  if (v128.any_true(v128.or(low, v128.and(i8x16.lt_u(tail, two), inside)))) return putEscaped(from, length, to);
  return to + ((length + 4) & ~3);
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

/**
 * Writes the words at `to` and one record a row. `previous` is the record of the input's row before, or 0.
 * Returns the first row that is out of order, or -1.
 */
export function encodeKeys(
  columns: usize,
  columnCount: i32,
  rows: i32,
  deleted: usize,
  input: i32,
  previous: usize,
  to: usize,
  records: usize,
): i32 {
  const columnsEnd = columns + <usize>columnCount * COLUMN_BYTES;
  let base: usize = previous ? load<u32>(previous, 8) : 0;
  for (let row = 0; row < rows; row++) {
    const key = to;
    for (let column = columns; column < columnsEnd; column += COLUMN_BYTES) {
      const valid = <usize>load<u32>(column, 12);
      const present: u32 = valid ? load<u8>(valid + row) : 1;
      store<u32>(to, present);
      to += 4;
      if (!present) continue;
      const kind = load<i32>(column);
      const width = <usize>load<u32>(column, 4);
      const value = <usize>load<u32>(column, 8) + <usize>row * width;
      if (kind < BYTES) to = putNumber(value, kind, width, to);
      else if (kind == BIG_ENDIAN) to = putBigEndian(load<u32>(value), load<u32>(value, 4), to);
      else to = putBytes(load<u32>(value), load<u32>(value, 4), to);
    }
    const code = base ? codeAfter(base, key, to - key, 0) : (LAST_PLACE << 45) | ((<u64>load<u32>(key)) << 13);
    if (code == 1) return row;
    store<u64>(records, code | (<u64>((input << 1) | (deleted ? <i32>load<u8>(deleted + row) : 0))));
    store<u32>(records, key, 8);
    store<u32>(records, to - key, 12);
    records += RECORD_BYTES;
    base = key;
  }
  return -1;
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
