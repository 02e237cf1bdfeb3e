import type { SchemaNode } from "../format/types.js";
import { Malformed } from "../format/thrift-reader.js";
import { type Source, Uncovered } from "../leaves.js";
import { slotOf } from "../layout.js";
import { fixedLengthOf, type PageContent, tooFewValues } from "./page-content.js";
import type { Workspace } from "../../heap/workspace.js";

const RUN_STATE_BYTES = 16;

/** Decodes a page front to back into slots of the output's type. Its state holds no address, so the page may be dropped and opened again. */
export class ValueReader {
  private readonly levelRuns: number;
  private readonly valueRuns: number;
  private position = 0;

  constructor(
    private readonly space: Workspace,
    private readonly source: Source,
    private readonly slot: number,
  ) {
    this.levelRuns = space.heap.allocate(2 * RUN_STATE_BYTES);
    this.valueRuns = this.levelRuns + RUN_STATE_BYTES;
  }

  rewind(): void {
    this.space.heap.u8.fill(0, this.levelRuns, this.levelRuns + 2 * RUN_STATE_BYTES);
    this.position = 0;
  }

  /** Writes a byte a row, and returns how many rows are not NULL, or -1. */
  readValid({ levels, levelsEnd }: PageContent, rows: number, to: number): number {
    return this.space.kernel.readLevels(this.levelRuns, levels, levelsEnd, rows, to);
  }

  /** There must be room for 8 bytes a value, whatever the slot. */
  readValues(page: PageContent, dictionary: PageContent | undefined, count: number, to: number): void {
    if (count === 0) return;
    const { kernel } = this.space;
    if (page.form !== "indices") {
      this.readStored(page, this.source.node, count, to);
      if (this.source.convert?.(kernel, to, count) ?? true) return;
      throw new Uncovered("a value does not fit the table's type");
    }
    if (!dictionary) throw new Malformed("a column has no dictionary");
    const indices = this.space.indices.reserve(4 * count);
    this.readRuns(page, count, indices);
    const size = (dictionary.end - dictionary.values) / this.slot;
    if (!kernel.lookUp(indices, count, dictionary.values, size, this.slot, to)) {
      throw new Malformed("a page points past the end of its dictionary");
    }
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
