import { corrupt } from "../format/footer.js";

import { Malformed } from "../format/thrift-reader.js";
import type { ColumnPages, Page } from "./column-pages.js";
import type { Entries } from "../../heap/entries.js";
import { ValueReader } from "./value-reader.js";

/**
 * Reads one column of one input row by row. Spans point into pages, so every page that it has read from stays in
 * memory until `settle`. A key column has two cursors: the one that feeds the row choice runs ahead of the output's.
 */
export class Cursor {
  /** The size of the pages that it has left behind since `settle`. */
  heldBytes = 0;
  private readonly reader: ValueReader;
  private page: Page | undefined;
  private left = 0;
  private isOnPage = false;
  /** Of a nested column: the rows that have started in the current chunk. */
  private rowsInChunk = 0;
  private passed: Page[] = [];

  constructor(
    readonly pages: ColumnPages,
    private readonly feedsOutput: boolean,
  ) {
    this.reader = new ValueReader(pages.space, pages.source, pages.slot);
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
      throw this.named(error);
    }
  }

  /**
   * Writes a slot and a validity byte for each row, and returns how many are not NULL. `slots` needs room for 8 bytes
   * a row. With `packed`, NULLs get no slot.
   */
  async read(rows: number, slots: number, valid: number, packed = false): Promise<number> {
    const { space, slot, source } = this.pages;
    let total = 0;
    for (let done = 0; done < rows;) {
      const page = this.isOnPage && this.left > 0 ? this.page! : await this.current();
      const count = Math.min(rows - done, this.left);
      const to = slots + slot * (packed ? total : done);
      const present = source.maxDefinition > 0 ? this.reader.readValid(page.content!, count, valid + done) : count;
      if (source.maxDefinition === 0) space.heap.u8.fill(1, valid + done, valid + done + count);
      if (present < 0) throw this.named(new Malformed("a page's levels are not valid"));
      this.readValues(page, present, to);
      if (present < count && !packed) space.kernel.spread(to, present, valid + done, count, slot);
      this.left -= count;
      done += count;
      total += present;
    }
    return total;
  }

  /** For a nested column: appends the rows' entries, and writes at `starts` the number of each row's first. */
  async readEntries(rows: number, into: Entries, starts: number): Promise<void> {
    const { space, slot, source } = this.pages;
    const { kernel, heap, results } = space;
    // A row may go on in the next page, so it is whole only when the next has started, or its chunk has ended.
    for (let started = 0, isWhole = false; started < rows || !isWhole;) {
      const page = await this.current();
      const content = page.content!;
      const skipped = 4 * (page.header.values - this.left);
      const repetitions = content.repetitions + skipped;
      const definitions = content.definitions + skipped;
      const startsMidRow = this.rowsInChunk === 0 && heap.i32[repetitions >> 2] !== 0;
      const length = kernel.findRows(
        repetitions,
        this.left,
        rows - started,
        into.length,
        starts + 4 * started,
        results,
      );
      started += heap.i32[results >> 2]!;
      this.rowsInChunk += heap.i32[results >> 2]!;
      this.left -= length;
      const endsChunk = this.left === 0 && this.endsChunk(page);
      isWhole = endsChunk || this.left > 0;
      const rowsToCome = source.chunks[page.chunk]!.rows - this.rowsInChunk;
      if (startsMidRow || rowsToCome < 0 || (isWhole && endsChunk !== (rowsToCome === 0))) {
        throw this.named(new Malformed("the rows are not those of its row group"));
      }
      if (endsChunk) this.rowsInChunk = 0;

      into.reserve(length, true);
      const slots = into.slots + slot * into.length;
      const valid = into.valid + into.length;
      heap.u8.copyWithin(into.repetitions + 4 * into.length, repetitions, repetitions + 4 * length);
      heap.u8.copyWithin(into.definitions + 4 * into.length, definitions, definitions + 4 * length);
      const present = kernel.markDefined(definitions, length, source.maxDefinition, valid);
      this.readValues(page, present, slots);
      kernel.spread(slots, present, valid, length, slot);
      into.length += length;
    }
  }

  /** What was read so far is no longer needed. */
  settle(): void {
    for (const page of this.passed) {
      if (this.feedsOutput) this.spend(page);
      this.unpin(page);
    }
    this.passed = [];
    this.heldBytes = 0;
  }

  /** Settles, and lets go of the current page too. */
  park(): void {
    this.settle();
    if (!this.isOnPage) return;
    this.isOnPage = false;
    if (this.feedsOutput && this.left === 0) this.spend(this.page!);
    this.unpin(this.page!);
    this.pages.rest();
  }

  private readValues({ content, dictionary }: Page, count: number, to: number): void {
    try {
      this.reader.readValues(content!, dictionary?.content, count, to);
    } catch (error) {
      throw this.named(error);
    }
  }

  private async turnPage(): Promise<void> {
    if (this.isOnPage) {
      this.passed.push(this.page!);
      this.heldBytes += this.page!.content!.size;
      this.isOnPage = false;
    }
    this.page = await this.pages.after(this.page);
    if (this.feedsOutput) this.pages.forgetFirst();
    this.left = this.page.header.values;
    this.reader.rewind();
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

  private named(error: unknown): unknown {
    const { path, source } = this.pages;
    return error instanceof Malformed ? corrupt(path, `in column "${source.node.name}", ${error.message}`) : error;
  }
}
