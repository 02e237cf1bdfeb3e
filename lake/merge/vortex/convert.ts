/**
 * A pass that has Vortex among its files. Vortex in the table's types is merged as it is. Anything else is merged as
 * Parquet, where the casts are, with a conversion through a temporary file before or after.
 */
import { rm } from "node:fs/promises";
import { locationOf, pathAt } from "../../paths.js";
import type { PassJob, PassResult, Source } from "../job.js";
import { mergeParquet } from "../parquet/merge.js";
import type { PassOptions } from "../parquet/pass.js";
import { isParquet, openParquet, type ParquetSource } from "../parquet/source.js";
import { childrenOf, type ColumnType, holdsUnchanged, isNested } from "../schema/types.js";
import { formatOf } from "../source.js";
import { mergeVortex } from "./merge.js";
import { checkRowsRead, isVortex, openVortex, type VortexSource } from "./source.js";
import { checkTimes } from "./types.js";

export async function mergeWithVortex(job: PassJob): Promise<PassResult> {
  const { inputs, store } = job;
  if (formatOf(job.output) === "parquet") return mergeAsParquet(job, {});

  const largest = inputs.reduce((a, b) => (b.reader.size > a.reader.size ? b : a));
  const model = isVortex(largest) ? largest : undefined;
  const types = new Map(job.columns.map(({ name, type }) => [name, type]));
  const fits = ({ fields }: Source): boolean =>
    fields.every(({ name, type }) => needsNoCast(type, types.get(name) ?? type));
  if (inputs.every(isVortex) && inputs.every(fits)) return mergeVortex({ ...job, inputs }, model);

  const merged = pathAt(await job.scratch.newPath());
  await mergeAsParquet({ ...job, output: merged, like: undefined }, { omitsArrowSchema: true });
  const reader = await store.open(merged);
  let source: VortexSource | undefined;
  try {
    checkTimes(job.columns, (await openParquet(reader, merged)).footer);
    source = await openVortex(reader, merged, "parquet");
    return await mergeVortex(
      { ...job, inputs: [source], keyColumns: [], deleteColumn: undefined, rows: undefined },
      model,
    );
  } finally {
    await (source ?? reader).close();
  }
}

async function mergeAsParquet(job: PassJob, options: PassOptions): Promise<PassResult> {
  const inputs: ParquetSource[] = [];
  try {
    for (const input of job.inputs)
      inputs.push(isParquet(input) ? input : await copyAsParquet(job, input as VortexSource));
    return await mergeParquet({ ...job, inputs }, options);
  } finally {
    for (const copy of inputs.filter((input) => !job.inputs.includes(input))) {
      await copy.close();
      await rm(locationOf(copy.path));
    }
  }
}

async function copyAsParquet({ store, scratch, onProgress }: PassJob, input: VortexSource): Promise<ParquetSource> {
  const path = pathAt(await scratch.newPath());
  const writer = await store.create(path);
  input.file.services.write = (bytes) => {
    onProgress(0);
    return writer.write(bytes);
  };
  try {
    await input.call("export");
    await writer.finish();
  } catch (error) {
    await writer.abort().catch(() => {});
    throw error;
  }
  const copy = await openParquet(await store.open(path), path);
  checkRowsRead(input, copy.rows);
  return { ...copy, name: input.name };
}

/** The converter widens numbers and relabels, which cannot fail. */
function needsNoCast(from: ColumnType, to: ColumnType): boolean {
  if (from.kind === "float" && to.kind === "float")
    return from.bits === to.bits || (from.bits === 32 && to.bits === 64);
  if (!isNested(from) || !isNested(to)) return holdsUnchanged(from, to);
  if (from.kind !== to.kind || (from.kind === "fixedList" && to.kind === "fixedList" && from.size !== to.size))
    return false;
  const held = childrenOf(from);
  const wanted = childrenOf(to);
  const hasSameNames = from.kind !== "struct" || held.every(({ name }, at) => name === wanted[at]?.name);
  return (
    hasSameNames && held.length === wanted.length && held.every(({ type }, at) => needsNoCast(type, wanted[at]!.type))
  );
}
