import { discard } from "../heap/discard.js";
import { Entries } from "../heap/entries.js";
import { type Heap, Scratch } from "../heap/heap.js";
import { Workspace } from "../heap/workspace.js";
import type { PassJob } from "../job.js";
import { chooseRows, groupColumns, type RowChoice } from "../rows/index.js";
import { Batches, type InputGroup } from "./batches.js";
import { Calendars } from "./calendar.js";
import { ColumnMerge } from "./column-merge.js";
import { encodeArrowSchema } from "./format/arrow-schema.js";
import { FooterWriter, type WrittenChunk } from "./format/footer-writer.js";
import { MAGIC } from "./format/footer.js";
import type { Column } from "./gatherer.js";
import { keyTypeOf } from "./layout.js";
import { type OutputLeaf, planLeaves } from "./leaves.js";
import { ColumnPages } from "./read/column-pages.js";
import { Cursor } from "./read/cursor.js";
import type { InputFile } from "./read/range-reader.js";
import { RowSizes } from "./read/row-sizes.js";
import { type LoadedWindow, type OutputGroup, planRowGroups } from "./row-groups.js";
import { Allowance, loadOf, type Sizes, sizesFor } from "./sizes.js";
import type { ParquetSource } from "./source.js";
import { ChunkWriter } from "./write/chunk-writer.js";
import { Dictionary } from "./write/dictionary.js";
import type { Sink } from "./write/sink.js";

/** The picks of a row group wait in memory until it is known whether it stays whole. */
const MOST_KEPT_ROWS = 2 << 20;
/** By how much a row group may outgrow a plan that was made from averages. */
const TOLERANCE = 1.25;

interface PassParts {
  job: PassJob<ParquetSource>;
  files: InputFile[];
  heap: Heap;
  sink: Sink;
}

export interface PassOptions {
  sizes?: Partial<Sizes>;
  /** Trusts no footer: it reads ahead to measure each row, and copies no page. */
  measuresRows?: boolean;
  /** For the Vortex converter, whose pyarrow cannot read some types that `ARROW:schema` would name. */
  omitsArrowSchema?: boolean;
}

/** One merge: for each row group of the output, choose its rows, and then write one column after another. */
export class Pass {
  private readonly space: Workspace;
  private readonly sizes: Sizes;
  private readonly allowance: Allowance;
  private readonly footer: FooterWriter;
  private readonly calendars: Calendars;
  private readonly leaves: OutputLeaf[];
  private readonly groups: number[][];
  /** One for each leaf. */
  private readonly columns: Column[];
  /** One for each input. */
  private readonly rowSizes: RowSizes[];
  private readonly inputGroups: InputGroup[][];
  private rowsDone = 0;

  constructor(
    private readonly parts: PassParts,
    private readonly options: PassOptions,
  ) {
    const { job, heap } = parts;
    const { schema, leaves } = planLeaves(job);
    const footers = job.inputs.map(({ footer }) => footer);
    const { groups, groupOf } = groupColumns(
      leaves.map(({ sources }) => [...sources.keys()].filter((at) => sources[at])),
    );
    const sizes = { ...sizesFor(job.keyColumns.length > 0, footers.length, groups.length), ...options.sizes };
    this.space = new Workspace(heap);
    this.sizes = sizes;
    this.allowance = new Allowance(options.measuresRows ? Infinity : TOLERANCE * sizes.groupBytes);
    this.footer = new FooterWriter(schema);
    this.calendars = new Calendars(footers, leaves);
    this.leaves = leaves;
    this.groups = groups;
    this.columns = this.openColumns(groupOf);

    const entries = options.measuresRows ? new Entries(heap) : undefined;
    const rowCounts = footers.map(({ rowGroups }) => rowGroups.map(({ rows }) => rows).filter((rows) => rows > 0));
    this.rowSizes = rowCounts.map(({ length }, input) => {
      const pages = this.columns.flatMap(({ cursors }) => cursors[input]?.pages ?? []);
      return new RowSizes(pages, length, sizes, entries);
    });
    this.inputGroups = rowCounts.map((counts, input) =>
      counts.map((rows, group) => {
        const bytes = rows * this.rowSizes[input]!.averages[group]!.bytes;
        const isSized = loadOf(rows, bytes, sizes) >= sizes.copiedRows && bytes <= sizes.groupBytes;
        return { rows, isWorthKeeping: isSized && rows <= MOST_KEPT_ROWS && !options.measuresRows };
      }),
    );
  }

  /** Returns the number of rows written. */
  async run(): Promise<number> {
    const { job, sink } = this.parts;
    const merge = new ColumnMerge(this.space, sink, this.sizes.pageEntries, this.allowance, () => this.report());
    let rowsOut = 0;
    sink.add(Buffer.from(MAGIC));
    for await (const group of planRowGroups(this.windows(), this.inputGroups, this.sizes)) {
      await this.writeGroup(merge, group);
      rowsOut += group.rows;
      this.forgetPassedBytes(group);
      // Without a key, windows share their picks.
      if (job.keyColumns.length > 0) for (const window of group.windows) window.picks.forEach(discard);
    }
    const properties = new Map(this.calendars.keys());
    if (!this.options.omitsArrowSchema) properties.set("ARROW:schema", encodeArrowSchema(job.columns));
    for (const bytes of this.footer.finish(sink.position, properties)) sink.add(bytes);
    return rowsOut;
  }

  private openColumns(groupOf: number[]): Column[] {
    const { job, files, sink } = this.parts;
    const { space, sizes, allowance } = this;
    const dictionary = new Dictionary(space);
    const keyBudget = { left: sizes.keyPageBytes };
    const otherBudget = { left: sizes.otherPageBytes };
    return this.leaves.map(({ column, layout, sources }, index) => {
      const budget = job.keyColumns.includes(column) || column === job.deleteColumn ? keyBudget : otherBudget;
      const cursors = sources.map((source, input) => {
        return source && new Cursor(new ColumnPages(space, files[input]!, source, layout, budget, allowance), "output");
      });
      const writer = new ChunkWriter(space, dictionary, sink, layout, allowance);
      return { layout, cursors, group: groupOf[index]!, writer };
    });
  }

  private async writeGroup(merge: ColumnMerge, group: OutputGroup): Promise<void> {
    const { columns } = this;
    const taken = this.inputGroups.map((_, input) => sumOf(group.windows.map(({ taken }) => taken[input]!)));
    const prefetch = (column?: Column): void => column?.cursors.forEach((cursor, at) => cursor?.prefetch(taken[at]!));
    const chunks: WrittenChunk[] = [];
    this.allowance.startGroup();
    prefetch(columns[0]);
    for (const column of columns) {
      prefetch(columns[chunks.length + 1]);
      chunks.push(await merge.write(column, group));
    }
    merge.endGroup();
    if (group.rows > 0) this.footer.addRowGroup(group.rows, chunks);
    this.rowsDone += sumOf(taken);
    this.report();
  }

  private async *windows(): AsyncGenerator<LoadedWindow, void> {
    for await (const window of chooseRows(this.rowChoice(), this.parts.heap)) {
      const bytes = sumOf(window.taken.map((rows, input) => this.rowSizes[input]!.take(rows)));
      // The rows that were replaced count for nothing on average. But they may be just the small ones.
      const share = this.options.measuresRows ? 1 : window.rows / sumOf(window.taken);
      yield { ...window, load: loadOf(window.rows, share * bytes, this.sizes) };
    }
  }

  private rowChoice(): RowChoice {
    const { job, heap } = this.parts;
    const leafOf = (column: number): Column => this.columns[this.leaves.findIndex((leaf) => leaf.column === column)]!;
    const keys = job.keyColumns.map(leafOf);
    const change = job.deleteColumn === undefined ? undefined : leafOf(job.deleteColumn);
    const buffer = new Scratch(heap);
    const inputs = job.inputs.map(({ name }, input) => {
      const ahead = ({ cursors }: Column): Cursor => new Cursor(cursors[input]!.pages, "keys");
      const deletes = change?.cursors[input] && ahead(change);
      const groups = this.inputGroups[input]!;
      const batches = new Batches(this.space, buffer, groups, this.rowSizes[input]!, keys.map(ahead), deletes);
      return { name, next: () => batches.next().finally(() => this.report()) };
    });
    return {
      inputs,
      keyTypes: keys.map(({ layout }) => keyTypeOf(layout)),
      groups: this.groups,
      deleteInputs: change && this.groups[change.group],
      windowRows: this.sizes.windowRows,
      windowBytes: this.sizes.windowBytes,
      keepsEveryRow: job.keepsEveryRow,
      range: job.rows,
    };
  }

  private forgetPassedBytes({ windows }: OutputGroup): void {
    const { first, taken } = windows.at(-1)!;
    for (const [input, { footer }] of this.parts.job.inputs.entries()) {
      let rowsToPass = first[input]! + taken[input]!;
      const current = footer.rowGroups.find(({ rows }) => {
        rowsToPass -= rows;
        return rowsToPass < 0;
      });
      const start = current?.columns.reduce((least, chunk) => Math.min(least, chunk.start), Infinity);
      this.parts.files[input]!.forgetBefore(start ?? Infinity);
    }
  }

  private report(): void {
    this.parts.job.onProgress(this.rowsDone);
  }
}

function sumOf(numbers: number[]): number {
  return numbers.reduce((sum, each) => sum + each, 0);
}
