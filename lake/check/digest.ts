/** The count and the checksum of the rows that a reader sees in one bucket. */
import { pagesOf } from "../../policy/grouping.js";
import type { TableShape } from "../merge/merger.js";
import { resumeOptimizer } from "../merge/process/optimizer.js";
import { outputColumns } from "../merge/schema/output-columns.js";
import { parseTableSchema } from "../merge/schema/table-schema.js";
import type { Digest, FileReport } from "./checker.js";
import type { Surroundings } from "./data-file.js";
import { MOST_OPEN_FILES, withFiles } from "./open.js";
import { Cursor } from "./rows/cursor.js";
import { Checksum } from "./rows/hash.js";
import { mergePlainly } from "./rows/merge.js";

export async function digest(
  around: Surroundings,
  table: TableShape,
  inputs: string[],
  reportsFiles: boolean,
): Promise<Digest> {
  resumeOptimizer();
  const declared = new Set([...parseTableSchema(table.schema).map(({ name }) => name), ...table.keyColumns]);
  const checksum = new Checksum();
  const reports: FileReport[] = [];
  // Without a key, rows do not affect each other.
  for (const paths of pagesOf(inputs, table.keyColumns.length ? inputs.length : MOST_OPEN_FILES)) {
    await withFiles(around, paths, reportsFiles ? "examined" : "input", async (files) => {
      const columns = outputColumns(table, files).filter(({ name }) => declared.has(name));
      const reading = { table, columns, cursors: files.length };
      const cursors = files.map((file) => new Cursor(file, reading));
      await mergePlainly(cursors, reading, (row) => {
        if (!row.isDelete) checksum.add(row.terms);
      });
      for (const { file, keyHashes = [] } of cursors) reports.push({ path: file.path, flaws: file.flaws, keyHashes });
    });
  }
  return { rows: checksum.rows, checksum: String(checksum), files: reportsFiles ? reports : undefined };
}
