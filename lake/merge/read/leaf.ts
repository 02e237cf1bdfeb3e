/** Reads one leaf column of one row group, a bounded number of rows and bytes at a time. */
import { type Column, Unfit, bytesOf, nullColumn, slice } from "../columns/column.js";
import { concat, concatBytes } from "../columns/gather.js";
import { MAX_ROW_ELEMENTS, MAX_VALUE_BYTES, MiB } from "../limits.js";
import { Encoding } from "../parquet/format/types.js";
import { Malformed } from "../parquet/format/thrift-reader.js";
import type { ColumnType } from "../schema/types.js";
import { ByteCursor } from "./bytes.js";
import { type IntegerSource, RunLengthSource, bitPackedSource } from "./integers.js";
import type { Page } from "./pages.js";
import type { Shape } from "../parquet/format/fields.js";
import { type ValueSource, readDictionary, valueSource } from "./values.js";

/** A leaf's entries: one for each value, NULL and empty list. Levels that can only be 0 are left out. */
export interface Entries {
  count: number;
  definitions: Uint8Array | undefined;
  repetitions: Uint8Array | undefined;
  /** One for each entry that is fully defined. */
  values: Column;
}

const ENTRIES_AT_ONCE = 8192;
/** Enough for that many numbers of any width, which so need not be weighed one by one. */
const SMALLEST_PIECE = 32 * ENTRIES_AT_ONCE;

export class LeafReader {
  private held: Entries[] = [];
  private heldStarts = 0;
  private heldBytes = 0;
  private ended = false;
  private readonly pieces: AsyncGenerator<Entries, void>;

  constructor(
    pages: AsyncIterable<Page>,
    private readonly shape: Shape,
    private readonly type: ColumnType,
    /** About how much it holds at once. */
    private readonly budget: number,
  ) {
    this.pieces = this.decode(pages);
  }

  /** Reads on until it has this many whole rows, or its budget's worth and at least one. Returns how many it has. */
  async fill(rows: number): Promise<number> {
    let rowBytes = 0;
    let rowEntries = 0;
    while (!this.ended && this.rows < rows && (this.rows < 1 || this.heldBytes < this.budget)) {
      const { value: piece } = await this.pieces.next();
      if (!piece) {
        this.ended = true;
        break;
      }
      if (this.heldStarts === 0 && piece.repetitions?.[0]) throw new Malformed("a column starts in mid-row");
      this.held.push(piece);
      this.heldStarts += piece.repetitions ? countOf(piece.repetitions, 0) : piece.count;
      this.heldBytes += sizeOf(piece);
      rowBytes += bytesOf(piece.values);
      rowEntries += piece.count;
      if (this.rows < 1) checkRow(rowBytes, rowEntries);
    }
    return this.rows;
  }

  /** Only the next entry tells that a row with a list has ended. */
  private get rows(): number {
    return this.shape.repetition && !this.ended ? Math.max(0, this.heldStarts - 1) : this.heldStarts;
  }

  take(rows: number): Entries {
    const taken: Entries[] = [];
    for (let left = rows; this.held.length > 0;) {
      const piece = this.held[0]!;
      let end = Math.min(left, piece.count);
      if (!piece.repetitions) left -= end;
      else for (end = 0; end < piece.count && (piece.repetitions[end] || left-- > 0);) end++;
      if (end === piece.count) {
        taken.push(this.held.shift()!);
        continue;
      }
      const valueCount = this.valuesIn(piece.definitions?.subarray(0, end), end);
      if (end > 0) taken.push(cut(piece, 0, end, slice(piece.values, 0, valueCount)));
      this.held[0] = cut(piece, end, piece.count, slice(piece.values, valueCount, piece.values.length));
      break;
    }
    this.heldStarts -= rows;
    this.heldBytes = this.held.reduce((sum, piece) => sum + sizeOf(piece), 0);
    return {
      count: taken.reduce((sum, piece) => sum + piece.count, 0),
      definitions: taken[0]!.definitions && concatBytes(taken.map((piece) => piece.definitions!)),
      repetitions: taken[0]!.repetitions && concatBytes(taken.map((piece) => piece.repetitions!)),
      values: concat(taken.map((piece) => piece.values)),
    };
  }

  private valuesIn(definitions: Uint8Array | undefined, entries: number): number {
    return definitions ? countOf(definitions, this.shape.definition) : entries;
  }

  private async *decode(pages: AsyncIterable<Page>): AsyncGenerator<Entries, void> {
    let dictionary: Column | undefined;
    for await (const page of pages) {
      if (page.isDictionary) dictionary = readDictionary(page.bytes, this.type, page.entries);
      else if (page.entries > 0) yield* this.decodePage(page, dictionary);
    }
  }

  private *decodePage(page: Page, dictionary: Column | undefined): Generator<Entries, void> {
    const { shape, type } = this;
    const budget = Math.max(this.budget, SMALLEST_PIECE);
    const input = new ByteCursor(page.bytes);
    const repetitions = levelSource(page.repetitions, input, shape.repetition, page.entries);
    const definitions = levelSource(page.definitions, input, shape.definition, page.entries);
    // A page of nothing but NULLs may lack even the header of its encoding.
    let source: ValueSource | undefined;
    for (let left = page.entries; left > 0; left -= ENTRIES_AT_ONCE) {
      const count = Math.min(left, ENTRIES_AT_ONCE);
      const levels: Entries = {
        count,
        repetitions: readLevels(repetitions, count, shape.repetition),
        definitions: readLevels(definitions, count, shape.definition),
        values: nullColumn(type, 0),
      };
      const valueCount = this.valuesIn(levels.definitions, count);
      if (valueCount === 0) {
        yield levels;
        continue;
      }
      source ??= valueSource({ ...page, bytes: input.rest() }, type, dictionary);
      const run = source(valueCount);
      if (run.bytes(0, valueCount) <= budget) {
        yield cut(levels, 0, count, run.cut(0, valueCount));
        continue;
      }
      for (let entry = 0, value = 0; entry < count;) {
        const firstEntry = entry;
        const firstValue = value;
        for (let bytes = 0; entry < count && bytes < budget; entry++) {
          if (levels.definitions && levels.definitions[entry] !== shape.definition) continue;
          const size = run.bytes(value, ++value);
          checkRow(size, 1);
          bytes += size;
        }
        yield cut(levels, firstEntry, entry, run.cut(firstValue, value));
      }
    }
  }
}

/** `where` is a version 2 page's own bytes for these levels, or their encoding at the start of a version 1 page. */
function levelSource(
  where: Uint8Array | number,
  input: ByteCursor,
  highest: number,
  entries: number,
): IntegerSource | undefined {
  const width = 32 - Math.clz32(highest);
  if (width === 0) return undefined;
  if (typeof where !== "number") return new RunLengthSource(where, width);
  if (where === Encoding.RLE) return new RunLengthSource(input.take(input.littleEndian(4)), width);
  if (where === Encoding.BIT_PACKED) return bitPackedSource(input.take(Math.ceil((entries * width) / 8)), width);
  throw new Malformed(`a page's levels cannot have encoding ${where}`);
}

function readLevels(source: IntegerSource | undefined, count: number, highest: number): Uint8Array | undefined {
  const levels = source?.read(new Uint8Array(count));
  const mayExceed = (highest & (highest + 1)) !== 0;
  for (let index = mayExceed ? 0 : count; index < count; index++)
    if (levels![index]! > highest) throw new Malformed("a page nests deeper than its schema");
  return levels;
}

function checkRow(bytes: number, entries: number): void {
  // The slack covers the lengths that go with the values.
  if (bytes > MAX_VALUE_BYTES + 8) throw new Unfit(`one row holds more than ${MAX_VALUE_BYTES / MiB} MiB, the limit`);
  if (entries > MAX_ROW_ELEMENTS) throw new Unfit(`one row holds more than ${MAX_ROW_ELEMENTS} elements, the limit`);
}

function cut({ definitions, repetitions }: Entries, from: number, to: number, values: Column): Entries {
  return {
    count: to - from,
    definitions: definitions?.subarray(from, to),
    repetitions: repetitions?.subarray(from, to),
    values,
  };
}

/** A NULL takes room too, once its row is spelled out. */
function sizeOf({ count, values }: Entries): number {
  return bytesOf(values) + 4 * (count - values.length);
}

function countOf(levels: Uint8Array, wanted: number): number {
  let count = 0;
  for (let index = 0; index < levels.length; index++) if (levels[index] === wanted) count++;
  return count;
}
