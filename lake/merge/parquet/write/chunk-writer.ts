import { discard } from "../../heap/discard.js";
import type { Entries } from "../../heap/entries.js";
import type { Workspace } from "../../heap/workspace.js";
import { MiB } from "../../limits.js";
import { compress, compressRange } from "../codec.js";
import type { Bounds } from "../format/footer-writer.js";
import { OWN_LEVELS } from "../format/page-header.js";
import { Encoding, PageType } from "../format/types.js";
import type { LeafLayout } from "../layout.js";
import type { Allowance } from "../sizes.js";
import type { ChunkRecord, PageFacts, StoredPage } from "./chunk-record.js";
import type { Dictionary } from "./dictionary.js";
import { chooseEncoding, type EncodingChoice, FEWEST_FOR_TRIAL } from "./encoding-choice.js";
import { boundsOf } from "./statistics.js";
import { type Encoded, PLAIN, roomFor, writeIndices, writeValues } from "./value-writer.js";

const PAGE_BYTES = MiB;
/** Levels and indices take up to a few bytes each. */
const PAGE_ENTRIES = PAGE_BYTES / 4;
/** Data drifts, so a column's encoding is chosen again after this many chunks. */
const CHUNKS_PER_CHOICE = 6;

/** Rows for the output. Only the entries that have a value have a slot. */
type Rows = Pick<Entries, "rows" | "length" | "count" | "slots" | "valid" | "repetitions" | "definitions">;

/** Encodes and compresses one column, chunk after chunk. */
export class ChunkWriter {
  private record!: ChunkRecord;
  private choice: EncodingChoice = PLAIN;
  private chunksSinceChoice = Infinity;
  private rows = 0;
  private bytes = 0;
  private hasValues = false;
  private entriesBefore = 0;
  /** Pages that wait for their dictionary, which stands before them. Undefined when there is none. */
  private indexed: StoredPage[] | undefined;

  constructor(
    private readonly space: Workspace,
    private readonly dictionary: Dictionary,
    private readonly layout: LeafLayout,
    private readonly allowance: Allowance,
  ) {}

  begin(rows: number, record: ChunkRecord): void {
    this.record = record;
    this.rows = rows;
    this.bytes = 0;
    this.hasValues = false;
    this.chunksSinceChoice++;
    this.indexed = [];
  }

  /** Writes the rows as one page, or as several if they are large. */
  async write(page: Rows): Promise<void> {
    this.bytes += this.bytesOf(page);
    this.allowance.checkWritten(this.bytes);
    if (!this.hasValues && page.count > 0) this.chooseFor(page);
    await this.writePages(page);
  }

  end(): void {
    this.endDictionary();
  }

  private chooseFor({ rows, slots, count }: Rows): void {
    const expected = Math.ceil((this.rows * count) / rows);
    if (this.chunksSinceChoice >= CHUNKS_PER_CHOICE && expected >= FEWEST_FOR_TRIAL && count >= 64) {
      this.choice = chooseEncoding(this.space, this.dictionary, this.layout, slots, count, expected);
      // A choice from a small chunk says little of a large one.
      this.chunksSinceChoice = this.rows > rows ? 0 : Infinity;
    }
    // Readers expect a chunk's indexed pages before all others, and its leading NULLs were written as PLAIN.
    if (this.choice.dictionary && this.indexed?.length === 0) this.dictionary.clear(this.layout, this.entriesBefore);
    else this.endDictionary();
    this.hasValues = true;
  }

  private async writePages(page: Rows): Promise<void> {
    const { rows, length, slots, count } = page;
    const isLong = rows > 1 && length > PAGE_ENTRIES;
    if (this.indexed && count > 0 && !isLong && !this.dictionary.add(slots, count, this.layout.slot))
      this.endDictionary();
    const isIndexed = this.indexed && this.hasValues;
    const bytes = isIndexed ? 0 : this.bytesOf(page);
    if (isLong || (rows > 1 && bytes > PAGE_BYTES)) {
      for (const half of this.halvesOf(page)) await this.writePages(half);
      return;
    }
    this.allowance.spend(bytes);
    if (isIndexed) this.writeIndexed(page);
    else this.writeDirectly(page);
    await this.record.sink.drain();
  }

  private bytesOf({ slots, count }: Rows): number {
    return this.layout.isSpan ? this.space.kernel.totalLength(slots, count) : count * this.layout.slot;
  }

  /** A page holds whole rows. */
  private halvesOf(page: Rows): Rows[] {
    const { kernel, indices, results } = this.space;
    const rows = page.rows >> 1;
    const length = this.layout.isNested
      ? kernel.findRows(page.repetitions, page.length, rows, 0, indices.reserve(4 * rows + 4), results)
      : rows;
    const count = kernel.countOnes(page.valid, length);
    const second = {
      rows: page.rows - rows,
      length: page.length - length,
      count: page.count - count,
      slots: page.slots + count * this.layout.slot,
      valid: page.valid + length,
      repetitions: page.repetitions + 4 * length,
      definitions: page.definitions + 4 * length,
    };
    return [{ ...page, rows, length, count }, second];
  }

  private writeIndexed(page: Rows): void {
    const { space, dictionary } = this;
    const { wholeBytes } = this.choice.dictionary!;
    const bounds = page.count > 0 ? this.indexedBounds(page) : undefined;
    const indices = (to: number): Encoded =>
      writeIndices(space, dictionary.indices, page.count, dictionary.entries, wholeBytes, to);
    this.addDataPage(page, bounds, Encoding.RLE_DICTIONARY, 64 + 4 * page.count, indices);
  }

  private writeDirectly(page: Rows): void {
    const { space, layout } = this;
    const { slots, count } = page;
    const method = count > 0 ? this.choice : PLAIN;
    const bounds = count > 0 ? boundsOf(space, layout, slots, count) : undefined;
    const values = (to: number): Encoded => writeValues(space, layout, method, slots, count, to);
    this.addDataPage(page, bounds, method.encoding, roomFor(space, layout, slots, count), values);
  }

  /** Strings are slow to compare, so each is looked at once. */
  private indexedBounds({ slots, count }: Rows): Bounds | undefined {
    const { space, layout, dictionary } = this;
    if (!layout.isSpan || layout.isSorted) return boundsOf(space, layout, slots, count);
    const distinct = space.spans.reserve(8 * count);
    const seen = space.indices.reserve(dictionary.entries);
    space.heap.u8.fill(0, seen, seen + dictionary.entries);
    return boundsOf(
      space,
      layout,
      distinct,
      space.kernel.distinctSpans(dictionary.indices, slots, count, seen, distinct),
    );
  }

  private addDataPage(
    page: Rows,
    bounds: Bounds | undefined,
    encoding: number,
    room: number,
    values: (to: number) => Encoded,
  ): void {
    const { space, layout } = this;
    const { rows, length, count } = page;
    const start = space.bytes.reserve(64 + (layout.isNested ? 4 * length : length >> 3) + room);
    const { end, textBytes } = values(this.writeLevels(page, start));
    const body = compressRange(space, start, end, this.choice.isCodedOnly ? textBytes : 0);
    const facts = { rows, nulls: length - count, bounds };
    const written = stored(PageType.DATA, length, encoding, end - start, body, facts);
    if (this.indexed) this.indexed.push(written);
    else this.add(written);
  }

  private writeLevels({ length, count, valid, repetitions, definitions }: Rows, to: number): number {
    const { kernel, heap } = this.space;
    const { isNested, maxRepetition, maxDefinition } = this.layout;
    const section = (levels: number, most: number): void => {
      if (most === 0) return;
      const end = isNested
        ? kernel.writeIndices(levels, length, 32 - Math.clz32(most), to + 4)
        : kernel.writeBits(valid, length, count, to + 4);
      heap.view(to, 4).writeUInt32LE(end - to - 4);
      to = end;
    };
    section(repetitions, maxRepetition);
    section(definitions, maxDefinition);
    return to;
  }

  private endDictionary(): void {
    const { indexed = [], dictionary } = this;
    if (indexed.some(({ header }) => header.encoding === Encoding.RLE_DICTIONARY)) {
      this.entriesBefore = dictionary.entries;
      this.add(
        stored(
          PageType.DICTIONARY,
          dictionary.entries,
          Encoding.PLAIN,
          dictionary.page.length,
          compress(dictionary.page),
        ),
      );
    }
    for (const page of indexed) this.add(page);
    this.indexed = undefined;
  }

  private add(page: StoredPage): void {
    this.record.add(page);
    discard(page.body);
  }
}

function stored(
  type: number,
  values: number,
  encoding: number,
  uncompressedSize: number,
  body: Buffer,
  facts?: PageFacts,
): StoredPage {
  return { header: { ...OWN_LEVELS, type, values, encoding, uncompressedSize }, body, facts };
}
