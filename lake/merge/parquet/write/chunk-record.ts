import type { Bounds, WrittenChunk } from "../format/footer-writer.js";
import { type Described, writePageHeader } from "../format/page-header.js";
import { Encoding } from "../format/types.js";
import type { Order } from "../layout.js";
import type { Sink } from "./sink.js";
import { unite } from "./statistics.js";

export interface PageFacts {
  rows: number;
  nulls: number;
  /** Undefined also when it has values, but they have no bounds. */
  bounds: Bounds | undefined;
}

export interface StoredPage {
  header: Described;
  body: Uint8Array;
  /** Undefined for a dictionary. */
  facts?: PageFacts;
}

/** Adds one chunk's pages to the output, and records what the footer must say of them. */
export class ChunkRecord {
  readonly chunk: WrittenChunk;

  constructor(
    readonly sink: Sink,
    private readonly order: Order,
  ) {
    const start = sink.position;
    const sizes = { start, end: start, uncompressedSize: 0, values: 0 };
    this.chunk = { ...sizes, encodings: [Encoding.RLE], pages: [], isBounded: true, bounds: undefined };
  }

  add({ header, body, facts }: StoredPage): void {
    const { chunk, sink } = this;
    const start = sink.position;
    const written = writePageHeader({ ...header, rows: facts?.rows, nulls: facts?.nulls }, body);
    sink.add(written);
    sink.add(body);
    chunk.end = sink.position;
    chunk.uncompressedSize += written.length + header.uncompressedSize;
    if (!chunk.encodings.includes(header.encoding)) chunk.encodings.push(header.encoding);
    if (!facts) return;
    chunk.values += header.values;
    chunk.pages.push({ ...facts, start, size: chunk.end - start });
    chunk.isBounded &&= facts.bounds !== undefined || facts.nulls === header.values;
    chunk.bounds = unite(this.order, chunk.bounds, facts.bounds);
  }
}
