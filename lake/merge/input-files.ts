/** Learns what a job's files hold, with few of them open at a time. */
import { inParallel } from "../../util/concurrency.js";
import type { Context } from "./context.js";
import type { Source } from "./job.js";
import { MAX_OPEN_FILES } from "./limits.js";
import type { Planned } from "./passes.js";
import type { Field } from "./schema/types.js";
import { openSource } from "./source.js";

export interface KnownFile extends Planned {
  path: string;
  size: number;
  rows: number;
  fields: Field[];
}

const OPENS_AT_ONCE = 16;

/** The files of one job. Close it when the job ends. */
export class InputFiles {
  /** A usual merge is one pass, and its files are opened only once. */
  private readonly open = new Map<KnownFile, Source>();
  private readonly schemas = new Map<string, Pick<KnownFile, "fields" | "columns">>();

  constructor(private readonly context: Context) {}

  /** `sizes` are those that the files must have, where they are known. */
  async add(paths: string[], sizes: number[] = [], keepOpen = paths.length <= MAX_OPEN_FILES): Promise<KnownFile[]> {
    return inParallel([...paths.entries()], OPENS_AT_ONCE, async ([index, path]) => {
      const source = await openSource(this.context.store, path, sizes[index]);
      const { rows, memory, fields, reader } = source;
      const name = JSON.stringify(fields);
      if (!this.schemas.has(name)) this.schemas.set(name, { fields, columns: fields.map((field) => field.name) });
      const file = { path, rows, memory, size: reader.size, ...this.schemas.get(name)! };
      if (keepOpen) this.open.set(file, source);
      else await source.close();
      this.context.report();
      return file;
    });
  }

  /** Closes every file afterwards. */
  async withSources<T>(files: KnownFile[], use: (sources: Source[]) => Promise<T>): Promise<T> {
    try {
      const sources = await inParallel(files, OPENS_AT_ONCE, async (file) => {
        if (!this.open.has(file)) this.open.set(file, await openSource(this.context.store, file.path));
        return this.open.get(file)!;
      });
      return await use(sources);
    } finally {
      await this.close();
    }
  }

  async close(): Promise<void> {
    const sources = [...this.open.values()];
    this.open.clear();
    await Promise.allSettled(sources.map((source) => source.close()));
  }
}
