import type { FileReader } from "../../storage/store.js";
import type { Source } from "../job.js";
import { MiB } from "../limits.js";
import { fieldsOf } from "./format/fields.js";
import { readFooter } from "./format/footer.js";
import { type ColumnChunk, type Footer, usesDictionary } from "./format/types.js";

export interface ParquetSource extends Source {
  footer: Footer;
}

/** Writers aim for pages of this size, but look only every so many values. */
const USUAL_PAGE = MiB;
const VALUES_BETWEEN_LOOKS = 1024;
/** At most about this much of an offset index describes one page. */
const INDEX_BYTES_PER_PAGE = 16;

export async function openParquet(reader: FileReader, path: string): Promise<ParquetSource> {
  const footer = await readFooter(reader, path);
  const chunks = footer.rowGroups.flatMap(({ columns }) => columns);
  return {
    path,
    name: path,
    format: "parquet",
    reader,
    footer,
    rows: footer.rows,
    fields: fieldsOf(footer),
    // A merge holds a page of the key and one of another column, however many there are.
    memory: 2 * chunks.reduce((most, chunk) => Math.max(most, pageSizeOf(chunk)), 0),
    close: () => reader.close(),
  };
}

export function isParquet(source: Source): source is ParquetSource {
  return source.format === "parquet";
}

function pageSizeOf({ uncompressedSize, values, offsetIndex, encodings }: ColumnChunk): number {
  if (offsetIndex && !encodings.some(usesDictionary)) {
    return uncompressedSize / Math.max(1, offsetIndex.length / INDEX_BYTES_PER_PAGE);
  }
  return Math.min(uncompressedSize, Math.max(USUAL_PAGE, (VALUES_BETWEEN_LOOKS * uncompressedSize) / (values || 1)));
}
