import { sum } from "../../../../util/units.js";
import type { Entries } from "../../heap/entries.js";
import { Malformed } from "../format/thrift-reader.js";
import { isSpan } from "../layout.js";
import type { Allocate } from "./cast.js";
import type { ColumnPages, Page } from "./column-pages.js";
import { blame, Unfit } from "./errors.js";
import { ValueReader } from "./value-reader.js";

/** Those that feed the row choice or measure rows run ahead of the output's cursor, on the same pages. */
type Role = "output" | "keys" | "sizes";

type Spans = Pick<Entries, "slots" | "count">;

/** Entries that are decoded at a time. */
const BLOCK = { least: 64, most: 16_384 };

/**
 * Reads one leaf of one input row by row, in the output's type and levels. Spans point into pages, so every page that
 * it has read from stays in memory until `settle`.
 */
export class Cursor {
  /** The size of what it holds until `settle`, but for the current page. */
  heldBytes = 0;
  /** To measure rows, only the lengths of strings are needed. */
  readonly readsValues: boolean;
  private readonly reader: ValueReader;
  /** The source's `definitions`, in the heap; or 0. */
  private readonly levelTable: number;
  /** Its `itemDefinitions`, if it has lists, and the definition level of the last entry. */
  private readonly itemTable: number;
  private lastDefinition = 0;
  private page: Page | undefined;
  private left = 0;
  private isOnPage = false;
  /** Of a nested column: the rows that have started in the current chunk. */
  private rowsInChunk = 0;
  private passed: Page[] = [];
  /** What spans point into that is not in a page. */
  private blocks: number[] = [];

  constructor(
    readonly pages: ColumnPages,
    private readonly role: Role,
  ) {
    const { space, source, layout } = pages;
    this.readsValues = role !== "sizes" || (layout.isSpan && isSpan(source.node.physical!));
    this.reader = new ValueReader(space, source, layout.slot);
    const place = (levels: number[]): number => space.heap.copyIn(new Uint8Array(Int32Array.from(levels).buffer));
    this.levelTable = source.definitions ? place(source.definitions) : 0;
    this.itemTable = source.maxRepetition > 0 ? place(source.itemDefinitions) : 0;
  }

  prefetch(rows: number): void {
    if (rows > (this.page?.content ? this.left : 0)) this.pages.prefetch(this.page, this.left > 0, rows - this.left);
  }

  /** The page that the next row is in. */
  async current(): Promise<Page> {
    try {
      if (this.left === 0) await this.turnPage();
      const page = this.page!;
      if (!this.isOnPage) {
        this.isOnPage = true;
        if (page.dictionary) await this.pages.pin(page.dictionary);
        await this.pages.pin(page);
      }
      return page;
    } catch (error) {
      throw blame(error, this.pages.source);
    }
  }

  /**
   * For a flat column: writes a slot and a validity byte for each row, and returns how many are not NULL. `slots` needs
   * room for 8 bytes a row. With `packed`, NULLs get no slot.
   */
  async read(rows: number, slots: number, valid: number, packed = false): Promise<number> {
    const { space, source, layout } = this.pages;
    if (source.isNested) return this.readNulls(rows, slots, valid);
    let total = 0;
    for (let done = 0; done < rows;) {
      const page = this.isOnPage && this.left > 0 ? this.page! : await this.current();
      const count = Math.min(rows - done, this.left);
      const to = slots + layout.slot * (packed ? total : done);
      try {
        const present = this.reader.readValid(page.content!, count, valid + done);
        this.readValues(page, present, to);
        if (present < count && !packed) space.kernel.spread(to, present, valid + done, count, layout.slot);
        total += present;
      } catch (error) {
        throw blame(error, source);
      }
      this.left -= count;
      done += count;
    }
    return total;
  }

  /** For any column: appends the rows' entries, a block at a time. NULLs get a slot. */
  async readEntries(rows: number, into: Entries, afterBlock: () => void): Promise<void> {
    const { source } = this.pages;
    // A row may go on in the next page, so it is whole only when the next has started, or its chunk has ended.
    for (let left = rows, done = 0, isWhole = false; left > 0 || !isWhole;) {
      const page = await this.current();
      // Each row has an entry, and long ones have many: little is decoded in vain.
      const most = Math.min(this.left, BLOCK.most, BLOCK.least + Math.max(left, done / 4)) | 0;
      try {
        const { entries, started } = this.readLevels(page, most, left, into);
        const endsChunk = this.left === 0 && this.endsChunk(page);
        isWhole = endsChunk || entries < most || source.maxRepetition === 0;
        const rowsToCome = source.chunks[page.chunk]!.rows - this.rowsInChunk;
        if (rowsToCome < 0 || (isWhole && endsChunk !== (rowsToCome === 0))) throw wrongRows();
        if (endsChunk) this.rowsInChunk = 0;
        this.append(page, entries, into);
        afterBlock();
        left -= started;
        done += entries;
      } catch (error) {
        throw blame(error, source);
      }
    }
  }

  /** Goes from one row of the input to a later one, and decodes only what it must to find that. It must be parked. */
  async skip(from: number, to: number): Promise<void> {
    const { source, layout, space } = this.pages;
    let rows = await this.skipPages(this.skipChunks(from, to), to);
    const { ignored } = space;
    const forget = (): void => {
      ignored.clear();
      this.settle();
    };
    if (rows > 0 && (layout.isNested || source.isNested)) await this.readEntries(rows, ignored, forget);
    else {
      ignored.reserve(BLOCK.most, false);
      for (; rows > 0; rows -= BLOCK.most) {
        await this.read(Math.min(rows, BLOCK.most), ignored.slots, ignored.valid, true);
        forget();
      }
    }
  }

  /**
   * Inputs that one writer wrote turn their pages at about the same row, so each would hold two. When room is short,
   * this copies strings out of the pages that it has passed, and lets those go. `wanted` must have every span that
   * points into them and is still needed.
   */
  shedPages(wanted: Spans[]): void {
    const { kernel } = this.pages.space;
    for (const page of [...this.passed]) {
      const { form, values, end, size } = page.content!;
      if ((form !== "strings" && form !== "fixed") || this.pages.cache.hasRoom(size)) continue;
      const sizes = wanted.map(({ slots, count }) => kernel.moveSpans(slots, count, values, end, 0));
      if (sum(sizes, (bytes) => bytes) > size / 2) continue;
      this.heldBytes -= size;
      wanted.forEach(({ slots, count }, at) => kernel.moveSpans(slots, count, values, end, this.allocate(sizes[at]!)));
      this.passed.splice(this.passed.indexOf(page), 1);
      this.leave(page);
    }
  }

  /** What was read so far is no longer needed. */
  settle(): void {
    for (const page of this.passed) this.leave(page);
    for (const block of this.blocks) this.pages.space.heap.free(block);
    this.passed = [];
    this.blocks = [];
    this.heldBytes = 0;
  }

  /** Settles, and lets go of the current page too. */
  park(): void {
    this.settle();
    if (!this.isOnPage) return;
    this.isOnPage = false;
    if (this.role === "output" && this.left === 0) this.spend(this.page!);
    this.unpin(this.page!);
    this.pages.rest();
  }

  /** Returns the row that it has come to. */
  private skipChunks(from: number, to: number): number {
    const { chunks } = this.pages.source;
    let chunk = 0;
    let start = 0;
    for (; chunk < chunks.length && start + chunks[chunk]!.rows <= to; chunk++) start += chunks[chunk]!.rows;
    if (start <= from) return from;
    for (const page of [this.page, this.page?.dictionary]) if (page) this.pages.spend(page);
    this.pages.startAt(chunk);
    this.page = undefined;
    this.left = 0;
    this.rowsInChunk = 0;
    return start;
  }

  /** Within one chunk. Returns the rows that are left. A page's header tells its rows only if there are no lists. */
  private async skipPages(from: number, to: number): Promise<number> {
    let rows = to - from;
    while (rows > 0 && this.pages.source.maxRepetition === 0) {
      try {
        if (this.left === 0) await this.turnPage();
      } catch (error) {
        throw blame(error, this.pages.source);
      }
      if (rows < this.left) break;
      rows -= this.left;
      this.rowsInChunk += this.left;
      this.left = 0;
      this.pages.spend(this.page!);
    }
    return rows;
  }

  private readLevels(page: Page, most: number, rows: number, into: Entries): { entries: number; started: number } {
    into.reserve(most, true);
    const repetitions = into.repetitions + 4 * into.length;
    const definitions = into.definitions + 4 * into.length;
    const read = this.reader.readRows(page.content!, most, rows, repetitions, definitions);
    const { kernel, heap } = this.pages.space;
    if (this.rowsInChunk === 0 && heap.i32[repetitions >> 2] !== 0) throw wrongRows();
    if (this.itemTable && read.entries > 0) {
      if (!kernel.listsGoOn(repetitions, definitions, read.entries, this.itemTable, this.lastDefinition)) {
        throw new Malformed("a list that is empty or NULL has items");
      }
      this.lastDefinition = heap.i32[(definitions >> 2) + read.entries - 1]!;
    }
    this.rowsInChunk += read.started;
    this.left -= read.entries;
    return read;
  }

  /** Takes the entries whose levels were just read to the output's levels, and reads their values. */
  private append(page: Page, entries: number, into: Entries): void {
    const { space, source, layout } = this.pages;
    const { kernel } = space;
    const repetitions = into.repetitions + 4 * into.length;
    const definitions = into.definitions + 4 * into.length;
    const slots = into.slots + layout.slot * into.length;
    const valid = into.valid + into.length;
    const length = this.levelTable
      ? kernel.relevel(repetitions, definitions, entries, this.levelTable, source.deepest)
      : entries;
    if (length < 0) throw new Unfit(source.misfit);
    const present = kernel.markDefined(definitions, length, layout.maxDefinition, valid);
    this.readValues(page, present, slots);
    kernel.spread(slots, present, valid, length, layout.slot);
    into.length += length;
  }

  /** A nested column fits a flat one only where it is NULL, which its levels see to. */
  private async readNulls(rows: number, slots: number, valid: number): Promise<number> {
    const { space, layout } = this.pages;
    await this.readEntries(rows, space.ignored, () => space.ignored.clear());
    space.heap.u8.fill(0, slots, slots + layout.slot * rows).fill(0, valid, valid + rows);
    return 0;
  }

  private readValues({ content, dictionary }: Page, count: number, to: number): void {
    const allocate = this.role === "sizes" ? undefined : this.allocate;
    if (this.readsValues) this.reader.readValues(content!, dictionary?.content, count, to, allocate);
  }

  private readonly allocate: Allocate = (bytes) => {
    this.hold(bytes);
    const address = this.pages.space.heap.allocate(bytes);
    this.blocks.push(address);
    return address;
  };

  private hold(bytes: number): void {
    this.heldBytes += bytes;
    this.pages.allowance.checkHeld(this.heldBytes);
  }

  private async turnPage(): Promise<void> {
    if (this.isOnPage) {
      this.passed.push(this.page!);
      this.hold(this.page!.content!.size);
      this.isOnPage = false;
    }
    this.page = await this.pages.after(this.page);
    if (this.role === "output") this.pages.forgetFirst();
    this.left = this.page.header.values;
    this.reader.rewind();
  }

  private leave(page: Page): void {
    if (this.role === "output") this.spend(page);
    this.unpin(page);
  }

  private spend(page: Page): void {
    this.pages.spend(page);
    if (page.dictionary && this.endsChunk(page)) this.pages.spend(page.dictionary);
  }

  private endsChunk({ valuesThrough, chunk }: Page): boolean {
    return valuesThrough === this.pages.source.chunks[chunk]!.values;
  }

  private unpin(page: Page): void {
    this.pages.unpin(page);
    if (page.dictionary) this.pages.unpin(page.dictionary);
  }
}

function wrongRows(): Malformed {
  return new Malformed("the rows are not those of its row group");
}
