/**
 * Where a chunk's pages are. Some readers find them by the offset index, as the library does, and others by walking
 * from header to header, so the two must agree. Every function throws a `RangeError` where they do not.
 */
import * as zlib from "node:zlib";
import { type Chunk, required } from "./footer.js";
import type { Span } from "./ranges.js";
import { decodeStruct } from "./thrift.js";

/** Rows count from the start of the row group. */
export interface Page extends Span {
  firstRow: number;
  endRow: number;
}

export interface Header extends Span {
  uncompressedBytes: number;
  /** Undefined unless it is a data page. */
  values?: number;
  rows?: number;
  /** Of a dictionary page. */
  entries?: number;
}

export function pagesIn(offsetIndex: Buffer, chunk: Chunk, rows: number): Page[] {
  const locations = decodeStruct(offsetIndex).struct.list(1);
  const pages = locations.map((location, index): Page => {
    const start = required(location.number(1));
    const firstRow = required(location.number(3));
    return {
      start,
      end: start + required(location.number(2)),
      firstRow,
      endRow: locations[index + 1]?.number(3) ?? rows,
    };
  });
  const follows = ({ start, end, firstRow, endRow }: Page, index: number): boolean =>
    start < end && firstRow <= endRow && (index ? start === pages[index - 1]!.end : start >= chunk.start);
  if (pages[0]?.firstRow !== 0 || pages.at(-1)!.end !== chunk.end || !pages.every(follows)) {
    throw new RangeError("the offset index does not cover the chunk");
  }
  return pages;
}

/** `bytes` lie at `start` in the file, and must be whole pages. */
export function headersIn(bytes: Buffer, start: number): Header[] {
  const headers: Header[] = [];
  for (let at = 0; at < bytes.length;) {
    const { struct: header, end: body } = decodeStruct(bytes, at);
    const end = body + required(header.number(3));
    if (end < body || end > bytes.length) throw new RangeError("a page's size reaches past its end");
    const checksum = header.number(4);
    // Node has this function since 20.15.
    if (checksum !== undefined && "crc32" in zlib && zlib.crc32(bytes.subarray(body, end)) !== checksum >>> 0) {
      throw new RangeError("a page does not match its checksum");
    }
    headers.push({
      start: start + at,
      end: start + end,
      uncompressedBytes: required(header.number(2)),
      values: (header.struct(5) ?? header.struct(8))?.number(1),
      rows: header.struct(8)?.number(3),
      entries: header.struct(7)?.number(1),
    });
    at = end;
  }
  return headers;
}

/** `headers` are those of the dictionary, if there is one, and of these pages. */
export function requireAgreement(headers: Header[], pages: Page[], hasValueForEachRow: boolean): void {
  const data = headers.filter(({ values }) => values !== undefined);
  const agrees = ({ end, firstRow, endRow }: Page, index: number): boolean => {
    const header = data[index]!;
    const rows = hasValueForEachRow ? header.values : header.rows;
    return header.end === end && (rows === undefined || rows === endRow - firstRow);
  };
  if (data.length !== pages.length || !pages.every(agrees)) {
    throw new RangeError("a page's header disagrees with the offset index");
  }
}
