/** Writes one column of one row group: the chosen values from page to page, or the original's pages as they are. */
import { MiB } from "../limits.js";
import type { WrittenChunk } from "../parquet/footer-writer.js";
import { Codec, Encoding } from "../parquet/format.js";
import { Scratch } from "../rows/heap.js";
import type { Window } from "../rows/index.js";
import { ChunkRecord } from "./chunk-record.js";
import type { ChunkWriter } from "./chunk-writer.js";
import { Uncovered } from "./coverage.js";
import type { Cursor } from "./cursor.js";
import type { Layout } from "./layout.js";
import type { Original, OutputGroup } from "./row-groups.js";
import type { Sink } from "./sink.js";
import { boundsOf, unite } from "./statistics.js";
import type { Workspace } from "./workspace.js";

export interface Column {
  layout: Layout;
  /** Which of a window's picks are this column's. */
  group: number;
  /** By input. */
  cursors: (Cursor | undefined)[];
  writer: ChunkWriter;
}

/** A page ends with the window that takes it past this. */
const PAGE_ROWS = 15_000;
/** Or that makes it hold this much of the inputs' pages. */
const HELD_BYTES = 12 * MiB;
/** Room before the first row, for the pick of -1. */
const LEAD = 16;

export class ColumnMerge {
  /** The taken rows of all inputs, end to end. */
  private readonly taken: Scratch;
  private readonly takenValid: Scratch;
  private readonly picks: Scratch;
  /** The rows of the page being made. */
  private readonly slots: Scratch;
  private readonly valid: Scratch;
  private rows = 0;
  private count = 0;

  constructor(
    private readonly space: Workspace,
    private readonly sink: Sink,
    private readonly onPage: () => void,
  ) {
    this.taken = new Scratch(space.heap);
    this.takenValid = new Scratch(space.heap);
    this.picks = new Scratch(space.heap);
    this.slots = new Scratch(space.heap);
    this.valid = new Scratch(space.heap);
  }

  async write(column: Column, { rows, windows, originals }: OutputGroup): Promise<WrittenChunk> {
    const { layout, cursors } = column;
    const isCopied =
      originals.length > 0 && originals.every((original) => isCopyable(column, original, originals.length > 1));
    let chunk: WrittenChunk;
    if (isCopied) {
      const record = new ChunkRecord(this.sink, layout.order);
      for (const { input, rows } of originals) await this.copy(cursors[input]!, layout, rows, record);
      chunk = record.chunk;
    } else {
      chunk = await this.rewrite(column, rows, windows);
    }
    for (const cursor of cursors) cursor?.park();
    return chunk;
  }

  private async rewrite(column: Column, rows: number, windows: Window[]): Promise<WrittenChunk> {
    const { writer, cursors, layout } = column;
    writer.begin(rows);
    let left = rows;
    for (const window of windows) {
      await this.gather(column, window);
      left -= window.rows;
      const isFull = this.rows >= PAGE_ROWS && left >= PAGE_ROWS / 4;
      const mustHold = layout.isSpan && this.count > 0;
      const held = mustHold ? cursors.reduce((sum, cursor) => sum + (cursor?.heldBytes ?? 0), 0) : 0;
      if (this.rows > 0 && (isFull || left === 0 || held > HELD_BYTES)) {
        if (!layout.nullable && this.count < this.rows) throw new Uncovered("a NULL in a column that allows none");
        writer.write({ rows: this.rows, count: this.count, slots: this.slots.address, valid: this.valid.address });
        this.rows = this.count = 0;
        await this.sink.drain();
      }
      if (!layout.isSpan || this.count === 0) for (const cursor of cursors) cursor?.settle();
      this.onPage();
    }
    return writer.end();
  }

  private async gather({ cursors, layout, group }: Column, window: Window): Promise<void> {
    const { kernel, heap } = this.space;
    const { slot } = layout;
    const to = this.slots.reserve(8 * (this.count + window.rows), slot * this.count) + slot * this.count;
    const toValid = this.valid.reserve(this.rows + window.rows, this.rows) + this.rows;
    this.rows += window.rows;
    const sole = window.only === undefined ? undefined : cursors[window.only];
    if (sole) {
      this.count += await sole.read(window.rows, to, toValid, true);
      return;
    }

    const total = window.taken.reduce((sum, rows) => sum + rows, 0);
    const from = this.taken.reserve(LEAD + 8 * total) + LEAD;
    const valid = this.takenValid.reserve(LEAD + total) + LEAD;
    heap.u8[valid - 1] = 0;
    let present = 0;
    for (let input = 0, at = 0; input < cursors.length; at += window.taken[input++]!) {
      const [cursor, rows] = [cursors[input], window.taken[input]!];
      if (cursor && rows > 0) present += await cursor.read(rows, from + slot * at, valid + at);
    }
    const picks = this.picks.reserve(4 * window.rows);
    heap.i32.set(window.picks[group]!, picks >> 2);
    if (present < total) {
      this.count += kernel.gatherNullable(picks, window.rows, from, valid, slot, to, toValid);
      return;
    }
    kernel.gather(picks, window.rows, from, slot, to);
    heap.u8.fill(1, toValid, toValid + window.rows);
    this.count += window.rows;
  }

  /** The pages are decoded all the same: that finds a corrupt one, and gives statistics that are known to be right. */
  private async copy(cursor: Cursor, layout: Layout, rows: number, record: ChunkRecord): Promise<void> {
    const slots = this.slots.reserve(8 * PAGE_ROWS);
    const valid = this.valid.reserve(PAGE_ROWS);
    for (let done = 0; done < rows;) {
      const page = await cursor.current();
      cursor.settle();
      const { header, dictionary } = page;
      let [nulls, bounds, isBounded] = [header.values, undefined as WrittenChunk["bounds"], true];
      for (let left = header.values; left > 0; left -= PAGE_ROWS) {
        const count = await cursor.read(Math.min(left, PAGE_ROWS), slots, valid, true);
        if (count === 0) continue;
        const more = boundsOf(this.space, layout, slots, count);
        [nulls, bounds] = [nulls - count, unite(layout.order, bounds, more)];
        isBounded &&= more !== undefined;
      }
      if (dictionary && done === 0 && record.chunk.values > 0)
        throw new Uncovered("a dictionary that the footer does not list");
      if (done === 0 && dictionary)
        record.add({ header: dictionary.header, parts: [await cursor.pages.raw(dictionary)] });
      const facts = { rows: header.values, nulls, bounds: isBounded ? bounds : undefined };
      record.add({ header, parts: [await cursor.pages.raw(page)], facts });
      done += header.values;
      await this.sink.drain();
      this.onPage();
    }
    cursor.park();
  }
}

/** Pages of several chunks can be joined into one, unless they refer to a dictionary. */
function isCopyable({ cursors, layout }: Column, { input, group }: Original, isJoined: boolean): boolean {
  const source = cursors[input]?.pages.source;
  if (!source || source.convert || source.node.repetition !== layout.node.repetition) return false;
  const { codec, encodings } = source.chunks[group]!;
  const hasDictionary = encodings.includes(Encoding.PLAIN_DICTIONARY) || encodings.includes(Encoding.RLE_DICTIONARY);
  return codec === Codec.ZSTD && !(isJoined && hasDictionary);
}
