/** Writes one column of one row group: the chosen values from page to page, or the originals' pages as they are. */
import type { Workspace } from "../heap/workspace.js";
import { MiB } from "../limits.js";
import type { Window } from "../rows/types.js";
import type { Bounds, WrittenChunk } from "./format/footer-writer.js";
import { Codec, Encoding, usesDictionary } from "./format/types.js";
import { type Column, Gatherer } from "./gatherer.js";
import type { LeafLayout } from "./layout.js";
import type { Cursor } from "./read/cursor.js";
import type { Original, OutputGroup } from "./row-groups.js";
import { type Allowance, Misjudged } from "./sizes.js";
import { BloomFilter } from "./write/bloom-filter.js";
import { ChunkRecord, type PageFacts } from "./write/chunk-record.js";
import type { Sink } from "./write/sink.js";
import { boundsOf, unite } from "./write/statistics.js";
import { isReadByEveryClient } from "./write/value-writer.js";

/** A page ends with the window that takes it past its number of entries, or makes it hold this much of the inputs. */
const HELD_BYTES = 12 * MiB;
const ROWS_AT_ONCE = 32_768;
/** A footer lists these among a chunk's encodings for its levels. */
const LEVEL_ENCODINGS: number[] = [Encoding.RLE, Encoding.BIT_PACKED];

export class ColumnMerge {
  private readonly gatherer: Gatherer;
  private readonly bloomFilter: BloomFilter;

  constructor(
    private readonly space: Workspace,
    private readonly pageEntries: number,
    allowance: Allowance,
    private readonly onPage: () => void,
  ) {
    this.gatherer = new Gatherer(space, allowance);
    this.bloomFilter = new BloomFilter(space);
  }

  async write(
    column: Column,
    { rows, windows, originals }: OutputGroup,
    sink: Sink,
  ): Promise<{ chunk: WrittenChunk; bloomFilter: Uint8Array | undefined }> {
    const isJoined = originals.length > 1;
    const isCopied = originals.length > 0 && originals.every((original) => isCopyable(column, original, isJoined));
    const record = new ChunkRecord(sink, column.layout.order);
    this.bloomFilter.begin(column.layout, rows);
    if (isCopied) for (const { input, rows } of originals) await this.copy(column.cursors[input]!, rows, record);
    else await this.rewrite(column, rows, windows, record);
    return { chunk: record.chunk, bloomFilter: this.bloomFilter.end() };
  }

  private async rewrite(column: Column, rows: number, windows: Window[], record: ChunkRecord): Promise<void> {
    const { writer, layout } = column;
    const { page } = this.gatherer;
    const cursors = column.cursors.filter((cursor) => cursor !== undefined);
    writer.begin(rows, record);
    let left = rows;
    for (const window of windows) {
      await this.gatherer.add(column, window);
      left -= window.rows;
      const isFull = page.length >= this.pageEntries && (left * page.length) / page.rows >= this.pageEntries / 4;
      const held = layout.isSpan ? cursors.reduce((sum, cursor) => sum + cursor.heldBytes, 0) : 0;
      if (page.rows > 0 && (isFull || left === 0 || held > HELD_BYTES)) {
        if (layout.maxDefinition === 0 && page.count < page.length) throw new Error("A required column got a NULL.");
        this.bloomFilter.add(page.slots, page.count);
        await writer.write(page);
        page.clear();
      }
      if (!layout.isSpan || page.count === 0) for (const cursor of cursors) cursor.settle();
      this.onPage();
    }
    for (const cursor of cursors) cursor.park();
    writer.end();
  }

  private async copy(cursor: Cursor, rows: number, record: ChunkRecord): Promise<void> {
    const { layout } = cursor.pages;
    for (let done = 0; done < rows;) {
      const page = await cursor.current();
      const { header, dictionary } = page;
      if (!mayHave(layout, header.encoding)) throw new Misjudged();
      cursor.settle();
      const facts = await this.examine(cursor, layout, header.values);
      if (dictionary && done === 0) {
        if (record.chunk.values > 0) throw new Misjudged();
        record.add({ header: dictionary.header, body: await cursor.pages.bodyOf(dictionary) });
      }
      record.add({ header, body: await cursor.pages.bodyOf(page), facts });
      done += header.values;
      await record.sink.drain();
      this.onPage();
    }
    cursor.park();
  }

  /** A copied page is decoded all the same: that finds a corrupt one, and gives statistics known to be right. */
  private async examine(cursor: Cursor, layout: LeafLayout, rows: number): Promise<PageFacts> {
    const { page } = this.gatherer;
    page.reserve(Math.min(rows, ROWS_AT_ONCE), false);
    let bounds: Bounds | undefined;
    let nulls = rows;
    let isBounded = true;
    for (let left = rows; left > 0; left -= ROWS_AT_ONCE) {
      const count = await cursor.read(Math.min(left, ROWS_AT_ONCE), page.slots, page.valid, true);
      if (count === 0) continue;
      this.bloomFilter.add(page.slots, count);
      const more = boundsOf(this.space, layout, page.slots, count);
      bounds = unite(layout.order, bounds, more);
      isBounded &&= more !== undefined;
      nulls -= count;
    }
    return { rows, nulls, bounds: isBounded ? bounds : undefined };
  }
}

/** Pages of several chunks can be joined into one, unless they refer to a dictionary. A nested page may split a row. */
function isCopyable({ cursors, layout }: Column, { input, group }: Original, isJoined: boolean): boolean {
  const source = cursors[input]?.pages.source;
  if (!source || source.convert || source.isNested || layout.isNested) return false;
  if (source.node.physical !== layout.physical || source.maxDefinition !== layout.maxDefinition) return false;
  const { codec, encodings } = source.chunks[group]!;
  // Arrow's Rust reader crashes when it skips rows in the long runs of deltas that some writers make, such as DuckDB.
  if (encodings.includes(Encoding.DELTA_BINARY_PACKED) && !source.isOurs) return false;
  const isReadable = encodings.every((encoding) => LEVEL_ENCODINGS.includes(encoding) || mayHave(layout, encoding));
  return codec === Codec.ZSTD && isReadable && !(isJoined && encodings.some(usesDictionary));
}

function mayHave(layout: LeafLayout, encoding: number): boolean {
  return layout.takesAnyEncoding || isReadByEveryClient(layout.physical, encoding);
}
