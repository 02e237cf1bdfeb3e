/** Brings the files of one merge, however many, down to one last pass. */
import { rm } from "node:fs/promises";
import { PermanentError } from "../../util/errors.js";
import { locationOf, pathAt } from "../paths.js";
import type { Context } from "./context.js";
import { InputFiles, type KnownFile } from "./input-files.js";
import type { PassJob, PassResult, Source } from "./job.js";
import { MAX_INPUTS, MiB, VORTEX_MEMORY } from "./limits.js";
import type { MergeRequest, MergeResult, TableShape } from "./merger.js";
import { runPass } from "./pass.js";
import { PassPlanner } from "./passes.js";
import { ScratchFolder } from "./process/scratch.js";
import { knownAmong, outputColumns } from "./schema/output-columns.js";
import type { Field } from "./schema/types.js";
import { formatOf } from "./source.js";

/** Node, the pages that are kept, and the garbage between collections. */
const BASE_MEMORY = 128 * MiB;
/** A change column of another type never says `delete`. */
const LABEL_KINDS = ["string", "binary"];

export class Bucket {
  /** Every column that some file has. */
  readonly columns: Field[];
  private rows: number;
  /** Without a key: the rows of `files` to write, if not all. */
  private range: MergeRequest["rows"];
  private readonly planner: PassPlanner;
  private readonly scratch: ScratchFolder;
  private rowsRead = 0;
  private rowsPlanned: number;
  private rowsReported = 0;

  private constructor(
    private readonly context: Context,
    private readonly table: TableShape,
    private readonly inputFiles: InputFiles,
    public files: KnownFile[],
  ) {
    this.columns = outputColumns(table, files);
    this.rows = files.reduce((sum, { rows }) => sum + rows, 0);
    this.rowsPlanned = this.rows;
    this.scratch = new ScratchFolder(context.scratch);
    this.planner = new PassPlanner(table.keyColumns, context.passMemory - BASE_MEMORY, table.keepsEveryRow);
  }

  static async with<T>(
    context: Context,
    { table, inputs: paths, sizes }: Pick<MergeRequest, "table" | "inputs" | "sizes">,
    use: (bucket: Bucket) => Promise<T>,
  ): Promise<T> {
    if (paths.length > MAX_INPUTS) {
      throw new PermanentError(
        `One merge takes at most ${MAX_INPUTS} files, not ${paths.length}. Set --file_num_limit.`,
      );
    }
    const inputFiles = new InputFiles(context);
    try {
      return await use(new Bucket(context, table, inputFiles, await inputFiles.add(paths, sizes)));
    } finally {
      await inputFiles.close();
    }
  }

  /** Leaves out the files that hold none of these rows. The output keeps their columns. */
  private narrowTo({ from, to }: NonNullable<MergeRequest["rows"]>): void {
    if (this.table.keyColumns.length > 0 || !(Number.isInteger(from) && from >= 0 && from <= to)) {
      throw new RangeError(`Rows ${from} to ${to} are no range of a table without a key.`);
    }
    const kept: KnownFile[] = [];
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

  /** Writes the request's output. `run` does the last pass. */
  async write(request: MergeRequest, run = runPass): Promise<MergeResult> {
    const { table, columns } = this;
    const dropped = table.dropsUnknown && {
      dropped: knownAmong(outputColumns({ ...table, dropsUnknown: false }, this.files), table).dropped,
    };
    if (request.rows) this.narrowTo(request.rows);
    const change = columns.findIndex(
      ({ name, type }) => name === table.changeColumn && LABEL_KINDS.includes(type.kind),
    );
    const dropsDeletes = request.dropDeletes && !table.keepsEveryRow && change >= 0;
    try {
      const files = this.planner.fits(this.files) ? this.files : await this.reduce();
      const result = await this.pass(files, columns, request.output, (job) =>
        run({
          ...job,
          deleteColumn: dropsDeletes ? change : undefined,
          rows: this.range,
          encodings: request.encodings,
          like: request.inputs.at(-1),
        }),
      );
      this.context.report({ rowsDone: this.rows, rowsTotal: this.rows });
      return { ...result, ...dropped, rowsIn: this.rows, columns: columns.map(({ name }) => name) };
    } finally {
      await this.scratch.remove();
    }
  }

  private async reduce(): Promise<KnownFile[]> {
    await this.inputFiles.close();
    this.rowsPlanned *= 2;
    const intermediates = new Set<KnownFile>();
    let files = this.files;
    while (!this.planner.fits(files)) {
      const next: KnownFile[] = [];
      for (const step of this.planner.round(files)) {
        if ("keep" in step) {
          next.push(step.keep);
          continue;
        }
        const output = pathAt(await this.scratch.newPath());
        const columns = this.columns.filter(({ name }) => step.columns.includes(name));
        await this.pass(step.merge, columns, output, runPass);
        const [file] = await this.inputFiles.add([output], [], false);
        intermediates.add(file!);
        next.push(file!);
      }
      const kept = new Set(next);
      for (const file of files) if (!kept.has(file) && intermediates.delete(file)) await rm(locationOf(file.path));
      files = next;
    }
    return files;
  }

  private async pass(files: KnownFile[], columns: Field[], output: string, run: typeof runPass): Promise<PassResult> {
    await this.context.reserve(BASE_MEMORY + converterMemory(files, output) + this.planner.memoryOf(files));
    return this.inputFiles.withSources(files, (sources) => run(this.jobFor(sources, columns, output)));
  }

  private jobFor(inputs: Source[], columns: Field[], output: string): PassJob {
    const before = this.rowsRead;
    return {
      store: this.context.store,
      scratch: this.scratch,
      borrowCore: this.context.borrowCore,
      inputs,
      columns,
      keyColumns: this.table.keyColumns.map((key) => columns.findIndex(({ name }) => name === key)),
      keepsEveryRow: this.table.keepsEveryRow,
      output,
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

/** Vortex's writer keeps most of what it has compressed until the file ends. */
function converterMemory(files: KnownFile[], output: string): number {
  if (formatOf(output) === "vortex") return files.reduce((sum, { size }) => sum + size, VORTEX_MEMORY);
  return files.some(({ path }) => formatOf(path) === "vortex") ? VORTEX_MEMORY : 0;
}
