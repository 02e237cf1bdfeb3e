/** What a merge process does for each method of `Merger`. */
import { PermanentError } from "../../util/errors.js";
import { Bucket } from "./bucket.js";
import type { Context } from "./context.js";
import { InputFiles } from "./input-files.js";
import { type FileFacts, type MergeRequest, type MergeResult, OldTypes, PartialColumns } from "./merger.js";
import { readsBeside } from "./schema/mixes.js";
import { parseTableSchema } from "./schema/table-schema.js";
import { describeType, isNested } from "./schema/types.js";
import { formatOf } from "./source.js";

export async function merge(context: Context, request: MergeRequest): Promise<MergeResult> {
  const { table, inputs, output } = request;
  if (inputs.length === 0) throw new PermanentError(`The merge into ${output} has no inputs.`);
  return Bucket.with(context, request, async (bucket) => {
    if (request.leavesFiles) checkTypesStay(bucket, table.schema);
    if (bucket.columns.length === 0) throw new PermanentError(`${inputs[0]} has no columns but its partition's.`);
    if (table.keyColumns.length > 0) {
      checkKeysHaveOrder(bucket, table.keyColumns);
      checkNothingIsHidden(bucket, request.olderColumns);
      if (table.keepsEveryRow) checkColumnsOnlyGrow(bucket);
    }
    if (formatOf(output) === "vortex") {
      const isConversion = inputs.some((path) => formatOf(path) === "parquet");
      (await import("./vortex/types.js")).checkFitsVortex(bucket.columns, isConversion);
    }
    if ((await context.store.size(output)) !== undefined) {
      throw new PermanentError(`Cannot write ${output}: a file is in the way, and Dredge never replaces one.`);
    }
    await context.announceWriting();
    return bucket.write(request);
  });
}

function checkTypesStay({ files, columns }: Bucket, schema: string): void {
  const declared = parseTableSchema(schema);
  const schemas = new Map(files.map(({ fields, path }) => [fields, path]));
  for (const [fields, path] of schemas) {
    if (!readsBeside(fields, declared) || !readsBeside(fields, columns)) {
      throw new OldTypes(`${path} has types that cannot be read beside the table's.`);
    }
  }
}

function checkKeysHaveOrder({ columns }: Bucket, keyColumns: string[]): void {
  const key = columns.find(({ name, type }) => keyColumns.includes(name) && (isNested(type) || type.kind === "null"));
  if (key) {
    throw new PermanentError(
      `The key column "${key.name}" is of the type ${describeType(key.type)}, which Dredge cannot put in order. ` +
        `Set dredge.enabled=false on the table to leave it alone.`,
    );
  }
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
  const files = await new InputFiles(context).add(paths, [], false);
  return files.map(({ size, rows, columns, fields }) => ({ size, rows, columns, fields }));
}
