import type { Workspace } from "../../heap/workspace.js";
import { Malformed } from "../format/thrift-reader.js";
import type { SchemaNode } from "../format/types.js";
import { slotOf } from "../layout.js";
import type { LeafSource } from "../leaves.js";
import type { Allocate } from "./cast.js";
import { Unfit } from "./errors.js";
import { bitWidthOf, fixedLengthOf, type PageContent, type Section, tooFewValues } from "./page-content.js";

const RUN_STATE_BYTES = 16;

/** Decodes a page front to back. Its state holds no address, so the page may be dropped and opened again. */
export class ValueReader {
  private readonly repetitionRuns: number;
  private readonly definitionRuns: number;
  private readonly valueRuns: number;
  private position = 0;

  constructor(
    private readonly space: Workspace,
    private readonly source: LeafSource,
    private readonly slot: number,
  ) {
    this.repetitionRuns = space.heap.allocate(3 * RUN_STATE_BYTES);
    this.definitionRuns = this.repetitionRuns + RUN_STATE_BYTES;
    this.valueRuns = this.definitionRuns + RUN_STATE_BYTES;
  }

  rewind(): void {
    this.space.heap.u8.fill(0, this.repetitionRuns, this.valueRuns + RUN_STATE_BYTES);
    this.position = 0;
  }

  /** For a flat column: writes a byte a row, and returns how many rows are not NULL. */
  readValid({ definitions }: PageContent, rows: number, to: number): number {
    const { kernel, heap } = this.space;
    if (this.source.maxDefinition === 0) {
      heap.u8.fill(1, to, to + rows);
      return rows;
    }
    const present = kernel.readLevels(this.definitionRuns, definitions.start, definitions.end, rows, to);
    if (present < 0) throw badLevels();
    return present;
  }

  /** Reads the levels of up to `most` entries, and stops where the row after `rows` starts. */
  readRows(
    page: PageContent,
    most: number,
    rows: number,
    repetitions: number,
    definitions: number,
  ): { entries: number; started: number } {
    const { kernel, heap, indices, results } = this.space;
    const { maxRepetition, maxDefinition } = this.source;
    const starts = indices.reserve(4 * most + 4);
    const state = heap.u8.slice(this.repetitionRuns, this.definitionRuns);
    this.readLevels(this.repetitionRuns, page.repetitions, maxRepetition, most, repetitions);
    const entries = kernel.findRows(repetitions, most, rows, 0, starts, results);
    const started = heap.i32[results >> 2]!;
    if (entries < most) {
      heap.u8.set(state, this.repetitionRuns);
      this.readLevels(this.repetitionRuns, page.repetitions, maxRepetition, entries, repetitions);
    }
    this.readLevels(this.definitionRuns, page.definitions, maxDefinition, entries, definitions);
    return { entries, started };
  }

  /**
   * Writes slots of the output's type, for which it may `allocate`. Without that, they are good only for the lengths
   * of their spans. There must be room for 8 bytes a value, whatever the slot.
   */
  readValues(
    page: PageContent,
    dictionary: PageContent | undefined,
    count: number,
    to: number,
    allocate?: Allocate,
  ): void {
    if (count === 0) return;
    const { source, space } = this;
    const holder = page.form === "indices" ? dictionary : page;
    if (!holder) throw new Malformed("a column has no dictionary");
    if (page.form === "indices") this.lookUp(page, holder, count, to);
    else this.readStored(page, source.node, count, to);
    if (!allocate || holder.isConverted) return;
    if (holder.outside) this.bringInside(holder.outside, to, count, allocate);
    if (source.convert && !source.convert(space, to, count, allocate)) throw new Unfit(source.misfit);
  }

  /** Makes slots of a dictionary's entries. They are converted here, once, unless one fails that no row may use. */
  readDictionary(page: PageContent, entries: number): void {
    const { source, space } = this;
    if (entries > 8 * (page.end - page.values)) throw new Malformed("a dictionary is shorter than its header gives");
    const slots = page.allocate(8 * entries);
    const decode = (): void => {
      this.rewind();
      this.readValues(page, undefined, entries, slots);
    };
    decode();
    if (source.convert && entries > 0 && !page.outside) {
      page.isConverted = source.convert(space, slots, entries, (bytes) => page.allocate(bytes));
      if (!page.isConverted) decode();
    }
    page.values = slots;
    page.end = slots + entries * this.slotIn(page);
  }

  private slotIn(dictionary: PageContent): number {
    return dictionary.isConverted ? this.slot : slotOf(this.source.node.physical!);
  }

  private readLevels(state: number, { start, end }: Section, most: number, count: number, to: number): void {
    const { kernel, heap, results } = this.space;
    if (most === 0 || count === 0) {
      heap.u8.fill(0, to, to + 4 * count);
      return;
    }
    if (!kernel.readIndices(state, start, end, bitWidthOf(most), count, to)) throw badLevels();
    kernel.integerBounds(to, count, 4, false, results);
    if (heap.i32[(results >> 2) + 2]! > most) throw badLevels();
  }

  private lookUp(page: PageContent, dictionary: PageContent, count: number, to: number): void {
    const indices = this.space.indices.reserve(4 * count);
    const slot = this.slotIn(dictionary);
    this.readRuns(page, count, indices);
    if (
      !this.space.kernel.lookUp(
        indices,
        count,
        dictionary.values,
        (dictionary.end - dictionary.values) / slot,
        slot,
        to,
      )
    ) {
      throw new Malformed("a page points past the end of its dictionary");
    }
  }

  /** Copies the strings that the spans point to into the heap, each once. */
  private bringInside(outside: Buffer, spans: number, count: number, allocate: Allocate): void {
    const { heap } = this.space;
    const words = heap.i32.slice(spans >> 2, (spans >> 2) + 2 * count);
    const copies = new Map<number, { offset: number; length: number }>();
    let size = 0;
    for (let at = 0; at < words.length; at += 2) {
      if (copies.has(words[at]!)) continue;
      copies.set(words[at]!, { offset: size, length: words[at + 1]! });
      size += words[at + 1]!;
    }
    const block = allocate(size);
    for (const [start, { offset, length }] of copies) outside.copy(heap.u8, block + offset, start, start + length);
    for (let at = 0; at < words.length; at += 2) heap.i32[(spans >> 2) + at] = block + copies.get(words[at]!)!.offset;
  }

  private readStored(page: PageContent, node: SchemaNode, count: number, to: number): void {
    const { kernel, heap } = this.space;
    const from = page.values + this.position;
    if (page.form === "runs") return this.readRuns(page, count, to);
    if (page.form === "bits") {
      if (this.position + count > 8 * (page.end - page.values)) throw tooFewValues();
      kernel.readBooleans(page.values, this.position, count, to);
      this.position += count;
    } else if (page.form === "strings") {
      this.position = kernel.readSpans(from, page.end, count, to) - page.values;
      if (this.position < 0) throw tooFewValues();
    } else {
      const length = page.form === "fixed" ? fixedLengthOf(node) : slotOf(node.physical!);
      if (from + count * length > page.end) throw tooFewValues();
      if (page.form === "fixed") kernel.fixedSpans(from, length, count, to);
      else heap.u8.copyWithin(to, from, from + count * length);
      this.position += count * length;
    }
  }

  private readRuns({ values, end, bitWidth, form }: PageContent, count: number, to: number): void {
    const { kernel, results, heap } = this.space;
    if (!kernel.readIndices(this.valueRuns, values, end, bitWidth, count, to)) throw tooFewValues();
    if (form !== "runs") return;
    kernel.integerBounds(to, count, 4, false, results);
    if (heap.i32[(results >> 2) + 2]! > 1) throw new Malformed("a boolean is neither true nor false");
  }
}

function badLevels(): Malformed {
  return new Malformed("a page's levels are not valid");
}
