/**
 * Reads a Parquet file's footer: `readFooter(await store.open(path), path)`. The result's types are in types.ts.
 * A truncated, corrupt or encrypted file is a `PermanentError` that names it; a failed read passes through, to be retried.
 */
import { PermanentError } from "../../../../util/errors.js";
import type { FileReader } from "../../../storage/store.js";
import { MAX_NESTING } from "../../limits.js";
import { readSchema, TooDeep } from "./schema.js";
import { Malformed, ThriftReader } from "./thrift-reader.js";
import type { ByteRange, ColumnChunk, Footer, RowGroup, Statistics } from "./types.js";

export const MAGIC = "PAR1";
const ENCRYPTED_MAGIC = "PARE";
/** About 600,000 column chunks. */
const MAX_FOOTER_BYTES = 64 << 20;
/** Most footers fit, so that one request is enough. */
const FIRST_READ = 64 << 10;

class Encrypted extends Error {}

export function corrupt(path: string, reason: string): PermanentError {
  return new PermanentError(
    `${path} is corrupt: ${reason}. Restore the file, or roll its partition back to before it.`,
  );
}

export async function readFooter(file: Pick<FileReader, "size" | "read">, path: string): Promise<Footer> {
  const { size } = file;
  const truncated = "it is truncated, or is no Parquet file";
  if (size < 12) throw corrupt(path, `${truncated} (it has ${size} bytes)`);
  const tailStart = Math.max(0, size - FIRST_READ);
  const read = await file.read(tailStart, size - tailStart);
  const tail = Buffer.from(read.buffer, read.byteOffset, size - tailStart);
  try {
    const magic = tail.toString("latin1", tail.length - 4);
    if (magic === ENCRYPTED_MAGIC) throw new Encrypted();
    if (magic !== MAGIC) throw new Malformed(`${truncated} (it does not end with ${MAGIC})`);
    const length = tail.readUInt32LE(tail.length - 8);
    const start = size - 8 - length;
    if (start < MAGIC.length) throw new Malformed("its footer is longer than the file");
    if (length > MAX_FOOTER_BYTES) {
      throw new PermanentError(
        `${path} has a footer of over ${MAX_FOOTER_BYTES >> 20} MiB. Rewrite it with fewer row groups.`,
      );
    }
    const bytes = start >= tailStart ? tail.subarray(start - tailStart, -8) : await file.read(start, length);
    // A copy, as the statistics are views that would keep the whole tail alive.
    return parseFooter(new Uint8Array(bytes), start);
  } catch (error) {
    if (error instanceof Encrypted) {
      throw new PermanentError(
        `${path} is encrypted, which Dredge cannot read. Set dredge.enabled=false on its table.`,
      );
    }
    if (error instanceof TooDeep) {
      throw new PermanentError(
        `${path} has a column nested more than ${MAX_NESTING} deep, which is Dredge's limit. ` +
          `Set dredge.enabled=false on its table.`,
      );
    }
    throw error instanceof Malformed ? corrupt(path, error.message) : error;
  }
}

/** `dataEnd` is the footer's position in its file. */
function parseFooter(bytes: Uint8Array, dataEnd: number): Footer {
  const reader = new ThriftReader(bytes);
  const footer: Partial<Footer> = {};
  const metadata = new Map<string, string>();
  reader.struct((id) => {
    if (id === 2) Object.assign(footer, readSchema(reader));
    else if (id === 3) footer.rows = reader.natural();
    else if (id === 4) footer.rowGroups = reader.list(() => readRowGroup(reader, dataEnd));
    else if (id === 5) reader.list(() => readKeyValue(reader, metadata));
    else if (id === 6) footer.createdBy = reader.string();
    else if (id === 8) throw new Encrypted();
  });
  const { fields, leaves, rowGroups, rows } = footer;
  if (!fields || !leaves || !rowGroups || rows === undefined) throw new Malformed("its footer is incomplete");
  if (rowGroups.some((group) => group.columns.length !== leaves.length)) {
    throw new Malformed("a row group has other columns than the schema");
  }
  const sum = rowGroups.reduce((total, group) => total + group.rows, 0);
  // Some old writers leave the total at 0; readers go by the row groups.
  if (sum !== rows && rows !== 0) throw new Malformed(`its footer counts ${rows} rows, but its row groups ${sum}`);
  return { ...footer, fields, leaves, rowGroups, rows: sum, metadata };
}

function readKeyValue(reader: ThriftReader, into: Map<string, string>): void {
  let key: string | undefined;
  let value = "";
  reader.struct((id) => {
    if (id === 1) key = reader.string();
    else if (id === 2) value = reader.string();
  });
  if (key === undefined) throw new Malformed("a property has no name");
  into.set(key, value);
}

function readRowGroup(reader: ThriftReader, dataEnd: number): RowGroup {
  const group: Partial<RowGroup> = {};
  reader.struct((id) => {
    if (id === 1) group.columns = reader.list(() => readChunk(reader, dataEnd));
    else if (id === 3) group.rows = reader.natural();
  });
  if (!group.columns || group.rows === undefined) throw new Malformed("a row group is incomplete");
  return group as RowGroup;
}

function readChunk(reader: ThriftReader, dataEnd: number): ColumnChunk {
  let chunk: ColumnChunk | undefined;
  const numbers: number[] = [];
  reader.struct((id) => {
    if (id === 1 && reader.string() !== "") throw new Malformed("a column's values are in another file");
    else if (id === 3) chunk = readChunkMetadata(reader, dataEnd);
    else if (id >= 4 && id <= 7) numbers[id] = reader.integer();
    else if (id === 8 || id === 9) throw new Encrypted();
  });
  if (!chunk) throw new Malformed("a column chunk is incomplete");
  const range = (start = 0, length = 0): ByteRange | undefined =>
    start > 0 && length > 0 && start + length <= dataEnd ? { start, length } : undefined;
  chunk.offsetIndex = range(numbers[4], numbers[5]);
  chunk.columnIndex = range(numbers[6], numbers[7]);
  return chunk;
}

function readChunkMetadata(reader: ThriftReader, dataEnd: number): ColumnChunk {
  let codec = -1;
  let values = -1;
  let uncompressedSize = -1;
  let compressedSize = -1;
  let dataStart = -1;
  let dictionaryStart = 0;
  let encodings: number[] = [];
  let statistics: Statistics | undefined;
  let hasBloomFilter = false;
  reader.struct((id) => {
    if (id === 2) encodings = reader.list(() => reader.integer());
    else if (id === 4) codec = reader.natural();
    else if (id === 5) values = reader.natural();
    else if (id === 6) uncompressedSize = reader.natural();
    else if (id === 7) compressedSize = reader.natural();
    else if (id === 9) dataStart = reader.natural();
    else if (id === 11) dictionaryStart = reader.integer();
    else if (id === 12) statistics = readStatistics(reader);
    else if (id === 14) hasBloomFilter = reader.integer() > 0;
  });
  if (Math.min(codec, values, uncompressedSize, compressedSize, dataStart) < 0) {
    throw new Malformed("a column chunk is incomplete");
  }
  // Writers put 0 for a page that is not there.
  const start = dictionaryStart > 0 && (dictionaryStart < dataStart || dataStart === 0) ? dictionaryStart : dataStart;
  if (start + compressedSize > dataEnd) throw new Malformed("a column chunk reaches past the end of the data");
  return { codec, encodings, values, start, compressedSize, uncompressedSize, statistics, hasBloomFilter };
}

function readStatistics(reader: ThriftReader): Statistics {
  const statistics: Statistics = {};
  reader.struct((id) => {
    if (id === 3) statistics.nullCount = reader.integer();
    else if (id === 5) statistics.max = reader.binary();
    else if (id === 6) statistics.min = reader.binary();
  });
  return statistics;
}
