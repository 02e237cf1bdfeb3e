/** Writes batches as Vortex through the converter. */
import { encodeIpc } from "../columns/arrow.js";
import type { Batch } from "../columns/column.js";
import type { Field } from "../schema/types.js";
import { ConverterFile, VortexError } from "./converter.js";
import { checkTimes, withUtcZones } from "./types.js";

export async function writeVortex(
  columns: Field[],
  batches: AsyncIterator<Batch>,
  write: (bytes: Uint8Array) => Promise<void>,
): Promise<void> {
  const fields = columns.map(withUtcZones);
  let isDrained = false;
  const file = new ConverterFile({
    write,
    async pull() {
      const step = await batches.next();
      isDrained = step.done === true;
      if (step.done) return undefined;
      step.value.columns.forEach((column, index) => checkTimes(column, fields[index]!.name));
      return encodeIpc(fields, step.value);
    },
  });
  try {
    await file.call("create", {}, encodeIpc(fields));
    if (!isDrained) throw new Error("The Vortex converter closed its file before the last row.");
  } catch (error) {
    throw error instanceof VortexError ? new Error(`Vortex could not write the output: ${error.message}`) : error;
  } finally {
    await file.close();
  }
}
