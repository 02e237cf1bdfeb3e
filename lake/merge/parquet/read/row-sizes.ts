/** How large one input's rows are once decoded: by its footer's averages, or measured row by row. */
import type { Entries } from "../../heap/entries.js";
import { MAX_ROW_ELEMENTS, MAX_VALUE_BYTES, MiB } from "../../limits.js";
import { Physical } from "../format/types.js";
import type { LeafLayout } from "../layout.js";
import type { Chunk } from "../leaves.js";
import { ENTRY_BYTES, type Sizes } from "../sizes.js";
import type { ColumnPages } from "./column-pages.js";
import { Cursor } from "./cursor.js";
import { Unfit } from "./errors.js";

/** A window holds one column at a time, but all of its columns must fit a row group several times. */
const COLUMNS_IN_WINDOW = 16;

export class RowSizes {
  /** For each row group, a row's average bytes in the leaves that are not measured: in all, and as a window counts. */
  readonly averages: { bytes: number; held: number }[];
  private readonly cursors: Cursor[];
  private measured = new Float64Array(0);
  /** The batches that no window has taken yet. */
  private readonly waiting: { rows: number; rowBytes: number }[] = [];

  /** With `entries` to work in, it measures the leaves whose rows differ in size. */
  constructor(
    leaves: ColumnPages[],
    groups: number,
    private readonly sizes: Sizes,
    private readonly entries: Entries | undefined,
  ) {
    const isMeasured = ({ source, layout }: ColumnPages): boolean =>
      entries !== undefined && (source.maxRepetition > 0 || layout.physical === Physical.BYTE_ARRAY);
    const others = leaves.filter((pages) => !isMeasured(pages));
    this.cursors = leaves.filter(isMeasured).map((pages) => new Cursor(pages, "sizes"));
    this.averages = Array.from({ length: groups }, (_, group) => {
      const widths = others.map(({ source, layout }) =>
        entries ? widthOf(layout) : averageIn(source.chunks[group]!, layout),
      );
      const bytes = widths.reduce((sum, width) => sum + width, 0);
      return { bytes, held: widths.reduce((most, width) => Math.max(most, width), bytes / COLUMNS_IN_WINDOW) };
    });
  }

  /** How many of a row group's `left` rows make the next batch, and their bytes as a window counts them. */
  async nextBatch(group: number, left: number): Promise<{ rows: number; bytes: number }> {
    const { batchRows, batchBytes } = this.sizes;
    const average = this.averages[group]!;
    let rows = Math.min(left, batchRows, Math.ceil(batchBytes / average.held));
    let bytes = 0;
    if (this.cursors.length > 0) {
      if (this.measured.length === 0) this.measured = await this.measure(rows);
      const { measured } = this;
      for (rows = 0; rows < measured.length && (rows === 0 || bytes + measured[rows]! <= batchBytes); rows++) {
        bytes += measured[rows]!;
      }
      this.measured = measured.subarray(rows);
    }
    this.waiting.push({ rows, rowBytes: average.bytes + bytes / rows });
    return { rows, bytes: bytes + rows * average.held };
  }

  /** The bytes of the next rows that a window takes, in all columns. */
  take(rows: number): number {
    let bytes = 0;
    while (rows > 0) {
      const batch = this.waiting[0]!;
      const taken = Math.min(rows, batch.rows);
      bytes += taken * batch.rowBytes;
      rows -= taken;
      batch.rows -= taken;
      if (batch.rows === 0) this.waiting.shift();
    }
    return bytes;
  }

  private async measure(rows: number): Promise<Float64Array<ArrayBuffer>> {
    const sizes = new Float64Array(rows);
    for (const cursor of this.cursors) await addSizes(cursor, this.entries!, sizes);
    return sizes;
  }
}

async function addSizes(cursor: Cursor, entries: Entries, sizes: Float64Array): Promise<void> {
  const { space, layout, source } = cursor.pages;
  const width = widthOf(layout);
  const overhead = source.maxRepetition > 0 ? ENTRY_BYTES : 4;
  let row = -1;
  let rowBytes = 0;
  let rowEntries = 0;
  entries.clear();
  await cursor.readEntries(sizes.length, entries, () => {
    const { i32, u8 } = space.heap;
    const { length, repetitions, valid, slots } = entries;
    for (let at = 0; at < length; at++) {
      if (i32[(repetitions >> 2) + at] === 0) {
        row++;
        rowBytes = 0;
        rowEntries = 0;
      }
      const bytes = u8[valid + at] ? (cursor.readsValues ? i32[(slots >> 2) + 2 * at + 1]! : width) : 0;
      sizes[row]! += overhead + bytes;
      rowBytes += bytes;
      rowEntries++;
      if (rowBytes > MAX_VALUE_BYTES)
        throw new Unfit(`one row holds more than ${MAX_VALUE_BYTES / MiB} MiB, the limit`);
      if (rowEntries > MAX_ROW_ELEMENTS)
        throw new Unfit(`one row holds more than ${MAX_ROW_ELEMENTS} elements, the limit`);
    }
    entries.clear();
    cursor.settle();
  });
  cursor.park();
}

function widthOf({ node, slot }: LeafLayout): number {
  return node.typeLength ?? slot;
}

/** A dictionary or deltas make a chunk look smaller than its values are. */
function averageIn({ uncompressedSize, values, rows, statistics }: Chunk, layout: LeafLayout): number {
  const present = values - Math.max(0, statistics?.nullCount ?? 0);
  const decoded = layout.maxRepetition > 0 ? ENTRY_BYTES * values : present * widthOf(layout);
  return Math.max(uncompressedSize, decoded) / rows;
}
