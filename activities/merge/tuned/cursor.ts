import { corrupt } from "../parquet/footer.js";
import { Repetition } from "../parquet/format.js";
import { Malformed } from "../parquet/thrift-reader.js";
import type { ColumnPages, Page } from "./column-pages.js";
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
      const { content, dictionary } = this.isOnPage && this.left > 0 ? this.page! : await this.current();
      const count = Math.min(rows - done, this.left);
      const to = slots + slot * (packed ? total : done);
      let present = count;
      try {
        if (source.node.repetition === Repetition.OPTIONAL)
          present = this.reader.readValid(content!, count, valid + done);
        else space.heap.u8.fill(1, valid + done, valid + done + count);
        this.reader.readValues(content!, dictionary?.content, present, to);
      } catch (error) {
        throw this.named(error);
      }
      if (present < count && !packed) space.kernel.spread(to, present, valid + done, count, slot);
      this.left -= count;
      done += count;
      total += present;
    }
    return total;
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
    const endsChunk = page.rowsThrough === this.pages.source.chunks[page.chunk]!.rows;
    if (endsChunk && page.dictionary) this.pages.spend(page.dictionary);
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
