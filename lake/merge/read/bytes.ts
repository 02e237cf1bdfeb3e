import { Malformed } from "../parquet/format/thrift-reader.js";

/** Walks through a page's bytes. Going past their end is `Malformed`. */
export class ByteCursor {
  position = 0;

  constructor(private readonly bytes: Uint8Array) {}

  get remaining(): number {
    return this.bytes.length - this.position;
  }

  take(length: number): Uint8Array {
    if (!(length >= 0 && length <= this.remaining)) throw new Malformed("a page ends before its values do");
    return this.bytes.subarray(this.position, (this.position += length));
  }

  rest(): Uint8Array {
    return this.take(this.remaining);
  }

  byte(): number {
    if (this.position >= this.bytes.length) throw new Malformed("a page ends before its values do");
    return this.bytes[this.position++]!;
  }

  littleEndian(width: number): number {
    let value = 0;
    for (let scale = 1; width > 0; width--, scale *= 256) value += this.byte() * scale;
    return value;
  }

  varint(): number {
    for (let value = 0, scale = 1; scale < 2 ** 35; scale *= 128) {
      const byte = this.byte();
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
    throw new Malformed("a number in a page does not end");
  }

  zigzag64(): bigint {
    for (let value = 0n, shift = 0n; shift < 70n; shift += 7n) {
      const byte = this.byte();
      value |= BigInt(byte & 127) << shift;
      if (byte < 128) return (value >> 1n) ^ -(value & 1n);
    }
    throw new Malformed("a number in a page does not end");
  }
}

/** Up to 32 bits from a position counted in bits, lowest first. Bytes past the end read as 0. */
export function bitsAt(bytes: Uint8Array, position: number, width: number): number {
  const at = Math.floor(position / 8);
  const skip = position - 8 * at;
  const word = bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24);
  const value = skip + width > 32 ? (word >>> skip) | (bytes[at + 4]! << (32 - skip)) : word >>> skip;
  return width === 32 ? value | 0 : value & ~(-1 << width);
}
