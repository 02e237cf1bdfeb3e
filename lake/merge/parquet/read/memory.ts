/** Estimates from its footer what reading a Parquet file holds in memory. */
import { BATCH_BYTES, MiB } from "../../limits.js";
import { type ColumnChunk, Encoding, type Footer } from "../format/types.js";

/** Writers aim for pages of this size, but look only every so many values. */
const USUAL_PAGE = MiB;
const VALUES_BETWEEN_LOOKS = 1024;
/** At most about this much of an offset index describes one page. */
const INDEX_BYTES_PER_PAGE = 16;

/** A page of each column, compressed and not, and a batch or two. */
export function memoryToRead({ rowGroups }: Footer): number {
  return rowGroups.reduce((most, { columns }) => {
    const pages = columns.reduce((sum, chunk) => sum + pageSizeOf(chunk), 0);
    return Math.max(most, 1.5 * pages + Math.min(pages, 2 * BATCH_BYTES));
  }, 0);
}

/** The tuned path holds a page of the key and one of another column, however many there are. */
export function memoryToReadTuned({ rowGroups }: Footer): number {
  return rowGroups.flatMap(({ columns }) => columns).reduce((most, chunk) => Math.max(most, 2 * pageSizeOf(chunk)), 0);
}

function pageSizeOf({ uncompressedSize, values, offsetIndex, encodings }: ColumnChunk): number {
  const hasDictionary = encodings.includes(Encoding.RLE_DICTIONARY) || encodings.includes(Encoding.PLAIN_DICTIONARY);
  if (offsetIndex && !hasDictionary) return uncompressedSize / Math.max(1, offsetIndex.length / INDEX_BYTES_PER_PAGE);
  return Math.min(uncompressedSize, Math.max(USUAL_PAGE, (VALUES_BETWEEN_LOOKS * uncompressedSize) / (values || 1)));
}
