import { readFile, writeFile } from "node:fs/promises";
import { readFooter } from "../../lake/check/parquet/footer.js";
import { pagesIn } from "../../lake/check/parquet/pages.js";
import { Ranges } from "../../lake/check/parquet/ranges.js";
import { decodeStruct } from "../../lake/check/parquet/thrift.js";
import type { MergeResult } from "../../lake/merge/merger.js";
import { openStore } from "../../lake/storage/index.js";

export type Fault =
  "none" | "page size" | "dropped row" | "swapped rows" | "dictionary index" | "page bound" | "chunk bound";

const ROWS_A_PAGE = 1000;

/**
 * Writes an output again as a faulty writer would, which believes what it wrote. Its first column is the key, an
 * int64, and its second has four distinct values. The pages are not compressed and have no checksum to betray an edit.
 */
export async function plant(
  python: (code: string) => Promise<unknown>,
  path: string,
  result: MergeResult,
  fault: Fault,
  row: number,
): Promise<MergeResult> {
  const edit = {
    "dropped row": `del order[${row}]`,
    "swapped rows": `order[${row}], order[${row + 1}] = order[${row + 1}], order[${row}]`,
  }[fault as string];
  await python(`import pyarrow.parquet as pq
table = pq.ParquetFile("${path}").read()
order = list(range(len(table)))
${edit ?? ""}
pq.write_table(table.take(order), "${path}", compression="none", use_dictionary=table.column_names[1:2],
               write_page_index=True, data_page_size=1, write_batch_size=${ROWS_A_PAGE})`);

  const bytes = await readFile(path);
  const ranges = new Ranges(openStore({}), path);
  const footer = await readFooter(ranges, bytes.length).finally(() => ranges.close());
  const [keys, values] = footer.groups[0]!.chunks;
  const pages = pagesIn(bytes.subarray(values!.offsetIndex!.start), values!, footer.rows);
  const index = pages.findLastIndex(({ firstRow }) => firstRow <= row);
  const page = pages[index]!;
  // What the parser returns are views of `bytes`.
  const lowerMost = (bound: Buffer) => bound.writeBigInt64LE(bound.readBigInt64LE() - 1n);
  const raiseLeast = (bound: Buffer) => bound.writeBigInt64LE(bound.readBigInt64LE() + 1n);
  if (fault === "page size") {
    // The header starts with three i32: the page's type, and its sizes before and after compression.
    const second = 3 + bytes.subarray(page.start + 3).findIndex((byte) => byte < 128) + 2;
    bytes[page.start + second]! ^= 2;
  } else if (fault === "dictionary index") {
    const firstIndexes = page.end - ROWS_A_PAGE / 4 + 4;
    bytes[firstIndexes]! ^= 1;
  } else if (fault === "page bound") {
    raiseLeast(decodeStruct(bytes, keys!.columnIndex!.start).struct.list<Buffer>(2)[index]!);
  } else if (fault === "chunk bound") {
    lowerMost(decodeStruct(bytes, footer.start).struct.list(4)[0]!.list(1)[0]!.struct(3)!.struct(12)!.bytes(5)!);
  }
  await writeFile(path, bytes);
  return { ...result, rowsOut: footer.rows, bytes: bytes.length };
}
