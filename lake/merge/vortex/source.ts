/** Opens a file in the converter. */
import { isRemote, locationOf } from "../../paths.js";
import type { FileReader } from "../../storage/store.js";
import type { Source } from "../job.js";
import { MiB } from "../limits.js";
import type { FileFormat } from "../merger.js";
import { corrupt } from "../parquet/format/footer.js";
import type { Field } from "../schema/types.js";
import { ConverterFile, VortexError } from "./converter.js";

/** Vortex decodes chunks of about a megabyte from each column, and reads ahead. */
const MEMORY_PER_COLUMN = 3 * MiB;
const BATCH_BYTES = 2 * MiB;
const USUAL_COMPRESSION = 8;

export interface VortexSource extends Source {
  file: ConverterFile;
  /** As `file.call`, but what Vortex cannot read is a `PermanentError` that names the file. */
  call: ConverterFile["call"];
}

export function isVortex(source: Source): source is VortexSource {
  return source.format === "vortex";
}

/** The only Parquet that the converter reads is what a merge has just written for it. */
export async function openVortex(
  reader: FileReader,
  path: string,
  format: FileFormat = "vortex",
): Promise<VortexSource> {
  const file = new ConverterFile({ read: (offset, length) => reader.read(offset, length) });
  const call: ConverterFile["call"] = (...request) =>
    file.call(...request).catch((error: unknown) => {
      const isCorrupt = error instanceof VortexError && format === "vortex";
      throw isCorrupt ? corrupt(path, `Vortex cannot read it (${error.message})`) : error;
    });
  const location = isRemote(path) ? undefined : locationOf(path);
  const opened = await call("open", { size: reader.size, format, location }).catch(async (error: unknown) => {
    await file.close();
    throw error;
  });
  const fields = JSON.parse(new TextDecoder().decode(opened.body)) as Field[];
  return {
    path,
    name: path,
    format,
    reader,
    rows: opened.header.rows!,
    fields,
    memory: Math.min(USUAL_COMPRESSION * reader.size, fields.length * MEMORY_PER_COLUMN + BATCH_BYTES),
    file,
    call,
    close: () => file.close().then(() => reader.close()),
  };
}

export function checkRowsRead({ name, rows }: Source, rowsRead: number): void {
  if (rowsRead !== rows) throw new Error(`The Vortex converter gave ${rowsRead} of the ${rows} rows of ${name}.`);
}
