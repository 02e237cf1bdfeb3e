/** Decompresses pages. Bad bytes are `Malformed`. */
import { brotliDecompressSync, gunzipSync } from "node:zlib";
import { _NapiBindings as zstd } from "@cloudpss/zstd/napi";
import { messageOf } from "../../../policy/refusal.js";
import { Unfit, allocate, viewOf } from "../columns/column.js";
import { Codec } from "../parquet/format/types.js";
import { Malformed } from "../parquet/format/thrift-reader.js";
import { ByteCursor } from "./bytes.js";

/** zstd reckons with full blocks where a frame does not state its size. */
const ZSTD_SLACK = 16 << 20;
/** Neither Snappy nor LZ4 can make more than this of one byte. */
const MAX_RATIO = 256;

export function decompress(codec: number, bytes: Uint8Array, size: number): Uint8Array {
  const result = bytes.length === 0 ? bytes : expand(codec, bytes, size);
  if (result.length !== size) throw new Malformed("a page is not of the size that its header gives");
  return new Uint8Array(result.buffer, result.byteOffset, size);
}

function expand(codec: number, bytes: Uint8Array, size: number): Uint8Array {
  const limits = { maxOutputLength: size + 1 };
  switch (codec) {
    case Codec.UNCOMPRESSED:
      return bytes;
    case Codec.ZSTD:
      return natively(() =>
        zstd.decompress(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length), 2 * size + ZSTD_SLACK),
      );
    case Codec.GZIP:
      return natively(() => gunzipSync(bytes, limits));
    case Codec.BROTLI:
      return natively(() => brotliDecompressSync(bytes, limits));
    case Codec.SNAPPY:
      return snappy(new ByteCursor(bytes), new Output(bytes, size));
    case Codec.LZ4_RAW:
      return lz4Block(new ByteCursor(bytes), new Output(bytes, size));
    case Codec.LZ4:
      return hadoopLz4(bytes, size) ?? lz4Block(new ByteCursor(bytes), new Output(bytes, size));
    default:
      throw new Unfit(`it is compressed with ${codec === Codec.LZO ? "LZO" : `codec ${codec}`}, which Dredge lacks`);
  }
}

function natively(run: () => Uint8Array): Uint8Array {
  try {
    return run();
  } catch (error) {
    if (/allocat/i.test(messageOf(error))) throw error;
    throw new Malformed(`a page does not decompress (${messageOf(error)})`);
  }
}

/** What both Snappy and LZ4 build: bytes from the input, and copies of earlier output. */
class Output {
  private readonly bytes: Uint8Array;
  length = 0;

  constructor(
    private readonly input: Uint8Array,
    size: number,
  ) {
    if (size > input.length * MAX_RATIO) throw new Malformed("a page claims more bytes than it can hold");
    this.bytes = allocate(size);
  }

  get written(): Uint8Array {
    return this.bytes.subarray(0, this.length);
  }

  literal(cursor: ByteCursor, count: number): void {
    const { bytes, input } = this;
    if (count > cursor.remaining || this.length + count > bytes.length)
      throw new Malformed("a page does not decompress");
    const from = cursor.position;
    if (count > 64) bytes.set(input.subarray(from, from + count), this.length);
    else for (let done = 0, at = this.length; done < count; done++) bytes[at + done] = input[from + done]!;
    cursor.position += count;
    this.length += count;
  }

  repeat(distance: number, count: number): void {
    const { bytes, length } = this;
    if (distance === 0 || distance > length || length + count > bytes.length) {
      throw new Malformed("a page does not decompress");
    }
    for (let at = length; at < length + count; at++) bytes[at] = bytes[at - distance]!;
    this.length += count;
  }
}

function snappy(input: ByteCursor, output: Output): Uint8Array {
  input.varint();
  while (input.remaining > 0) {
    const tag = input.byte();
    const kind = tag & 3;
    const rest = tag >> 2;
    if (kind === 0) output.literal(input, 1 + (rest < 60 ? rest : input.littleEndian(rest - 59)));
    else if (kind === 1) output.repeat(((tag >> 5) << 8) | input.byte(), 4 + (rest & 7));
    else output.repeat(input.littleEndian(kind === 2 ? 2 : 4), 1 + rest);
  }
  return output.written;
}

function lz4Block(input: ByteCursor, output: Output): Uint8Array {
  const length = (start: number): number => {
    for (let more = start === 15 ? 255 : 0; more === 255; start += more) more = input.byte();
    return start;
  };
  while (input.remaining > 0) {
    const token = input.byte();
    output.literal(input, length(token >> 4));
    if (input.remaining > 0) output.repeat(input.littleEndian(2), 4 + length(token & 15));
  }
  return output.written;
}

/** Hadoop cuts a page into blocks, and each block into parts. Undefined if the bytes are not framed like that. */
function hadoopLz4(bytes: Uint8Array, size: number): Uint8Array | undefined {
  const input = new ByteCursor(bytes);
  const output = new Output(bytes, size);
  const bigEndian = (): number => viewOf(input.take(4)).getUint32(0);
  try {
    while (input.remaining > 0) {
      for (const blockEnd = output.length + bigEndian(); output.length < blockEnd;) {
        const partLength = bigEndian();
        const start = input.position;
        input.take(partLength);
        const part = new ByteCursor(bytes.subarray(0, input.position));
        part.position = start;
        lz4Block(part, output);
      }
    }
    return output.length === size ? output.written : undefined;
  } catch (error) {
    if (error instanceof Malformed) return undefined;
    throw error;
  }
}
