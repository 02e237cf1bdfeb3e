/** Parquet's two packings of integers. */
import { MAX_ROW_ELEMENTS } from "../limits.js";
import { Malformed } from "../parquet/format/thrift-reader.js";
import { ByteCursor, bitsAt } from "./bytes.js";

export interface IntegerSource {
  /** Fills the array with the next values. */
  read<T extends Uint8Array | Int32Array>(into: T): T;
}

/** Runs of one value mixed with bit-packed groups. A few bytes can stand for billions of values, so it reads on demand. */
export class RunLengthSource implements IntegerSource {
  private readonly input: ByteCursor;
  private left = 0;
  private value = 0;
  private packed: Uint8Array | undefined;
  private bit = 0;

  constructor(
    bytes: Uint8Array,
    private readonly width: number,
  ) {
    if (width > 32) throw new Malformed(`a page packs values in ${width} bits`);
    this.input = new ByteCursor(bytes);
  }

  read<T extends Uint8Array | Int32Array>(into: T): T {
    for (let at = 0; at < into.length;) {
      while (this.left === 0) this.startRun();
      const end = Math.min(into.length, at + this.left);
      this.left -= end - at;
      const { packed, width } = this;
      if (packed) this.bit = unpack(packed, this.bit, width, into, at, end);
      else into.fill(this.value, at, end);
      at = end;
    }
    return into;
  }

  private startRun(): void {
    const { input, width } = this;
    const header = input.varint();
    const count = Math.floor(header / 2);
    if (header % 2 === 0) {
      this.packed = undefined;
      this.value = input.littleEndian((width + 7) >> 3);
      if (this.value >= 2 ** width) throw new Malformed("a page holds a value wider than it says");
      this.left = count;
    } else {
      // Some writers leave out the padding of the last group.
      this.packed = input.take(Math.min(count * width, input.remaining));
      this.bit = 0;
      this.left = width ? Math.floor((8 * this.packed.length) / width) : 8 * count;
    }
  }
}

/** Returns the bit after the last value. */
function unpack(
  bytes: Uint8Array,
  bit: number,
  width: number,
  into: Uint8Array | Int32Array,
  at: number,
  end: number,
): number {
  const endBit = bit + (end - at) * width;
  if (width === 0 || width > 24) {
    for (; at < end; at++, bit += width) into[at] = bitsAt(bytes, bit, width);
    return endBit;
  }
  const mask = (1 << width) - 1;
  let next = Math.floor(bit / 8);
  let held = 8 - (bit % 8);
  let buffer = bytes[next++]! >> (8 - held);
  for (; at < end; at++, held -= width, buffer >>>= width) {
    for (; held < width; held += 8) buffer |= bytes[next++]! << held;
    into[at] = buffer & mask;
  }
  return endBit;
}

/** The first way of writing levels, which Impala and early parquet-mr used: plain bits, highest first. */
export function bitPackedSource(bytes: Uint8Array, width: number): IntegerSource {
  let bit = 0;
  return {
    read(into) {
      for (let at = 0; at < into.length; at++) {
        let value = 0;
        for (const end = bit + width; bit < end; bit++) value = (value << 1) | ((bytes[bit >>> 3]! >> (~bit & 7)) & 1);
        into[at] = value;
      }
      return into;
    },
  };
}

/** DELTA_BINARY_PACKED, as `words` 32-bit words a value, low word first. It leaves the cursor after the values. */
export function readDeltas(input: ByteCursor, words: 1 | 2, mostValues: number): Int32Array {
  const blockSize = input.varint();
  const miniblocks = input.varint();
  const count = input.varint();
  const perMiniblock = blockSize / miniblocks;
  if (!(perMiniblock > 0 && perMiniblock % 8 === 0) || count > Math.min(mostValues, MAX_ROW_ELEMENTS)) {
    throw new Malformed("a page of deltas has a header that cannot be right");
  }
  const values = new Int32Array(count * words);
  let [low, high] = splitWords(input.zigzag64());
  values.set([low, high].slice(0, count && words));
  for (let index = 1; index < count;) {
    const [minLow, minHigh] = splitWords(input.zigzag64());
    for (const width of input.take(miniblocks)) {
      if (index >= count) break;
      if (width > 64) throw new Malformed(`a page packs values in ${width} bits`);
      const end = Math.min(count, index + perMiniblock);
      const needed = Math.ceil(((end - index) * width) / 8);
      const packed = input.take(Math.max(needed, Math.min((perMiniblock * width) / 8, input.remaining)));
      for (let bit = 0; index < end; index++, bit += width) {
        const sum = low + minLow + (bitsAt(packed, bit, Math.min(width, 32)) >>> 0);
        low = sum >>> 0;
        values[index * words] = low;
        if (words === 1) continue;
        const deltaHigh = width > 32 ? bitsAt(packed, bit + 32, width - 32) : 0;
        high = (high + minHigh + deltaHigh + Math.floor(sum / 2 ** 32)) | 0;
        values[index * 2 + 1] = high;
      }
    }
  }
  return values;
}

function splitWords(value: bigint): [number, number] {
  return [Number(BigInt.asUintN(32, value)), Number(BigInt.asUintN(32, value >> 32n))];
}
