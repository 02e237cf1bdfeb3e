import type { PassJob } from "../job.js";
import { MAGIC } from "./format/footer.js";
import { FooterWriter, type WrittenChunk } from "./format/footer-writer.js";

import { type Heap, Scratch } from "../heap/heap.js";
import { chooseRows, groupColumns, type RowChoice } from "../rows/index.js";
import { encodeArrowSchema } from "./format/arrow-schema.js";
import { ChunkWriter } from "./write/chunk-writer.js";
import { ColumnMerge } from "./column-merge.js";
import type { Column } from "./gatherer.js";
import { ColumnPages } from "./read/column-pages.js";
import type { Coverage } from "./leaves.js";
import { Cursor } from "./read/cursor.js";
import { Dictionary } from "./write/dictionary.js";
import { discard } from "../heap/discard.js";
import type { InputFile } from "./read/range-reader.js";
import { type InputGroup, KeySource } from "./key-source.js";
import { keyTypeOf } from "./layout.js";
import { type OutputGroup, planRowGroups } from "./row-groups.js";
import type { Sink } from "./write/sink.js";
import { type Sizes, sizesFor } from "./sizes.js";
import { Workspace } from "../heap/workspace.js";

/** The picks of a row group wait in memory until it is known whether it stays whole. */
const MOST_KEPT_ROWS = 2 << 20;

export interface PassParts {
  job: PassJob;
  files: InputFile[];
  coverage: Coverage;
  heap: Heap;
  sink: Sink;
  sizes: Partial<Sizes>;
}

/** One merge: for each row group of the output, choose its rows, and then write one column after another. */
export class Pass {
  private readonly space: Workspace;
  private readonly sizes: Sizes;
  private readonly groups: number[][];
  private readonly columns: Column[];
  private readonly inputGroups: InputGroup[][];
  /** The column whose deletes are dropped, if any. */
  private readonly change: number | undefined;
  private rowsDone = 0;

  constructor(private readonly parts: PassParts) {
    const { job, files, coverage, heap, sink } = parts;
    const { leaves } = coverage;
    const space = (this.space = new Workspace(heap));
    const { groups, groupOf } = groupColumns(
      leaves.map(({ sources }) => [...sources.keys()].filter((at) => sources[at])),
    );
    const sizes = (this.sizes = { ...sizesFor(leaves, job.keyColumns, files.length, groups.length), ...parts.sizes });
    this.groups = groups;
    this.change = job.dropDeletes ? job.changeColumn : undefined;
    this.inputGroups = job.inputs.map(({ footer }) =>
      footer!.rowGroups
        .filter(({ rows }) => rows > 0)
        .map(({ rows }) => ({ rows, isWorthKeeping: rows >= sizes.copiedRows && rows <= MOST_KEPT_ROWS })),
    );
    const dictionary = new Dictionary(space);
    const budgets = { keys: { left: sizes.keyPageBytes }, others: { left: sizes.otherPageBytes } };
    this.columns = leaves.map(({ column, layout, sources }, index) => {
      const budget = job.keyColumns.includes(column) || column === this.change ? budgets.keys : budgets.others;
      const cursors = sources.map((source, input) => {
        const pages =
          source && new ColumnPages(space, job.inputs[input]!.path, files[input]!, source, layout.slot, budget);
        return pages && new Cursor(pages, true);
      });
      return { layout, cursors, group: groupOf[index]!, writer: new ChunkWriter(space, dictionary, sink, layout) };
    });
  }

  /** Returns the number of rows written. */
  async run(): Promise<number> {
    const { job, heap, sink } = this.parts;
    const { columns } = this;
    const footer = new FooterWriter(
      this.parts.coverage.schema,
      new Map([["ARROW:schema", encodeArrowSchema(job.columns)]]),
    );
    const merge = new ColumnMerge(this.space, sink, this.sizes.pageEntries, () => job.onProgress(this.rowsDone));
    let rowsOut = 0;
    sink.add(Buffer.from(MAGIC));
    const windows = chooseRows(this.rowChoice(), heap);
    for await (const group of planRowGroups(windows, this.inputGroups, this.sizes)) {
      const taken = job.inputs.map((_, input) => group.windows.reduce((sum, { taken }) => sum + taken[input]!, 0));
      const prefetch = (column?: Column): void => column?.cursors.forEach((cursor, at) => cursor?.prefetch(taken[at]!));
      const chunks: WrittenChunk[] = [];
      prefetch(columns[0]);
      for (const column of columns) {
        prefetch(columns[chunks.length + 1]);
        chunks.push(await merge.write(column, group));
      }
      if (group.rows > 0) footer.addRowGroup(group.rows, chunks);
      rowsOut += group.rows;
      this.rowsDone += taken.reduce((sum, rows) => sum + rows, 0);
      job.onProgress(this.rowsDone);
      this.forgetPassedBytes(group);
      // Without a key, windows share their picks.
      if (job.keyColumns.length > 0) for (const window of group.windows) window.picks.forEach(discard);
    }
    for (const bytes of footer.finish(sink.position)) sink.add(bytes);
    return rowsOut;
  }

  private rowChoice(): RowChoice {
    const { job, heap } = this.parts;
    const { change, sizes } = this;
    const flat = (column: number): Column =>
      this.columns[this.parts.coverage.leaves.findIndex((leaf) => leaf.column === column)]!;
    const buffer = new Scratch(heap);
    const inputs = job.inputs.map(({ path }, input) => {
      const ahead = (column: number | undefined): Cursor | undefined => {
        const cursor = column === undefined ? undefined : flat(column).cursors[input];
        return cursor && new Cursor(cursor.pages, false);
      };
      const keys = job.keyColumns.map((column) => ahead(column)!);
      const source = new KeySource(this.space, buffer, this.inputGroups[input]!, keys, ahead(change), sizes.batchRows);
      return { name: path, next: () => source.next().finally(() => job.onProgress(this.rowsDone)) };
    });
    return {
      inputs,
      keyTypes: job.keyColumns.map((column) => keyTypeOf(flat(column).layout)!),
      groups: this.groups,
      deleteInputs: change === undefined ? undefined : this.groups[flat(change).group],
      windowRows: sizes.windowRows,
      keepsEveryRow: job.keepsEveryRow,
      range: job.rows,
    };
  }

  private forgetPassedBytes({ windows }: OutputGroup): void {
    const { first, taken } = windows.at(-1)!;
    this.parts.job.inputs.forEach(({ footer }, input) => {
      let rowsToPass = first[input]! + taken[input]!;
      const current = footer!.rowGroups.find(({ rows }) => (rowsToPass -= rows) < 0);
      const start = current?.columns.reduce((least, chunk) => Math.min(least, chunk.start), Infinity);
      this.parts.files[input]!.forgetBefore(start ?? Infinity);
    });
  }
}
