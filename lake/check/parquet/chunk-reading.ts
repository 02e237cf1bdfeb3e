/** What is known of one chunk while its row group is being read. Its methods throw a `RangeError` at a corrupt one. */
import { sum } from "../../../util/units.js";
import type { Flaw } from "../checker.js";
import type { Chunk } from "./footer.js";
import { type Header, headersIn, type Page, pagesIn, requireAgreement } from "./pages.js";
import type { Ranges, Span } from "./ranges.js";
import { ChunkStatistics, type Leaf } from "./statistics.js";

export class ChunkReading {
  private readonly pages?: Page[];
  private claims?: ChunkStatistics;
  private headers: Header[] = [];
  /** The values in each data page that has been met, by where it starts. */
  private readonly values = new Map<number, number>();
  private rowsSeen = 0;
  private entriesSeen = 0;

  /** The chunk's indexes must have been fetched. */
  constructor(
    readonly chunk: Chunk,
    private readonly rows: number,
    private readonly ranges: Ranges,
  ) {
    this.pages = chunk.offsetIndex && pagesIn(ranges.bytesOf(chunk.offsetIndex), chunk, rows);
  }

  /** What the library needs for these rows: the dictionary and their pages, or without an index the whole chunk. */
  spansFor(from: number, to: number): Span[] {
    const { start, end } = this.chunk;
    if (!this.pages) return [{ start, end }];
    const pages = this.pagesFor(from, to);
    const spans = [
      { start, end: this.pages[0]!.start },
      { start: pages[0]!.start, end: pages.at(-1)!.end },
    ];
    return spans.filter((span) => span.start < span.end);
  }

  /** Once their spans are fetched. Returns about the memory that the library takes to get at the values. */
  readHeaders(from: number, to: number): number {
    const spans = this.spansFor(from, to);
    if (this.pages || this.headers.length === 0) {
      this.headers = spans.flatMap((span) => headersIn(this.ranges.bytesOf(span), span.start));
    }
    const largest = this.headers.reduce((most, { uncompressedBytes }) => Math.max(most, uncompressedBytes), 0);
    return 2 * (largest + sum(spans, ({ start, end }) => end - start));
  }

  /** The mean size of its dictionary's values, which rows can repeat at no cost in the file. */
  bytesOfEntry(): number {
    const [first] = this.headers;
    return first?.entries ? (first.uncompressedBytes / first.entries) * (this.chunk.values / this.rows) : 0;
  }

  /** Holds the headers against the indexes and the footer, and the statistics against these rows. */
  examine(leaf: Leaf, from: number, to: number): Flaw[] {
    this.examineHeaders(leaf.isInList, from, to);
    this.entriesSeen += leaf.entries ?? NaN;
    if (this.rowsSeen === this.rows && this.entriesSeen < this.chunk.values) {
      throw new RangeError("its pages hold values that belong to no row");
    }
    return this.statistics.flawsIn(leaf, from, to);
  }

  /** The stretches of the chunk that hold whole pages, as short as its index allows. */
  get pageSpans(): Span[] {
    const { pages, chunk } = this;
    const spans = pages ? [{ start: chunk.start, end: pages[0]!.start }, ...pages] : [chunk];
    return spans.filter(({ start, end }) => start < end);
  }

  /** In place of `readHeaders`: takes each of `pageSpans` in turn. */
  addHeaders(bytes: Buffer, start: number): void {
    for (const header of headersIn(bytes, start)) this.headers.push(header);
  }

  /** The rows at which its pages start. */
  get pageStarts(): number[] {
    return this.pages?.map(({ firstRow }) => firstRow) ?? [0];
  }

  private get statistics(): ChunkStatistics {
    const { chunk, rows, pages, ranges } = this;
    return (this.claims ??= new ChunkStatistics(
      chunk,
      rows,
      pages,
      chunk.columnIndex && ranges.bytesOf(chunk.columnIndex),
    ));
  }

  private examineHeaders(isInList: boolean, from: number, to: number): void {
    const { chunk, rows, pages } = this;
    if (pages) requireAgreement(this.headers, this.pagesFor(from, to), !isInList);
    for (const { start, values } of this.headers) if (values !== undefined) this.values.set(start, values);
    this.rowsSeen += to - from;
    const isWrong = this.rowsSeen === rows && sum([...this.values.values()], (count) => count) !== chunk.values;
    if (isWrong || (!isInList && chunk.values !== rows))
      throw new RangeError("the footer has the wrong count of values");
  }

  private pagesFor(from: number, to: number): Page[] {
    return this.pages!.filter(({ firstRow, endRow }) => firstRow < to && (endRow > from || firstRow === from));
  }
}
