// Parquet's split-block Bloom filter: blocks of eight 32-bit words, in which a value's XXH64 sets one bit a word.

/* eslint-disable no-loss-of-precision -- AssemblyScript has 64-bit literals */
const PRIME_1: u64 = 0x9e3779b185ebca87;
const PRIME_2: u64 = 0xc2b2ae3d27d4eb4f;
const PRIME_3: u64 = 0x165667b19e3779f9;
const PRIME_4: u64 = 0x85ebca77c2b2ae63;
const PRIME_5: u64 = 0x27d4eb2f165667c5;
const SALTS = memory.data<u32>([
  0x47b6137b, 0x44974d91, 0x8824ad5b, 0xa2b7289d, 0x705495c7, 0x2df1424b, 0x9efc4947, 0x5c6bfb31,
]);
const BLOCK: usize = 32;

function round(lane: u64, word: u64): u64 {
  return rotl<u64>(lane + word * PRIME_2, 31) * PRIME_1;
}

function absorb(hash: u64, lane: u64): u64 {
  return (hash ^ round(0, lane)) * PRIME_1 + PRIME_4;
}

function xxh64(at: usize, length: usize): u64 {
  const end = at + length;
  let hash = PRIME_5;
  if (length >= 32) {
    let a = PRIME_1 + PRIME_2;
    let b = PRIME_2;
    let c: u64 = 0;
    let d: u64 = 0 - PRIME_1;
    for (; at + 32 <= end; at += 32) {
      a = round(a, load<u64>(at));
      b = round(b, load<u64>(at, 8));
      c = round(c, load<u64>(at, 16));
      d = round(d, load<u64>(at, 24));
    }
    hash = rotl<u64>(a, 1) + rotl<u64>(b, 7) + rotl<u64>(c, 12) + rotl<u64>(d, 18);
    hash = absorb(absorb(absorb(absorb(hash, a), b), c), d);
  }
  hash += length;
  for (; at + 8 <= end; at += 8) hash = rotl<u64>(hash ^ round(0, load<u64>(at)), 27) * PRIME_1 + PRIME_4;
  for (; at + 4 <= end; at += 4) hash = rotl<u64>(hash ^ (u64(load<u32>(at)) * PRIME_1), 23) * PRIME_2 + PRIME_3;
  for (; at < end; at++) hash = rotl<u64>(hash ^ (u64(load<u8>(at)) * PRIME_5), 11) * PRIME_1;
  hash = (hash ^ (hash >> 33)) * PRIME_2;
  hash = (hash ^ (hash >> 29)) * PRIME_3;
  return hash ^ (hash >> 32);
}

export function addToBloomFilter(
  filter: usize,
  size: usize,
  slots: usize,
  count: u32,
  width: u32,
  areSpans: bool,
): void {
  for (const stop = slots + count * width; slots < stop; slots += width) {
    const hash = areSpans ? xxh64(load<u32>(slots), load<u32>(slots, 4)) : xxh64(slots, width);
    const block = filter + BLOCK * usize(((hash >> 32) * u64(size / BLOCK)) >> 32);
    for (let at: usize = 0; at < BLOCK; at += 4) {
      store<u32>(block + at, load<u32>(block + at) | (1 << ((u32(hash) * load<u32>(SALTS + at)) >> 27)));
    }
  }
}

/** The word at `at` in the filter of half the size, each of whose blocks unites two neighbours. */
function united(filter: usize, at: usize): u64 {
  const first = filter + at + (at & ~(BLOCK - 1));
  return load<u64>(first) | load<u64>(first, BLOCK);
}

/** Halves a filter while at most half of its bits are then set, which errs about once in a hundred. Returns its size. */
export function foldBloomFilter(filter: usize, size: usize): usize {
  for (; size > BLOCK; size >>= 1) {
    let ones: usize = 0;
    for (let at: usize = 0; at < size >> 1; at += 8) ones += usize(popcnt(united(filter, at)));
    if (ones > 2 * size) break;
    for (let at: usize = 0; at < size >> 1; at += 8) store<u64>(filter + at, united(filter, at));
  }
  return size;
}
