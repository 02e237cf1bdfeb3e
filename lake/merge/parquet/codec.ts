import zlib from "node:zlib";
import { Codec } from "./format/types.js";
import { Malformed } from "./format/thrift-reader.js";
import { messageOf } from "../../../util/errors.js";
import { discard } from "../heap/discard.js";
import { Unfit } from "./read/errors.js";
import type { Workspace } from "../heap/workspace.js";
import { zstd } from "./zstd.js";

/** As in LakeSoul. */
const LEVEL = 1;
/** A frame that does not state its size is allowed 128 KiB for each of its blocks, however little they hold. */
const UNSTATED_SIZE_ALLOWANCE = 16 << 20;
/** Neither Snappy nor LZ4 can make more than this of one byte. */
const MOST_EXPANSION = 256;

export function compress(bytes: Buffer): Buffer {
  return zstd.compress(bytes, LEVEL);
}

/** Compresses the heap from `start` to `end`. The last `textBytes` are coded without a search, if they allow it. */
export function compressRange(space: Workspace, start: number, end: number, textBytes = 0): Buffer {
  const { heap, kernel } = space;
  const to = textBytes && space.frame.reserve(1.5 * (end - start) + 1024);
  const frameEnd = textBytes && kernel.writeHuffmanFrame(start, end - textBytes, end, to);
  return frameEnd ? Buffer.from(heap.u8.slice(to, frameEnd).buffer) : compress(heap.view(start, end - start));
}

/** These are expanded by the kernel, straight into the heap. The others take `inflate`. */
export function isKernelCodec(codec: number): boolean {
  return codec === Codec.SNAPPY || codec === Codec.LZ4 || codec === Codec.LZ4_RAW;
}

/** Writes exactly `size` bytes at the address that `place` gives, which it asks for once the size is credible. */
export function decompress(space: Workspace, codec: number, bytes: Buffer, size: number, place: () => number): void {
  if (size === 0) {
    // Writers leave out the frame of a version 2 page that has no values.
    place();
  } else if (isKernelCodec(codec)) {
    if (size > MOST_EXPANSION * bytes.length || !expand(space, codec, bytes, place(), size)) {
      throw new Malformed("a page cannot be decompressed");
    }
  } else {
    const plain = inflate(codec, bytes, size);
    const to = place();
    space.heap.u8.set(plain, to);
    if (codec === Codec.ZSTD) discard(plain);
  }
}

export function inflate(codec: number, bytes: Buffer, size: number): Buffer {
  const inflater = INFLATERS[codec];
  if (!inflater)
    throw new Unfit(`it is compressed with ${codec === Codec.LZO ? "LZO" : `codec ${codec}`}, which Dredge lacks`);
  let plain: Buffer;
  try {
    plain = inflater(bytes, size);
  } catch (error) {
    // A lack of memory is no fault of the file.
    if (/allocat/i.test(messageOf(error))) throw error;
    throw new Malformed(`a page cannot be decompressed (${messageOf(error)})`);
  }
  if (plain.length !== size) throw new Malformed("a page is not of the size that its header gives");
  return plain;
}

const INFLATERS: Record<number, (bytes: Buffer, size: number) => Buffer> = {
  [Codec.UNCOMPRESSED]: (bytes) => bytes,
  [Codec.ZSTD]: (bytes, size) => zstd.decompress(bytes, 2 * size + UNSTATED_SIZE_ALLOWANCE),
  [Codec.GZIP]: (bytes, size) => zlib.gunzipSync(bytes, zlibOptions(size)),
  [Codec.BROTLI]: (bytes, size) => zlib.brotliDecompressSync(bytes, zlibOptions(size)),
};

/** A usual page comes in one piece. */
function zlibOptions(size: number): zlib.ZlibOptions {
  return { maxOutputLength: size, chunkSize: Math.min(size + zlib.constants.Z_MIN_CHUNK, 4 << 20) };
}

function expand(
  { heap, kernel, bytes: scratch }: Workspace,
  codec: number,
  bytes: Buffer,
  to: number,
  size: number,
): boolean {
  const from = scratch.reserve(bytes.length);
  const end = from + bytes.length;
  const limit = to + size;
  heap.u8.set(bytes, from);
  if (codec === Codec.SNAPPY) return Boolean(kernel.unsnappy(from, end, to, size));

  // Hadoop cuts a page into blocks, and each block into parts, each after its size. Other writers of that codec do not.
  const expandFramed = (): boolean => {
    let at = 0;
    let written = to;
    let blockEnd = to;
    while (written > 0 && at + 4 <= bytes.length) {
      const length = bytes.readUInt32BE(at);
      at += 4;
      if (written >= blockEnd) {
        blockEnd = written + length;
      } else {
        written = at + length <= bytes.length ? kernel.unlz4(from + at, from + at + length, written, limit) : 0;
        at += length;
      }
    }
    return written === limit && at === bytes.length;
  };
  return (codec === Codec.LZ4 && expandFramed()) || kernel.unlz4(from, end, to, limit) === limit;
}
