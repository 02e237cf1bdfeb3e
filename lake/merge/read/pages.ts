/** Walks the pages of a column chunk, checking their checksums and decompressing them. */
import { Unfit } from "../columns/column.js";
import { concatBytes } from "../columns/gather.js";
import { MAX_PAGE_BYTES, MiB } from "../limits.js";
import { crc32 } from "../parquet/format/crc32.js";
import { Codec, type ColumnChunk, PageType } from "../parquet/format/types.js";
import { type PageHeader, readPageHeader } from "../parquet/format/page-header.js";
import { CutShort, Malformed } from "../parquet/format/thrift-reader.js";
import { ByteCursor } from "./bytes.js";
import { decompress } from "./codecs.js";

export type ReadRange = (offset: number, length: number) => Promise<Uint8Array>;

export interface Page {
  isDictionary: boolean;
  entries: number;
  encoding: number;
  /** In version 2, the levels themselves. In version 1, their encoding: they stand at the start of `bytes`. */
  repetitions: Uint8Array | number;
  definitions: Uint8Array | number;
  bytes: Uint8Array;
}

export async function* readPages(read: ReadRange, chunk: ColumnChunk, readAhead: number): AsyncGenerator<Page, void> {
  const end = chunk.start + chunk.compressedSize;
  let fetchedTo = chunk.start;
  let buffer: Uint8Array = new Uint8Array(0);
  const fetch = async (atLeast: number): Promise<void> => {
    const length = Math.min(end - fetchedTo, Math.max(readAhead, atLeast));
    if (length === 0 || length < atLeast) throw new Malformed("its pages end before its values do");
    const bytes = await read(fetchedTo, length);
    buffer = buffer.length ? concatBytes([buffer, bytes]) : bytes;
    fetchedTo += length;
  };

  for (let left = chunk.values; left > 0;) {
    let header = parseHeader(buffer);
    // Statistics can make a header of any length.
    for (; !header; header = parseHeader(buffer)) await fetch(Math.min(buffer.length, end - fetchedTo));
    if (header.uncompressedSize > MAX_PAGE_BYTES)
      throw new Unfit(`a page is larger than ${MAX_PAGE_BYTES / MiB} MiB, the limit`);
    const pageEnd = header.length + header.compressedSize;
    if (buffer.length < pageEnd) await fetch(pageEnd - buffer.length);
    const body = buffer.subarray(header.length, pageEnd);
    buffer = buffer.subarray(pageEnd);
    if (header.crc !== undefined && header.crc !== crc32(body)) {
      throw new Malformed("a page does not match its checksum");
    }
    if (header.type === PageType.INDEX) continue;
    const page = openPage(header, body, chunk.codec);
    if (!page.isDictionary) left -= page.entries;
    if (left < 0) throw new Malformed("its pages hold more values than its footer counts");
    yield page;
  }
}

function openPage(header: PageHeader, body: Uint8Array, codec: number): Page {
  const { type, encoding, values: entries } = header;
  const input = new ByteCursor(body);
  const [repetitions, definitions] =
    type === PageType.DATA_V2
      ? [input.take(header.repetitionBytes), input.take(header.definitionBytes)]
      : [header.repetitionEncoding, header.definitionEncoding];
  const size = header.uncompressedSize - input.position;
  const bytes = decompress(header.isCompressed ? codec : Codec.UNCOMPRESSED, input.rest(), size);
  return { isDictionary: type === PageType.DICTIONARY, entries, encoding, repetitions, definitions, bytes };
}

/** Undefined if the bytes end first. */
function parseHeader(bytes: Uint8Array): PageHeader | undefined {
  try {
    return bytes.length > 0 ? readPageHeader(bytes) : undefined;
  } catch (error) {
    if (error instanceof CutShort) return undefined;
    throw error;
  }
}
