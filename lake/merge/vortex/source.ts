/** Reads a Vortex file through the converter. */
import type { FileReader } from "../../storage/store.js";
import { decodeIpc } from "../columns/arrow.js";
import type { Batch } from "../columns/column.js";
import { BATCH_BYTES, MiB } from "../limits.js";
import { corrupt } from "../parquet/format/footer.js";
import type { Source } from "../job.js";
import { ConverterFile, VortexError } from "./converter.js";

/** Vortex decodes chunks of about a megabyte from each column, and reads ahead. */
const MEMORY_PER_COLUMN = 3 * MiB;
const USUAL_COMPRESSION = 8;

export interface VortexSource extends Source {
  /** What the converter knows it by. */
  number: number;
  /** As `batches`, while the converter keeps the rows of further fields for its writer. -1 is one that the file lacks. */
  scan(fields: number[], kept: number[]): AsyncIterable<Batch>;
}

export function isVortex<T extends Source>(source: T): source is T & VortexSource {
  return source.format === "vortex";
}

export async function openVortex(reader: FileReader, path: string): Promise<VortexSource> {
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

  async function* scan(wanted: number[], kept: number[]): AsyncGenerator<Batch, void> {
    const columns = wanted.map((index) => fields[index]!.name);
    await call("scan", { columns, kept: kept.map((index) => fields[index]?.name ?? null) });
    let rowsRead = 0;
    for (let next = await call("next"); next.header.rows !== undefined; next = await call("next")) {
      const { rows, keptBytes } = next.header;
      const stream = columns.length > 0 ? decodeIpc(next.body) : { fields: [], batches: [{ rows, columns: [] }] };
      if (columns.some((name, index) => stream.fields[index]?.name !== name)) {
        throw new Error(`The Vortex converter gave other columns of ${path} than it was asked for.`);
      }
      for (const batch of stream.batches) {
        rowsRead += batch.rows;
        yield { ...batch, keptBytes };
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
    number: file.number,
    scan,
    batches: (wanted) => scan(wanted, []),
    close: () => file.close().then(() => reader.close()),
  };
}
