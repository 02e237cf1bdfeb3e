import { readFile, stat, writeFile } from "node:fs/promises";
import { readFooter } from "../../lake/check/parquet/footer.js";
import { pagesIn } from "../../lake/check/parquet/pages.js";
import { Ranges } from "../../lake/check/parquet/ranges.js";
import { decodeStruct } from "../../lake/check/parquet/thrift.js";
import type { MergeResult } from "../../lake/merge/merger.js";
import { openStore } from "../../lake/storage/index.js";

/** Python that makes of `table` what a faulty merge would have written. `row` is where. */
const EDITS = {
  none: "",
  "dropped row": "table = pa.concat_tables([table[:row], table[row + 1 :]])",
  "swapped rows":
    "table = pa.concat_tables([table[:row], table[row + 1 : row + 2], table[row : row + 1], table[row + 2 :]])",
  "0.0 for -0.0": "table = changed(x=0.0)",
  "an empty list for NULL": "table = changed(items=[])",
  "a value from an older row": "table = changed(value='old')",
  "a delete that was kept": `table = pa.concat_tables([table[:row], changed(id=table["id"][row].as_py() - 1, op="delete")[row : row + 1], table[row:]])`,
  "a delete that was dropped": `row = table["op"].to_pylist().index("delete", row); table = pa.concat_tables([table[:row], table[row + 1 :]])`,
};

/** These are made in the bytes of a Parquet file. */
export const PARQUET_FAULTS = ["page size", "dictionary index", "page bound", "chunk bound", "count of NULLs"] as const;
export type Fault = keyof typeof EDITS | (typeof PARQUET_FAULTS)[number];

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
  const rowsOut = await python(`import pyarrow as pa, pyarrow.parquet as pq, vortex
path, row = "${path}", ${row}
table = vortex.open(path).to_arrow().read_all() if path.endswith("vortex") else pq.ParquetFile(path).read()
def changed(table=table, row=row, pa=pa, **values):
    return pa.concat_tables([table[:row], pa.Table.from_pylist([table[row : row + 1].to_pylist()[0] | values], table.schema), table[row + 1 :]])
${EDITS[fault as keyof typeof EDITS] ?? ""}
if path.endswith("vortex"):
    vortex.io.write(table, path)
else:
    pq.write_table(table.combine_chunks(), path, compression="none", use_dictionary=table.column_names[1:2], row_group_size=250_000,
                   write_page_index=True, data_page_size=1, write_batch_size=${ROWS_A_PAGE})
result = len(table)
result`);
  if (PARQUET_FAULTS.some((each) => each === fault)) await editBytes(path, fault, row);
  return { ...result, rowsOut: rowsOut as number, bytes: (await stat(path)).size };
}

async function editBytes(path: string, fault: Fault, row: number): Promise<void> {
  const bytes = await readFile(path);
  const ranges = new Ranges(openStore({}), path);
  const footer = await readFooter(ranges, bytes.length).finally(() => ranges.close());
  const place = footer.groups.findLastIndex(({ firstRow }) => firstRow <= row);
  const group = footer.groups[place]!;
  const [keys, values] = group.chunks;
  const pages = pagesIn(bytes.subarray(values!.offsetIndex!.start), values!, group.rows);
  const index = pages.findLastIndex(({ firstRow }) => group.firstRow + firstRow <= row);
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
    lowerMost(decodeStruct(bytes, footer.start).struct.list(4)[place]!.list(1)[0]!.struct(3)!.struct(12)!.bytes(5)!);
  } else if (fault === "count of NULLs") {
    // A column index holds one byte for each page's count of 0, after that list's header.
    const { start, end } = keys!.columnIndex!;
    bytes[start + bytes.subarray(start, end).indexOf(Buffer.alloc(pages.length)) + index] = 2;
  }
  await writeFile(path, bytes);
}
