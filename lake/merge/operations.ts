/** What a merge process does for each method of `Merger`. */
import { Refusal } from "../../policy/refusal.js";
import { Bucket } from "./bucket.js";
import type { Context } from "./context.js";
import { MAX_OPEN_FILES, VORTEX_MEMORY } from "./limits.js";
import { type Digest, type FileFacts, type MergeRequest, type MergeResult, PartialColumns } from "./merger.js";
import type { TableShape } from "./merger.js";
import { runPass } from "./pass.js";
import { parseTableSchema } from "./schema/table-schema.js";
import { formatOf } from "./source.js";
import { Survey } from "./input-files.js";

export async function merge(context: Context, request: MergeRequest): Promise<MergeResult> {
  const { table, inputs, output, encodings } = request;
  const outputFormat = formatOf(output);
  if (inputs.length === 0) throw new Refusal(`The merge into ${output} has no inputs.`);
  return Bucket.with(context, table, inputs, async (bucket) => {
    if (bucket.columns.length === 0) throw new Refusal(`${inputs[0]} has no columns but its partition's.`);
    if (table.keyColumns.length > 0) checkNothingIsHidden(bucket, request.olderColumns);
    if (table.keyColumns.length > 0 && table.keepsEveryRow) checkColumnsOnlyGrow(bucket);
    if (request.rows) bucket.narrowTo(request.rows);
    if (outputFormat === "vortex") {
      const isConversion = inputs.some((path) => formatOf(path) === "parquet");
      (await import("./vortex/types.js")).checkFitsVortex(bucket.columns, isConversion);
    }
    if ((await context.store.size(output)) !== undefined) {
      throw new Refusal(`Cannot write ${output}: a file is in the way, and Dredge never replaces one.`);
    }
    // Vortex's writer keeps most of what it has compressed until the file ends.
    const heldOutput = outputFormat === "vortex" ? bucket.files.reduce((sum, { size }) => sum + size, 0) : 0;
    bucket.expectTunedPath(outputFormat);
    await context.announceWriting();
    const { rowsOut, bytes, engine } = await bucket.lastPass(
      request.dropDeletes && !table.keepsEveryRow,
      converterMemory([...inputs, output]) + heldOutput,
      (job) => runPass({ ...job, output, outputFormat, encodings, like: inputs.at(-1) }),
    );
    return { rowsIn: bucket.rows, rowsOut, bytes, engine, columns: bucket.columns.map(({ name }) => name) };
  });
}

function checkNothingIsHidden({ columns, files }: Bucket, olderColumns: string[]): void {
  const columnSets = [...new Set(files.map((file) => file.columns))];
  const partial = columns
    .map(({ name }) => name)
    .filter((name) => olderColumns.includes(name) && columnSets.some((names) => !names.includes(name)));
  if (partial.length > 0) {
    throw new PartialColumns(
      `Only some of these files have ${partial.map((name) => `"${name}"`).join(", ")}. ` +
        `Merged without the older files, they would hide those files' values.`,
    );
  }
}

/** A reader that concatenates shows NULL for a column that a row lacks, and one that merges shows the older value. */
function checkColumnsOnlyGrow({ columns, files }: Bucket): void {
  const written = new Set(columns.map(({ name }) => name));
  for (const [index, file] of files.entries()) {
    const before = files[index - 1]?.columns ?? file.columns;
    const lost = before !== file.columns && before.find((name) => written.has(name) && !file.columns.includes(name));
    if (typeof lost === "string") {
      throw new PartialColumns(
        `${file.path} lacks "${lost}", which the file before it has. With skip_merge_on_read, one file could not ` +
          `show the same rows to every reader as those two do.`,
      );
    }
  }
}

export async function inspect(context: Context, paths: string[]): Promise<FileFacts[]> {
  const files = await new Survey(context).add(paths, false);
  return files.map(({ size, rows, columns }) => ({ size, rows, columns }));
}

export async function digest(context: Context, table: TableShape, inputs: string[]): Promise<Digest> {
  const { checksumOf } = await import("./columns/checksum.js");
  const { mergedBatches } = await import("./general/merged-batches.js");
  const visible = new Set(parseTableSchema(table.schema).map(({ name }) => name));
  let rows = 0;
  let sum = 0n;
  // Without a key, rows do not affect each other, and no intermediate files are needed.
  const stride = table.keyColumns.length ? inputs.length : MAX_OPEN_FILES;
  for (let start = 0; start < inputs.length; start += stride) {
    await Bucket.with(context, table, inputs.slice(start, start + stride), (bucket) =>
      bucket.lastPass(true, converterMemory(inputs), async (job) => {
        const names = job.columns.map(({ name }) => name);
        const isVisible = (_: unknown, index: number): boolean => visible.has(names[index]!);
        for await (const batch of mergedBatches(job)) {
          rows += batch.rows;
          sum += checksumOf(names.filter(isVisible), batch.columns.filter(isVisible), batch.rows);
        }
      }),
    );
  }
  return { rows, checksum: BigInt.asUintN(64, sum).toString(16).padStart(16, "0") };
}

function converterMemory(paths: string[]): number {
  return paths.some((path) => formatOf(path) === "vortex") ? VORTEX_MEMORY : 0;
}
