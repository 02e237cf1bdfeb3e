/** Reads a Vortex file through the converter. */
import type { FileReader } from "../../storage/store.js";
import { decodeIpc } from "../columns/arrow.js";
import type { Batch } from "../columns/column.js";
import { BATCH_BYTES, MiB } from "../limits.js";
import { corrupt } from "../parquet/footer.js";
import type { Source } from "../source.js";
import { ConverterFile, VortexError } from "./converter.js";

/** Vortex decodes chunks of about a megabyte from each column, and reads ahead. */
const MEMORY_PER_COLUMN = 3 * MiB;
const USUAL_COMPRESSION = 8;

export async function openVortex(reader: FileReader, path: string): Promise<Source> {
  const file = new ConverterFile({ read: (offset, length) => reader.read(offset, length) });
  const call: ConverterFile["call"] = (...request) =>
    file.call(...request).catch((error: unknown) => {
      throw error instanceof VortexError ? corrupt(path, `Vortex cannot read it (${error.message})`) : error;
    });
  const opened = await call("open", { size: reader.size }).catch(async (error: unknown) => {
    await file.close();
    throw error;
  });
  const { fields } = decodeIpc(opened.body);
  const rows = opened.header.rows!;

  async function* batches(wanted: number[]): AsyncGenerator<Batch, void> {
    const columns = wanted.map((index) => fields[index]!.name);
    await call("scan", { columns });
    let rowsRead = 0;
    for (let { body } = await call("next"); body.length > 0; { body } = await call("next")) {
      const stream = decodeIpc(body);
      if (columns.some((name, index) => stream.fields[index]?.name !== name)) {
        throw new Error(`The Vortex converter gave other columns of ${path} than it was asked for.`);
      }
      for (const batch of stream.batches) {
        rowsRead += batch.rows;
        yield batch;
      }
    }
    if (rowsRead !== rows) throw new Error(`The Vortex converter gave ${rowsRead} of the ${rows} rows of ${path}.`);
  }

  return {
    path,
    reader,
    format: "vortex",
    rows,
    fields,
    memory: Math.min(USUAL_COMPRESSION * reader.size, fields.length * MEMORY_PER_COLUMN + BATCH_BYTES),
    batches,
    close: () => file.close().then(() => reader.close()),
  };
}
