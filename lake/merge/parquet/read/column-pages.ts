/**
 * The pages of one column of one input. Each is decompressed when a cursor needs it, and stays while one is on it.
 * One that will be needed again stays too, as far as the cache goes; past that it is read and decompressed anew.
 */
import type { Workspace } from "../../heap/workspace.js";
import { crc32 } from "../format/crc32.js";
import { type PageHeader, readPageHeader } from "../format/page-header.js";
import { CutShort, Malformed } from "../format/thrift-reader.js";
import { PageType } from "../format/types.js";
import type { LeafLayout } from "../layout.js";
import type { LeafSource } from "../leaves.js";
import type { Allowance } from "../sizes.js";
import type { Cached, PageCache } from "./page-cache.js";
import { openPage } from "./page-content.js";
import { type InputFile, RangeReader } from "./range-reader.js";
import { ValueReader } from "./value-reader.js";

/** What all inputs of one column share. */
export interface ColumnDependencies {
  space: Workspace;
  layout: LeafLayout;
  cache: PageCache;
  allowance: Allowance;
  /** The row choice reads it too. */
  isChoosing: boolean;
}

export interface Page extends Cached {
  start: number;
  end: number;
  header: PageHeader;
  chunk: number;
  /** The entries of its chunk up to and including its own. */
  valuesThrough: number;
  dictionary: Page | undefined;
  next: Page | undefined;
  pins: number;
  /** The output has all that it needs from this page. */
  isSpent: boolean;
}

const USUAL_HEADER = 256;
/** Statistics can make a header as long as two values. */
const LONGEST_HEADER = 1 << 30;
const READ_SIZES = { least: 32 << 10, most: 1 << 20 };

export class ColumnPages {
  readonly space: Workspace;
  readonly layout: LeafLayout;
  readonly allowance: Allowance;
  readonly cache: PageCache;
  private readonly isChoosing: boolean;
  private readonly bytes: RangeReader;
  private readonly dictionaryReader: ValueReader;
  /** Only until every cursor has started: it would keep all later pages' headers alive. */
  private first: Page | undefined;
  private firstChunk = 0;

  constructor(
    { space, layout, cache, allowance, isChoosing }: ColumnDependencies,
    file: InputFile,
    readonly source: LeafSource,
  ) {
    this.space = space;
    this.layout = layout;
    this.allowance = allowance;
    this.cache = cache;
    this.isChoosing = isChoosing;
    this.bytes = new RangeReader(file);
    this.dictionaryReader = new ValueReader(space, source, layout.slot);
  }

  /** The next data page that has rows. */
  async after(page: Page | undefined): Promise<Page> {
    const next = (page ? page.next : this.first) ?? (await this.find(page));
    if (page) page.next = next;
    else this.first = next;
    return next;
  }

  forgetFirst(): void {
    this.first = undefined;
  }

  /** For its only cursor, which starts afresh there. */
  startAt(chunk: number): void {
    this.first = undefined;
    this.firstChunk = chunk;
  }

  /** Starts to read what the next `rows` need, given the current page and whether it has rows left. */
  prefetch(page: Page | undefined, hasRowsLeft: boolean, rows: number): void {
    const reopens = page && hasRowsLeft && !page.content;
    const { chunk: index, start } = reopens ? page : this.placeAfter(page);
    const chunk = this.source.chunks[index];
    if (!chunk || page?.next?.content) return;
    // With a page to spare, since the last one is needed whole.
    const expected = (chunk.compressedSize * rows) / chunk.rows + (page ? page.end - page.start : 0) + USUAL_HEADER;
    this.bytes.readSize = Math.min(READ_SIZES.most, Math.max(READ_SIZES.least, Math.ceil(expected)));
    this.bytes.request(start, 0, chunk.start + chunk.compressedSize);
  }

  /** As stored. Good until the next call. */
  async bodyOf({ start, end, chunk, header }: Page): Promise<Buffer> {
    return (await this.bytes.read(start, end - start, this.endOf(chunk))).subarray(header.length, end - start);
  }

  async pin(page: Page): Promise<void> {
    page.pins++;
    this.cache.markBusy(page);
    if (page.content) return;
    const { header } = page;
    const body = await this.bodyOf(page);
    if (header.crc !== undefined && crc32(body) !== header.crc) throw new Malformed("a page fails its checksum");
    this.cache.makeRoom(header.uncompressedSize);
    const content = openPage(this.space, this.source, this.source.chunks[page.chunk]!.codec, header, body);
    if (header.type === PageType.DICTIONARY) this.dictionaryReader.readDictionary(content, header.values);
    this.cache.add(page, content);
    // It was read on its own, so no other page needs that read.
    if (body.length > READ_SIZES.most) this.bytes.release();
  }

  unpin(page: Page): void {
    if (--page.pins > 0) return;
    if (page.isSpent) this.cache.drop(page);
    else this.cache.markIdle(page, this.isChoosing);
  }

  spend(page: Page): void {
    page.isSpent = true;
    if (page.pins === 0) this.cache.drop(page);
  }

  /** No cursor will read for a while. */
  rest(): void {
    this.bytes.release();
  }

  private endOf(chunk: number): number {
    const { start, compressedSize } = this.source.chunks[chunk]!;
    return start + compressedSize;
  }

  private placeAfter(page: Page | undefined): { chunk: number; start: number } {
    const { chunks } = this.source;
    if (page && page.valuesThrough < chunks[page.chunk]!.values) return { chunk: page.chunk, start: page.end };
    const chunk = page ? page.chunk + 1 : this.firstChunk;
    return { chunk, start: chunks[chunk]?.start ?? 0 };
  }

  private async find(previous: Page | undefined): Promise<Page> {
    const { chunk, start: first } = this.placeAfter(previous);
    const before = previous?.chunk === chunk ? previous : undefined;
    let dictionary = before?.dictionary;
    for (let start = first; ;) {
      const header = await this.headerAt(start, this.endOf(chunk));
      const end = start + header.length + header.compressedSize;
      if (end > this.endOf(chunk)) throw new Malformed("a page reaches past the end of its column");
      const valuesThrough = (before?.valuesThrough ?? 0) + header.values;
      const page: Page = {
        start,
        end,
        header,
        chunk,
        valuesThrough,
        dictionary,
        next: undefined,
        content: undefined,
        link: undefined,
        pins: 0,
        isSpent: false,
      };
      start = end;
      if (header.type === PageType.DICTIONARY) {
        if (dictionary || before) throw new Malformed("a dictionary is not the first page of its column");
        dictionary = page;
      } else if (header.type !== PageType.INDEX && header.values > 0) {
        if (valuesThrough > this.source.chunks[chunk]!.values)
          throw new Malformed("a column has more rows than its row group");
        return page;
      }
    }
  }

  private async headerAt(start: number, limit: number): Promise<PageHeader> {
    if (start >= limit) throw new Malformed("a column has fewer rows than its row group");
    for (let length = Math.min(USUAL_HEADER, limit - start); ;) {
      const bytes = await this.bytes.read(start, length, limit);
      try {
        return readPageHeader(bytes);
      } catch (error) {
        if (!(error instanceof CutShort) || start + bytes.length >= limit || bytes.length >= LONGEST_HEADER)
          throw error;
        length = Math.min(4 * bytes.length, limit - start, LONGEST_HEADER);
      }
    }
  }
}
