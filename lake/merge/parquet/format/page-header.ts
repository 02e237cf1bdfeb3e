import { crc32 } from "./crc32.js";
import { Encoding, PageType } from "./types.js";
import { Malformed, ThriftReader } from "./thrift-reader.js";
import { bool, encode, i32, struct, type Thrift } from "./thrift-writer.js";

export interface PageHeader {
  type: number;
  /** The header's own size. */
  length: number;
  uncompressedSize: number;
  compressedSize: number;
  crc: number | undefined;
  /** NULLs included. */
  values: number;
  encoding: number;
  /** Version 1: how the levels are encoded. */
  definitionEncoding: number;
  repetitionEncoding: number;
  /** Version 2: the levels stand uncompressed before the values. */
  definitionBytes: number;
  repetitionBytes: number;
  isCompressed: boolean;
}

/** Throws `CutShort` if the header goes on past these bytes. */
export function readPageHeader(bytes: Uint8Array): PageHeader {
  const reader = new ThriftReader(bytes);
  const header: PageHeader = {
    type: -1,
    length: 0,
    uncompressedSize: -1,
    compressedSize: -1,
    crc: undefined,
    values: -1,
    encoding: -1,
    definitionEncoding: Encoding.RLE,
    repetitionEncoding: Encoding.RLE,
    definitionBytes: 0,
    repetitionBytes: 0,
    isCompressed: true,
  };
  const version1OrDictionary = (id: number): void => {
    if (id === 1) header.values = reader.natural();
    else if (id === 2) header.encoding = reader.natural();
    else if (id === 3 && header.type === PageType.DATA) header.definitionEncoding = reader.natural();
    else if (id === 4) header.repetitionEncoding = reader.natural();
  };
  const version2 = (id: number): void => {
    if (id === 1) header.values = reader.natural();
    else if (id === 4) header.encoding = reader.natural();
    else if (id === 5) header.definitionBytes = reader.natural();
    else if (id === 6) header.repetitionBytes = reader.natural();
    else if (id === 7) header.isCompressed = reader.boolean();
  };
  reader.struct((id) => {
    if (id === 1) header.type = reader.natural();
    else if (id === 2) header.uncompressedSize = reader.natural();
    else if (id === 3) header.compressedSize = reader.natural();
    else if (id === 4) header.crc = reader.integer() >>> 0;
    else if (id === 5 && header.type === PageType.DATA) reader.struct(version1OrDictionary);
    else if (id === 7 && header.type === PageType.DICTIONARY) reader.struct(version1OrDictionary);
    else if (id === 8 && header.type === PageType.DATA_V2) reader.struct(version2);
  });
  header.length = reader.position;
  const { type, uncompressedSize, compressedSize, values, encoding } = header;
  const isIncomplete = type !== PageType.INDEX && Math.min(values, encoding) < 0;
  if (isIncomplete || Math.min(uncompressedSize, compressedSize) < header.definitionBytes + header.repetitionBytes) {
    throw new Malformed("a page's header is incomplete");
  }
  return header;
}

/** Of a version 2 page, also its `rows` and `nulls`. */
export type Described = Omit<PageHeader, "length" | "compressedSize" | "crc"> & { rows?: number; nulls?: number };

/** How the levels of a dictionary or a version 1 page of ours are stored. */
export const OWN_LEVELS = {
  definitionEncoding: Encoding.RLE,
  repetitionEncoding: Encoding.RLE,
  definitionBytes: 0,
  repetitionBytes: 0,
  isCompressed: true,
};

/** It has the checksum of the body, so that later damage shows. */
export function writePageHeader(page: Described, body: Uint8Array): Uint8Array {
  const { type } = page;
  const values = i32(page.values);
  const encoding = i32(page.encoding);
  const version1 = (): Thrift =>
    struct({ 1: values, 2: encoding, 3: i32(page.definitionEncoding), 4: i32(page.repetitionEncoding) });
  const version2 = (): Thrift =>
    struct({
      1: values,
      2: i32(page.nulls!),
      3: i32(page.rows!),
      4: encoding,
      5: i32(page.definitionBytes),
      6: i32(page.repetitionBytes),
      7: bool(page.isCompressed),
    });
  return encode(
    struct({
      1: i32(type),
      2: i32(page.uncompressedSize),
      3: i32(body.length),
      4: i32(crc32(body) | 0),
      5: type === PageType.DATA ? version1() : undefined,
      7: type === PageType.DICTIONARY ? struct({ 1: values, 2: encoding }) : undefined,
      8: type === PageType.DATA_V2 ? version2() : undefined,
    }),
  );
}
