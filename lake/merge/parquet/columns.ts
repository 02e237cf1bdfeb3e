/** The output's columns, as one process writes them. Each goes forward through the row groups, and may leave some out. */
import type { Heap } from "../heap/heap.js";
import { Workspace } from "../heap/workspace.js";
import { ColumnMerge } from "./column-merge.js";
import type { WrittenChunk } from "./format/footer-writer.js";
import type { Column } from "./gatherer.js";
import type { OutputLeaf } from "./leaves.js";
import { ColumnPages } from "./read/column-pages.js";
import { Cursor } from "./read/cursor.js";
import { PageCache } from "./read/page-cache.js";
import type { InputFile } from "./read/range-reader.js";
import { type OutputGroup, rowsAfter } from "./row-groups.js";
import { Allowance, type Sizes } from "./sizes.js";
import { ChunkWriter } from "./write/chunk-writer.js";
import { Dictionary } from "./write/dictionary.js";
import type { Sink } from "./write/sink.js";

export interface ColumnsPlan {
  leaves: OutputLeaf[];
  /** For each leaf: which of a window's picks are its own, and whether the row choice reads it too. */
  picksOf: number[];
  isChoosing: boolean[];
  sizes: Sizes;
  /** The bytes past which a row group counts as misjudged. */
  allowed: number;
}

/** One column of one row group, once it is in a sink. */
export interface Written {
  chunk: WrittenChunk;
  bloomFilter: Uint8Array | undefined;
  /** Its share of the row group's allowance. */
  spent: number;
}

export class Columns {
  readonly space: Workspace;
  readonly all: Column[];
  private readonly allowance: Allowance;
  private readonly merge: ColumnMerge;
  /** For each column, the row of each input that it reads next. */
  private readonly nextRows: number[][];

  constructor(plan: ColumnsPlan, files: InputFile[], heap: Heap, onPage: () => void) {
    const { leaves, sizes } = plan;
    const space = new Workspace(heap);
    const allowance = new Allowance(plan.allowed);
    const dictionary = new Dictionary(space);
    const cache = new PageCache(sizes.cacheBytes);
    const atStart = files.map(() => 0);
    this.space = space;
    this.allowance = allowance;
    this.merge = new ColumnMerge(space, sizes.pageEntries, allowance, onPage);
    this.nextRows = leaves.map(() => atStart);
    this.all = leaves.map(({ layout, sources }, index) => {
      const parts = { space, layout, cache, allowance, isChoosing: plan.isChoosing[index]! };
      const cursors = sources.map((source, input) => {
        return source && new Cursor(new ColumnPages(parts, files[input]!, source), "output");
      });
      const writer = new ChunkWriter(space, dictionary, layout, allowance);
      return { layout, cursors, group: plan.picksOf[index]!, writer };
    });
  }

  /** Starts to read a column's pages, unless it has rows to skip first. */
  prefetch(index: number, group: OutputGroup): void {
    const { first } = group.windows[0]!;
    const ends = rowsAfter(group);
    this.all[index]?.cursors.forEach((cursor, input) => {
      if (this.nextRows[index]![input] === first[input]) cursor?.prefetch(ends[input]! - first[input]!);
    });
  }

  async write(index: number, group: OutputGroup, sink: Sink): Promise<Written> {
    const column = this.all[index]!;
    const { first } = group.windows[0]!;
    for (const [input, next] of this.nextRows[index]!.entries()) {
      if (next < first[input]!) await column.cursors[input]?.skip(next, first[input]!);
    }
    this.nextRows[index] = rowsAfter(group);
    this.allowance.startChunk();
    const { chunk, bloomFilter } = await this.merge.write(column, group, sink);
    return { chunk, bloomFilter, spent: this.allowance.spent };
  }
}
