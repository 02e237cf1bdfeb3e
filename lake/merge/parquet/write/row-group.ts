import type { Written } from "../columns.js";
import type { FooterWriter, WrittenChunk } from "../format/footer-writer.js";
import type { Sink } from "./sink.js";

/** Ends a row group whose chunks are in the sink. Its Bloom filters follow them. */
export function endRowGroup(rows: number, columns: Written[], sink: Sink, footer: FooterWriter): void {
  for (const { chunk, bloomFilter } of columns) {
    if (!bloomFilter) continue;
    chunk.bloomFilter = { start: sink.position, length: bloomFilter.length };
    sink.add(bloomFilter);
  }
  const chunks = columns.map(({ chunk }) => chunk);
  if (rows > 0) footer.addRowGroup(rows, chunks);
}

/** For a chunk that was written elsewhere, and now starts here. */
export function movedTo(start: number, chunk: WrittenChunk): WrittenChunk {
  const distance = start - chunk.start;
  const pages = chunk.pages.map((page) => ({ ...page, start: page.start + distance }));
  return { ...chunk, start, end: chunk.end + distance, pages };
}
