import { isRemote } from "../../paths.js";
import { discard } from "../heap/discard.js";
import { Entries } from "../heap/entries.js";
import { type Heap, Scratch } from "../heap/heap.js";
import type { PassJob, PassResult } from "../job.js";
import { chooseRows, groupColumns } from "../rows/index.js";
import type { RowChoice } from "../rows/types.js";
import { Assembly } from "./assembly.js";
import { Batches, type InputGroup } from "./batches.js";
import { Calendars } from "./calendar.js";
import { Columns, type ColumnsPlan, type Written } from "./columns.js";
import { encodeArrowSchema } from "./format/arrow-schema.js";
import { FooterWriter } from "./format/footer-writer.js";
import { MAGIC } from "./format/footer.js";
import type { Column } from "./gatherer.js";
import { keyTypeOf } from "./layout.js";
import { planLeaves } from "./leaves.js";
import { Cursor } from "./read/cursor.js";
import type { InputFile } from "./read/range-reader.js";
import { RowSizes } from "./read/row-sizes.js";
import { type LoadedWindow, type OutputGroup, planRowGroups, rowsAfter } from "./row-groups.js";
import { loadOf, type Sizes, sizesFor } from "./sizes.js";
import type { ParquetSource } from "./source.js";
import { largestGroupShare } from "./spread/halves.js";
import type { StartHelper } from "./spread/helper-process.js";
import { Helpers } from "./spread/helpers.js";
import { endRowGroup } from "./write/row-group.js";
import type { Sink } from "./write/sink.js";

/** The picks of a row group wait in memory until it is known whether it stays whole. */
const MOST_KEPT_ROWS = 2 << 20;
/** By how much a row group may outgrow a plan that was made from averages. */
const TOLERANCE = 1.25;

interface PassDependencies {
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
  staysAlone?: boolean;
  startHelper?: StartHelper;
}

/** One merge: for each row group of the output, choose its rows, and then write its columns. */
export class Pass {
  private readonly plan: ColumnsPlan;
  private readonly footer: FooterWriter;
  private readonly calendars: Calendars;
  private readonly groups: number[][];
  private readonly columns: Columns;
  /** One for each input. */
  private readonly rowSizes: RowSizes[];
  private readonly inputGroups: InputGroup[][];
  private rowsDone = 0;
  private rowsOut = 0;

  constructor(
    private readonly deps: PassDependencies,
    private readonly options: PassOptions,
  ) {
    const { job, heap, files } = deps;
    const { schema, leaves } = planLeaves(job);
    const footers = job.inputs.map(({ footer }) => footer);
    const { groups, groupOf } = groupColumns(
      leaves.map(({ sources }) => [...sources.keys()].filter((at) => sources[at])),
    );
    const usual = sizesFor(job.keyColumns.length > 0, footers.length, groups.length, isRemote(job.output));
    const sizes = { ...usual, ...options.sizes };
    this.plan = {
      leaves,
      sizes,
      picksOf: groupOf,
      isChoosing: leaves.map(({ column }) => job.keyColumns.includes(column) || column === job.deleteColumn),
      allowed: options.measuresRows ? Infinity : TOLERANCE * sizes.groupBytes,
    };
    this.footer = new FooterWriter(schema);
    this.calendars = new Calendars(footers, leaves);
    this.groups = groups;
    this.columns = new Columns(this.plan, files, heap, () => this.report());

    const entries = options.measuresRows ? new Entries(heap) : undefined;
    const rowCounts = footers.map(({ rowGroups }) => rowGroups.map(({ rows }) => rows).filter((rows) => rows > 0));
    this.rowSizes = rowCounts.map(({ length }, input) => {
      const pages = this.columns.all.flatMap(({ cursors }) => cursors[input]?.pages ?? []);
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

  async run(): Promise<PassResult> {
    const { job, sink, files } = this.deps;
    const { measuresRows, staysAlone, startHelper } = this.options;
    // Measuring rows and telling calendars apart both need to see every value.
    const maySpread = !staysAlone && !measuresRows && !this.calendars.isWatching;
    const helpers = maySpread ? new Helpers(job, this.plan, files, startHelper) : undefined;
    const rowsIn = sumOf(job.inputs.map(({ footer }) => sumOf(footer.rowGroups.map(({ rows }) => rows))));
    const rowsWanted = Math.min(rowsIn, job.rows?.to ?? Infinity);
    const mostTaken = rowsWanted * largestGroupShare(this.plan, rowsWanted / rowsIn);
    const groups = planRowGroups(this.windows(mostTaken), this.inputGroups, this.plan.sizes);
    sink.add(Buffer.from(MAGIC));
    try {
      await new Assembly({
        columns: this.columns,
        sink,
        helpers,
        allowed: this.plan.allowed,
        nextGroup: async () => {
          await helpers?.hire((rowsWanted - this.rowsDone) / rowsIn);
          return (await groups.next()).value ?? undefined;
        },
        endGroup: (group, written) => this.endGroup(group, written),
      }).run();
      // The helpers end while the store finishes.
      void helpers?.close();
      return await this.finish();
    } finally {
      await helpers?.close();
    }
  }

  private async finish(): Promise<PassResult> {
    const { job, sink } = this.deps;
    const properties = new Map(this.calendars.keys());
    if (!this.options.omitsArrowSchema) properties.set("ARROW:schema", encodeArrowSchema(job.columns));
    for (const bytes of this.footer.finish(sink.position, properties)) sink.add(bytes);
    return { rowsOut: this.rowsOut, bytes: await sink.finish() };
  }

  private endGroup(group: OutputGroup, written: Written[]): void {
    const { job, sink } = this.deps;
    endRowGroup(group.rows, written, sink, this.footer);
    this.rowsOut += group.rows;
    this.rowsDone = sumOf(rowsAfter(group));
    this.forgetPassedBytes(rowsAfter(group));
    // Without a key, windows share their picks.
    if (job.keyColumns.length > 0) for (const window of group.windows) window.picks.forEach(discard);
    this.report();
  }

  /** A row group is also full once it has taken `mostTaken` of the inputs' rows. */
  private async *windows(mostTaken: number): AsyncGenerator<LoadedWindow, void> {
    const { sizes } = this.plan;
    for await (const window of chooseRows(this.rowChoice(), this.deps.heap)) {
      const bytes = sumOf(window.taken.map((rows, input) => this.rowSizes[input]!.take(rows)));
      const taken = sumOf(window.taken);
      // The rows that were replaced count for nothing on average. But they may be just the small ones.
      const share = this.options.measuresRows ? 1 : window.rows / taken;
      const load = Math.max(loadOf(window.rows, share * bytes, sizes), (taken / mostTaken) * sizes.groupRows);
      yield { ...window, load };
    }
  }

  private rowChoice(): RowChoice {
    const { job, heap } = this.deps;
    const { leaves, sizes } = this.plan;
    const { space, all } = this.columns;
    const leafOf = (column: number): Column => all[leaves.findIndex((leaf) => leaf.column === column)]!;
    const keys = job.keyColumns.map(leafOf);
    const change = job.deleteColumn === undefined ? undefined : leafOf(job.deleteColumn);
    const buffer = new Scratch(heap);
    const inputs = job.inputs.map(({ name }, input) => {
      const ahead = ({ cursors }: Column): Cursor => new Cursor(cursors[input]!.pages, "keys");
      const deletes = change?.cursors[input] && ahead(change);
      const groups = this.inputGroups[input]!;
      const batches = new Batches(space, buffer, groups, this.rowSizes[input]!, keys.map(ahead), deletes);
      return { name, next: () => batches.next().finally(() => this.report()) };
    });
    return {
      inputs,
      keyTypes: keys.map(({ layout }) => keyTypeOf(layout)),
      groups: this.groups,
      deleteInputs: change && this.groups[change.group],
      windowRows: sizes.windowRows,
      windowBytes: sizes.windowBytes,
      keepsEveryRow: job.keepsEveryRow,
      range: job.rows,
    };
  }

  private forgetPassedBytes(rowsPassed: number[]): void {
    for (const [input, { footer }] of this.deps.job.inputs.entries()) {
      let rowsToPass = rowsPassed[input]!;
      const current = footer.rowGroups.find(({ rows }) => {
        rowsToPass -= rows;
        return rowsToPass < 0;
      });
      const start = current?.columns.reduce((least, chunk) => Math.min(least, chunk.start), Infinity);
      this.deps.files[input]!.forgetBefore(start ?? Infinity);
    }
  }

  private report(): void {
    this.deps.job.onProgress(this.rowsDone);
  }
}

function sumOf(numbers: number[]): number {
  return numbers.reduce((sum, each) => sum + each, 0);
}
