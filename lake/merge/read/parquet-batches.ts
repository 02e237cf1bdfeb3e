/**
 * Reads any Parquet file as batches of bounded size. It goes page by page, where parquet-wasm would hold a whole row
 * group of each input, skip checksums, and wrap INT96 timestamps outside the years 1677 to 2262.
 */
import type { FileReader } from "../../storage/store.js";
import type { Batch, Column } from "../columns/column.js";
import { blame } from "../blame.js";
import { BATCH_BYTES, BATCH_ROWS, MiB } from "../limits.js";
import type { ColumnChunk, Footer } from "../parquet/format/types.js";
import { Malformed } from "../parquet/format/thrift-reader.js";
import { assemble } from "./assemble.js";
import { LeafReader } from "./leaf.js";
import { type ReadRange, readPages } from "./pages.js";
import { type Shape, shapesOf, storedType } from "../parquet/format/fields.js";

/** A row group up to this size is fetched in one request, rather than one for each column. */
const SMALL_ROW_GROUP = 2 * MiB;
/** With less, a wide table's batches would be too short to be worth their overhead. */
const LEAST_LEAF_BUDGET = 32 * 1024;
const READ_AHEAD = 8 * MiB;

/** `wanted` are indexes of top-level columns. The batches have the file's own types. */
export async function* readParquetBatches(
  file: FileReader,
  path: string,
  footer: Footer,
  wanted: number[],
): AsyncGenerator<Batch, void> {
  const all = shapesOf(footer);
  const shapes = wanted.map((index) => all[index]!);
  const leaves = shapes.flatMap((shape) => leavesOf(shape).map((leaf) => ({ leaf, column: shape.field.name })));
  const budget = Math.max(LEAST_LEAF_BUDGET, BATCH_BYTES / leaves.length);
  const readAhead = Math.ceil(Math.min(MiB, Math.max(2 * LEAST_LEAF_BUDGET, READ_AHEAD / leaves.length)));

  for (const group of footer.rowGroups) {
    if (group.rows === 0) continue;
    const read = await rangeReader(file, group.columns);
    const readers = leaves.map(({ leaf }) => {
      const pages = readPages(read, group.columns[leaf.leaf]!, readAhead);
      return new LeafReader(pages, leaf, storedType(footer.leaves[leaf.leaf]!), budget);
    });
    const fillAll = (rows: number): Promise<number[]> =>
      Promise.all(
        readers.map((reader, index) =>
          reader.fill(rows).catch((error: unknown) => Promise.reject(blame(error, path, leaves[index]!.column))),
        ),
      );

    for (let left = group.rows; left > 0;) {
      const limit = Math.min(left, BATCH_ROWS);
      const rows = (await fillAll(limit)).reduce((least, held) => Math.min(least, held), limit);
      if (rows === 0) throw blame(new Malformed("a column has fewer rows than its row group"), path);
      const entries = new Map(readers.map((reader, index) => [leaves[index]!.leaf.leaf, reader.take(rows)]));
      const columns = shapes.map((shape): Column => {
        try {
          return assemble(shape, entries);
        } catch (error) {
          throw blame(error, path, shape.field.name);
        }
      });
      left -= rows;
      yield { rows, columns };
    }
    if ((await fillAll(1)).some(Boolean)) throw blame(new Malformed("a column has more rows than its row group"), path);
  }
}

function leavesOf(shape: Shape): Shape[] {
  return shape.children.length ? shape.children.flatMap(leavesOf) : [shape];
}

async function rangeReader(file: FileReader, chunks: ColumnChunk[]): Promise<ReadRange> {
  const start = chunks.reduce((least, chunk) => Math.min(least, chunk.start), file.size);
  const end = chunks.reduce((most, chunk) => Math.max(most, chunk.start + chunk.compressedSize), start);
  if (end - start > SMALL_ROW_GROUP) return (offset, length) => file.read(offset, length);
  const bytes = await file.read(start, end - start);
  return async (offset, length) => bytes.subarray(offset - start, offset - start + length);
}
