// Writes a zstd frame (RFC 8878) that has Huffman codes and no matches. On text without repeats, such as hashes and
// digits, it is no larger than what zstd's search finds, and it is quicker. Bytes must be below 128, which
// lets a frame list its code lengths plainly. In a running service, the shape `strings` takes 17% more CPU without this.

const BLOCK: usize = 128 << 10;
const SYMBOLS: usize = 128;
const LONGEST_CODE: u32 = 11;
/** A shorter block is stored as it is. */
const SHORTEST_CODED: usize = 256;

/** Four tables of counts, so that a run of one byte does not wait on one counter. */
const counts = memory.data(4 * 256 * 4, 16);
/** Of the tree's nodes, leaves first. */
const weights = memory.data(4 * 256, 16);
const parents = memory.data(256, 16);
const lengths = memory.data(129, 16);
/** A code in the high bits, and its length in the low byte. */
const codes = memory.data(4 * 128, 16);

function tally(table: usize, byte: u32): void {
  const counter = counts + table + (byte << 2);
  store<u32>(counter, load<u32>(counter) + 1);
}

/** Leaves the counts in the first table. False unless there are two or more different bytes, all below 128. */
function countBytes(from: usize, end: usize): bool {
  memory.fill(counts, 0, 4096);
  for (; from + 4 <= end; from += 4) {
    const word = load<u32>(from);
    inline.always(tally(0, word & 255));
    inline.always(tally(1024, (word >> 8) & 255));
    inline.always(tally(2048, (word >> 16) & 255));
    inline.always(tally(3072, word >> 24));
  }
  for (; from < end; from++) tally(0, load<u8>(from));
  let different = 0;
  for (let symbol: usize = 0; symbol < 256; symbol++) {
    const at = counts + (symbol << 2);
    const total = load<u32>(at) + load<u32>(at, 1024) + load<u32>(at, 2048) + load<u32>(at, 3072);
    store<u32>(at, total);
    if (total && symbol >= SYMBOLS) return false;
    if (total) different++;
  }
  return different >= 2;
}

/** Takes the lightest node out of the forest, and returns its weight. */
function adoptLightest(parent: usize): u32 {
  let lightest: usize = 0;
  let least = u32.MAX_VALUE;
  for (let node: usize = 0; node < parent; node++) {
    const weight = load<u32>(weights + (node << 2));
    if (weight && weight < least) {
      lightest = node;
      least = weight;
    }
  }

  store<u32>(weights + (lightest << 2), 0);
  store<u8>(parents + lightest, parent);
  return least;
}

/** Huffman's tree, with no byte counted less than `floor` times. Returns the longest code's length. */
function findLengths(floor: u32): u32 {
  let root = SYMBOLS - 2;
  for (let symbol: usize = 0; symbol < SYMBOLS; symbol++) {
    const count = load<u32>(counts + (symbol << 2));
    store<u32>(weights + (symbol << 2), count ? max(count, floor) : 0);
    if (count) root++;
  }
  for (let node = SYMBOLS; node <= root; node++) {
    store<u32>(weights + (node << 2), adoptLightest(node) + adoptLightest(node));
  }
  let longest: u32 = 0;
  for (let symbol: usize = 0; symbol < SYMBOLS; symbol++) {
    let length: u32 = 0;
    if (load<u32>(counts + (symbol << 2)))
      for (let node = symbol; node != root; node = load<u8>(parents + node)) length++;
    store<u8>(lengths + symbol, length);
    longest = max(longest, length);
  }
  return longest;
}

/** The longest codes take the lowest numbers. */
function assignCodes(longest: u32): void {
  let next: u32 = 0;
  for (let length = longest; length > 0; length--, next >>= 1) {
    for (let symbol: usize = 0; symbol < SYMBOLS; symbol++) {
      if (u32(load<u8>(lengths + symbol)) == length) store<u32>(codes + (symbol << 2), (next++ << 8) | length);
    }
  }
}

/** Four bits for each byte but the last that occurs, whose length a reader works out. */
function writeLengths(longest: u32, to: usize): usize {
  let last = SYMBOLS - 1;
  while (!load<u8>(lengths + last)) last--;
  store<u8>(to++, 127 + last);
  memory.fill(to, 0, (last + 1) >> 1);
  for (let symbol: usize = 0; symbol < last; symbol++) {
    const length = u32(load<u8>(lengths + symbol));
    const weight = length ? longest + 1 - length : 0;
    const at = to + (symbol >> 1);
    store<u8>(at, u32(load<u8>(at)) | (symbol & 1 ? weight : weight << 4));
  }
  return to + ((last + 1) >> 1);
}

function codeAt(address: usize): u32 {
  return load<u32>(usize(load<u8>(address)) << 2, codes);
}

/** A reader starts from the end, so the last byte is written first. */
function writeStream(from: usize, end: usize, to: usize): usize {
  let pending: u64 = 0;
  let bits: u32 = 0;
  for (; (end - from) & 3; end--) {
    const code = codeAt(end - 1);
    pending |= u64(code >> 8) << bits;
    bits += code & 255;
  }
  while (true) {
    store<u64>(to, pending);
    to += bits >> 3;
    pending >>= bits & ~7;
    bits &= 7;
    if (end == from) break;
    end -= 4;
    const a = inline.always(codeAt(end + 3));
    const b = inline.always(codeAt(end + 2));
    const c = inline.always(codeAt(end + 1));
    const d = inline.always(codeAt(end));
    // A shift uses only the low bits of its count, which are the lengths.
    const low = (a >> 8) | ((b >> 8) << a);
    const high = (c >> 8) | ((d >> 8) << c);
    pending |= (u64(low) | (u64(high) << u64(a + b))) << bits;
    bits += (a + b + c + d) & 255;
  }
  store<u8>(to, u32(pending) | (1 << bits));
  return to + 1;
}

/** The literals section, in four streams, and an empty sequences section. */
function writeCoded(from: usize, size: usize, longest: u32, start: usize): usize {
  const jumps = writeLengths(longest, start + 5);
  const quarter = (size + 3) >> 2;
  let to = jumps + 6;
  for (let stream: usize = 0; stream < 4; stream++) {
    const end = writeStream(from + stream * quarter, from + min(size, (stream + 1) * quarter), to);
    if (stream < 3) store<u16>(jumps + 2 * stream, end - to);
    to = end;
  }
  const header = 14 | (u64(size) << 4) | (u64(to - start - 5) << 22);
  store<u32>(start, u32(header));
  store<u8>(start, u32(header >> 32), 4);
  store<u8>(to, 0);
  return to + 1;
}

/** The bytes before `text` are stored as they are. Needs room for 1.5 times the bytes and 1 KiB. Returns the end, or 0. */
export function writeHuffmanFrame(from: usize, text: usize, end: usize, to: usize): usize {
  if (!countBytes(text, end)) return 0;
  let longest = findLengths(1);
  for (let floor = max<u32>(2, (end - text) >> 12); longest > LONGEST_CODE; floor <<= 1) longest = findLengths(floor);
  assignCodes(longest);
  store<u32>(to, 0xfd2fb528);
  store<u8>(to, 0xa0, 4); // one segment, whose size follows in four bytes
  store<u32>(to, end - from, 5);
  for (to += 9; from < end;) {
    const size = min(BLOCK, (from < text ? text : end) - from);
    const codedSize = from >= text && size >= SHORTEST_CODED ? writeCoded(from, size, longest, to + 3) - to - 3 : size;
    const isCoded = codedSize < size;
    if (!isCoded) memory.copy(to + 3, from, size);
    from += size;
    const header = u32(from == end) | (isCoded ? 4 : 0) | (min(codedSize, size) << 3);
    store<u16>(to, header);
    store<u8>(to, header >> 16, 2);
    to += 3 + min(codedSize, size);
  }
  return to;
}
