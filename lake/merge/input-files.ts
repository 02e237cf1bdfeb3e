/** Learns what a job's files hold, with few of them open at a time. */
import type { Context } from "./context.js";
import { MAX_OPEN_FILES } from "./limits.js";
import type { Planned } from "./passes.js";
import type { Field } from "./schema/types.js";
import type { Source } from "./job.js";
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
    return mapAtOnce([...paths.entries()], async ([index, path]) => {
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
      const sources = await mapAtOnce(files, async (file) => {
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

/** After a failure it starts no more, and waits for those under way, so that none opens a file that nobody closes. */
async function mapAtOnce<T, R>(items: T[], map: (item: T) => Promise<R>): Promise<R[]> {
  const results: R[] = [];
  const errors: unknown[] = [];
  let next = 0;
  const work = async (): Promise<void> => {
    while (next < items.length && errors.length === 0) {
      const index = next++;
      try {
        results[index] = await map(items[index]!);
      } catch (error) {
        errors[index] = error;
      }
    }
  };
  await Promise.all(Array.from({ length: Math.min(OPENS_AT_ONCE, items.length) }, work));
  if (errors.length > 0) throw errors.find(Boolean);
  return results;
}
