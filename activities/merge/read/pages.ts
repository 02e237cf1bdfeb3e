/** Walks the pages of a column chunk, checking their checksums and decompressing them. */
import zlib from "node:zlib";
import { Unfit } from "../columns/column.js";
import { concatBytes } from "../columns/gather.js";
import { MAX_PAGE_BYTES, MiB } from "../limits.js";
import { Codec, type ColumnChunk, PageType } from "../parquet/format.js";
import { CutShort, Malformed, ThriftReader } from "../parquet/thrift-reader.js";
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

interface Header {
  length: number;
  type: number;
  size: number;
  compressedSize: number;
  checksum?: number;
  /** The numbers in the part of the header that belongs to the page's type, by field id. */
  details: number[];
  isCompressed: boolean;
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
    if (header.size > MAX_PAGE_BYTES) throw new Unfit(`a page is larger than ${MAX_PAGE_BYTES / MiB} MiB, the limit`);
    if (header.size > Math.max(chunk.uncompressedSize, MiB)) throw new Malformed("a page is larger than its column");
    const pageEnd = header.length + header.compressedSize;
    if (buffer.length < pageEnd) await fetch(pageEnd - buffer.length);
    const body = buffer.subarray(header.length, pageEnd);
    buffer = buffer.subarray(pageEnd);
    if (header.checksum !== undefined && header.checksum >>> 0 !== crc32(body)) {
      throw new Malformed("a page does not match its checksum");
    }
    if (header.type === PageType.INDEX) continue;
    const page = openPage(header, body, chunk.codec);
    if (!page.isDictionary) left -= page.entries;
    if (left < 0) throw new Malformed("its pages hold more values than its footer counts");
    yield page;
  }
}

function openPage({ type, size, details, isCompressed }: Header, body: Uint8Array, codec: number): Page {
  const detail = (id: number): number => {
    if (details[id] === undefined) throw new Malformed("a page's header is incomplete");
    return details[id];
  };
  const entries = detail(1);
  if (type === PageType.DICTIONARY) {
    const bytes = decompress(codec, body, size);
    return { isDictionary: true, entries, encoding: detail(2), repetitions: 0, definitions: 0, bytes };
  }
  if (type === PageType.DATA) {
    const bytes = decompress(codec, body, size);
    return { isDictionary: false, entries, encoding: detail(2), definitions: detail(3), repetitions: detail(4), bytes };
  }
  if (type !== PageType.DATA_V2) throw new Malformed(`${type} is no type of page`);
  const input = new ByteCursor(body);
  const [repetitions, definitions] = [input.take(detail(6)), input.take(detail(5))];
  const valuesSize = size - input.position;
  if (valuesSize < 0) throw new Malformed("a page is smaller than its levels");
  const bytes = decompress(isCompressed ? codec : Codec.UNCOMPRESSED, input.rest(), valuesSize);
  return { isDictionary: false, entries, encoding: detail(4), repetitions, definitions, bytes };
}

/** Undefined if the bytes end first. */
function parseHeader(bytes: Uint8Array): Header | undefined {
  if (bytes.length === 0) return undefined;
  const reader = new ThriftReader(bytes);
  const header: Header = { length: 0, type: -1, size: -1, compressedSize: -1, details: [], isCompressed: true };
  const readDetails = (numbers: number): void =>
    reader.struct((id) => {
      if (id >= 1 && id <= numbers) header.details[id] = reader.natural();
      else if (id === 7 && numbers === 6) header.isCompressed = reader.boolean();
    });
  try {
    reader.struct((id) => {
      if (id === 1) header.type = reader.natural();
      else if (id === 2) header.size = reader.natural();
      else if (id === 3) header.compressedSize = reader.natural();
      else if (id === 4) header.checksum = reader.integer();
      else if (id === 5) readDetails(4);
      else if (id === 7) readDetails(2);
      else if (id === 8) readDetails(6);
    });
  } catch (error) {
    if (error instanceof CutShort) return undefined;
    throw error;
  }
  if (Math.min(header.type, header.size, header.compressedSize) < 0) {
    throw new Malformed("a page's header is incomplete");
  }
  return { ...header, length: reader.position };
}

/** Before Node 20.15, zlib gives its CRC only in a gzip trailer. */
function crc32(bytes: Uint8Array): number {
  if (zlib.crc32) return zlib.crc32(bytes);
  const stored = zlib.gzipSync(bytes, { level: 0 });
  return stored.readUInt32LE(stored.length - 8);
}
