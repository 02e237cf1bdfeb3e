import zlib from "node:zlib";
// The package's own `decompress` takes no limit on what it allocates. Its version is pinned for this export.
import { _NapiBindings as zstd } from "@cloudpss/zstd/napi";
import { Codec } from "./format/types.js";
import { Malformed } from "./format/thrift-reader.js";
import { messageOf } from "../../../policy/refusal.js";
import { discard } from "../heap/discard.js";
import type { Workspace } from "../heap/workspace.js";

export const CODECS: number[] = [Codec.UNCOMPRESSED, Codec.SNAPPY, Codec.GZIP, Codec.ZSTD];

/** As in LakeSoul. */
const LEVEL = 1;
/** A frame that does not state its size is allowed 128 KiB for each of its blocks, however little they hold. */
const UNSTATED_SIZE_ALLOWANCE = 16 << 20;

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

/** Writes exactly `size` bytes at `to`. */
export function decompress(space: Workspace, codec: number, bytes: Buffer, to: number, size: number): void {
  // Writers leave out the frame of a version 2 page that has no values.
  if (size === 0) return;
  if (codec === Codec.SNAPPY) {
    const from = space.bytes.reserve(bytes.length);
    space.heap.u8.set(bytes, from);
    if (!space.kernel.unsnappy(from, from + bytes.length, to, size)) throw new Malformed("a page is not valid Snappy");
    return;
  }
  const plain = inflate(codec, bytes, size);
  if (plain.length !== size) throw new Malformed("a page is not of the size that its header gives");
  space.heap.u8.set(plain, to);
  if (codec === Codec.ZSTD) discard(plain);
}

function inflate(codec: number, bytes: Buffer, size: number): Buffer {
  try {
    if (codec === Codec.ZSTD) return zstd.decompress(bytes, 2 * size + UNSTATED_SIZE_ALLOWANCE);
    return codec === Codec.GZIP ? zlib.gunzipSync(bytes, { maxOutputLength: size }) : bytes;
  } catch (error) {
    throw new Malformed(`a page cannot be decompressed (${messageOf(error)})`);
  }
}
