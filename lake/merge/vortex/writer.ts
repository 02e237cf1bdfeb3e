/**
 * Merges into Vortex through the converter. A flat column that comes from Vortex and needs no cast is *kept* there:
 * the converter is told which of its rows to write, which spares its values the way here and back.
 */
import { isDeepStrictEqual } from "node:util";
import { encodeIpc } from "../columns/arrow.js";
import { concatBytes } from "../columns/gather.js";
import { type MergedBatch, type ReadJob, mergedBatches } from "../general/merged-batches.js";
import type { ColumnType, Field } from "../schema/types.js";
import { ConverterFile, VortexError } from "./converter.js";
import type { Frame } from "./frames.js";
import { isVortex } from "./source.js";
import { checkTimes, withUtcZones } from "./types.js";

/** Not times and decimals, whose range is checked here. */
const KEPT_KINDS: ColumnType["kind"][] = ["bool", "int", "float", "date", "string", "binary"];

/** Returns the number of rows. */
export async function mergeToVortex(job: ReadJob, write: (bytes: Uint8Array) => Promise<void>): Promise<number> {
  const fields = job.columns.map(withUtcZones);
  const kept = fields.flatMap((_, column) => (canBeKept(job, column) ? [column] : []));
  const sentFields = fields.filter((_, column) => !kept.includes(column));
  const batches = mergedBatches({ ...job, inputs: job.inputs.map((input) => keeping(input, kept)) }, kept);
  let rowsOut = 0;
  let isDrained = false;
  const file = new ConverterFile({
    write,
    async pull() {
      const step = await batches.next();
      isDrained = step.done === true;
      if (step.done) return undefined;
      step.value.columns.forEach((column, index) => checkTimes(column, sentFields[index]!.name));
      rowsOut += step.value.rows;
      return frameOf(step.value, sentFields, kept);
    },
  });
  try {
    const inputs = job.inputs.map((input) => (isVortex(input) ? input.number : null));
    const largest = job.inputs.reduce((a, b) => (b.reader.size > a.reader.size ? b : a));
    const encodeLike = isVortex(largest) ? largest.number : null;
    await file.call("create", { inputs, kept, encodeLike }, encodeIpc(fields));
    if (!isDrained) throw new Error("The Vortex converter closed its file before the last row.");
    return rowsOut;
  } catch (error) {
    throw error instanceof VortexError ? new Error(`Vortex could not write the output: ${error.message}`) : error;
  } finally {
    await file.close();
  }
}

function canBeKept({ columns, inputs }: ReadJob, column: number): boolean {
  const { type } = columns[column]!;
  return (
    KEPT_KINDS.includes(type.kind) &&
    inputs.every((input) => {
      const field = input.fields[input.fieldOf[column]!];
      return !field || (isVortex(input) && isDeepStrictEqual(field.type, type));
    })
  );
}

function keeping(input: ReadJob["inputs"][number], kept: number[]): ReadJob["inputs"][number] {
  if (!isVortex(input)) return input;
  const keptFields = kept.map((column) => input.fieldOf[column]!);
  return { ...input, batches: (fields) => input.scan(fields, keptFields) };
}

/** The body is the sent columns as an IPC stream, then each distinct list of picks. `picksAt` points to those. */
function frameOf(batch: MergedBatch, sentFields: Field[], kept: number[]): Frame<object> {
  const { rows, taken } = batch;
  const stream = rows > 0 && sentFields.length > 0 ? encodeIpc(sentFields, batch) : new Uint8Array(0);
  const picks = kept.map((column) => batch.picksOf(column));
  const lists = [...new Set(picks)].filter((list) => list !== undefined);
  const picksAt = picks.map((list) => (list ? stream.length + 4 * rows * lists.indexOf(list) : null));
  const body = concatBytes([stream, ...lists.map((list) => new Uint8Array(list.buffer, list.byteOffset, 4 * rows))]);
  return { header: { rows, taken, picksAt }, body };
}
