/** Brings the files of one merge, however many, down to one last pass. */
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { Refusal } from "../../policy/refusal.js";
import type { Context } from "./context.js";
import type { ReadJob } from "./general/merged-batches.js";
import type { Source } from "./job.js";
import { MAX_INPUTS, MiB } from "./limits.js";
import type { FileFormat, MergeRequest, TableShape } from "./merger.js";
import { runPass } from "./pass.js";
import { PassPlanner } from "./passes.js";
import { withScratch } from "./process/scratch.js";
import { memoryToReadTuned } from "./parquet/read/memory.js";
import { outputColumns } from "./schema/output-columns.js";
import type { Field } from "./schema/types.js";
import { Survey, type Surveyed } from "./input-files.js";
import { cover } from "./parquet/leaves.js";

/** Node, the writer's row group and the garbage between collections. */
const BASE_MEMORY = 128 * MiB;

export class Bucket {
  /** Every column that some file has. */
  readonly columns: Field[];
  rows: number;
  /** Without a key: the rows of `files` to write, if not all. */
  private range: MergeRequest["rows"];
  private readonly planner: PassPlanner;
  private rowsRead = 0;
  private rowsPlanned: number;
  private rowsReported = 0;

  private constructor(
    private readonly context: Context,
    private readonly table: TableShape,
    private readonly survey: Survey,
    public files: Surveyed[],
  ) {
    this.columns = outputColumns(table, files);
    this.rows = files.reduce((sum, { rows }) => sum + rows, 0);
    this.rowsPlanned = this.rows;
    this.planner = new PassPlanner(table.keyColumns, context.passMemory - BASE_MEMORY, table.keepsEveryRow);
  }

  static async with<T>(
    context: Context,
    table: TableShape,
    paths: string[],
    use: (bucket: Bucket) => Promise<T>,
  ): Promise<T> {
    if (paths.length > MAX_INPUTS) {
      throw new Refusal(`One merge takes at most ${MAX_INPUTS} files, not ${paths.length}. Set --file_num_limit.`);
    }
    const survey = new Survey(context);
    try {
      return await use(new Bucket(context, table, survey, await survey.add(paths)));
    } finally {
      await survey.close();
    }
  }

  /** Leaves out the files that hold none of these rows. The output keeps their columns. */
  narrowTo({ from, to }: NonNullable<MergeRequest["rows"]>): void {
    if (this.table.keyColumns.length > 0 || !(Number.isInteger(from) && from >= 0 && from <= to)) {
      throw new RangeError(`Rows ${from} to ${to} are no range of a table without a key.`);
    }
    const kept: Surveyed[] = [];
    let skipped = 0;
    let end = 0;
    for (const file of this.files) {
      const start = end;
      end += file.rows;
      if (end <= from) skipped = end;
      else if (start < to) kept.push(file);
    }
    this.rows = Math.max(0, Math.min(to, end) - from);
    this.rowsPlanned = this.rows;
    this.files = kept.length > 0 ? kept : this.files.slice(0, 1);
    this.range = { from: from - skipped, to: this.rows > 0 ? to - skipped : 0 };
  }

  /** Where the tuned path will do the merge, a wide table needs neither more memory nor more passes than another. */
  expectTunedPath(outputFormat: FileFormat): void {
    const sources = this.survey.openSources(this.files);

    if (!sources || !cover({ ...this.jobFor(sources, this.columns), outputFormat })) return;
    this.files.forEach((file, index) => (file.memory = memoryToReadTuned(sources[index]!.footer!)));
  }

  /** `extraMemory` is what `finish` needs beyond the usual. */
  async lastPass<T>(dropDeletes: boolean, extraMemory: number, finish: (job: ReadJob) => Promise<T>): Promise<T> {
    const last = async (files: Surveyed[]): Promise<T> => {
      const result = await this.pass(files, this.columns, extraMemory, (job) =>
        finish({ ...job, dropDeletes, rows: this.range }),
      );
      this.context.report({ rowsDone: this.rows, rowsTotal: this.rows });
      return result;
    };
    if (this.planner.fits(this.files)) return last(this.files);
    await this.survey.close();
    this.rowsPlanned *= 2;
    return withScratch(this.context.scratch, async () => last(await this.reduce()));
  }

  private async reduce(): Promise<Surveyed[]> {
    const intermediates = new Set<Surveyed>();
    let files = this.files;
    for (let written = 0; !this.planner.fits(files);) {
      const next: Surveyed[] = [];
      for (const step of this.planner.round(files)) {
        if ("keep" in step) {
          next.push(step.keep);
          continue;
        }
        const output = join(this.context.scratch, `${written++}.parquet`);
        const columns = this.columns.filter(({ name }) => step.columns.includes(name));
        await this.pass(step.merge, columns, 0, (job) => runPass({ ...job, output, outputFormat: "parquet" }));
        const [file] = await this.survey.add([output], false);
        intermediates.add(file!);
        next.push(file!);
      }
      const kept = new Set(next);
      for (const file of files) if (!kept.has(file) && intermediates.delete(file)) await rm(file.path);
      files = next;
    }
    return files;
  }

  private async pass<T>(
    files: Surveyed[],
    columns: Field[],
    extraMemory: number,
    run: (job: ReadJob) => Promise<T>,
  ): Promise<T> {
    await this.context.reserve(BASE_MEMORY + extraMemory + this.planner.memoryOf(files));
    return this.survey.withSources(files, (sources) => run(this.jobFor(sources, columns)));
  }

  private jobFor(sources: Source[], columns: Field[]): ReadJob {
    const { context, table } = this;
    const indexOf = (name?: string): number => columns.findIndex((field) => field.name === name);
    const changeColumn = indexOf(table.changeColumn);
    const before = this.rowsRead;
    return {
      store: context.store,
      inputs: sources.map((source) => {
        const places = new Map(source.fields.map(({ name }, index) => [name, index]));
        return { ...source, fieldOf: columns.map(({ name }) => places.get(name) ?? -1) };
      }),
      columns,
      keyColumns: table.keyColumns.map(indexOf),
      changeColumn: changeColumn < 0 ? undefined : changeColumn,
      dropDeletes: false,
      keepsEveryRow: table.keepsEveryRow,
      onProgress: (rowsDone) => this.advance(before + rowsDone),
    };
  }

  /** With several passes the work is only estimated, so the count may rest just short of its total. */
  private advance(rowsRead: number): void {
    this.rowsRead = rowsRead;
    const estimate = Math.floor((rowsRead / (this.rowsPlanned || 1)) * this.rows);
    this.rowsReported = Math.max(this.rowsReported, Math.min(estimate, this.rows - 1));
    this.context.report({ rowsDone: this.rowsReported, rowsTotal: this.rows });
  }
}
