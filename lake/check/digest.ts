/** The count and the checksum of the rows that a reader sees in one bucket. */
import { pagesOf } from "../../util/collections.js";
import type { TableShape } from "../merge/merger.js";
import { resumeOptimizer } from "../merge/process/optimizer.js";
import { structsDiffer } from "../merge/schema/mixes.js";
import { outputColumns } from "../merge/schema/output-columns.js";
import { parseTableSchema } from "../merge/schema/table-schema.js";
import type { ColumnType } from "../merge/schema/types.js";
import type { Digest, FileReport, Flaw } from "./checker.js";
import type { CheckContext, DataFile } from "./data-file.js";
import { MOST_OPEN_FILES, withFiles } from "./open.js";
import { Cursor } from "./rows/cursor.js";
import { Checksum } from "./rows/hash.js";
import { mergePlainly } from "./rows/merge.js";

/** Each file is held against the first that has the column, which `types` remembers. */
function mixFlaws({ fields }: DataFile, types: Map<string, ColumnType>): Flaw[] {
  for (const { name, type } of fields) if (!types.has(name)) types.set(name, type);
  const mixed = fields.find(({ name, type }) => structsDiffer(type, types.get(name)!));
  const reason = `has other fields in "${mixed?.name}" than an older file, and LakeSoul cannot read the two together`;
  return mixed ? [{ kind: "struct", isFault: true, reason }] : [];
}

export async function digest(
  context: CheckContext,
  table: TableShape,
  inputs: string[],
  reportsFiles: boolean,
): Promise<Digest> {
  resumeOptimizer();
  const declared = new Set([...parseTableSchema(table.schema).map(({ name }) => name), ...table.keyColumns]);
  const checksum = new Checksum();
  const reports: FileReport[] = [];
  const types = new Map<string, ColumnType>();
  // Without a key, rows do not affect each other.
  for (const paths of pagesOf(inputs, table.keyColumns.length ? inputs.length : MOST_OPEN_FILES)) {
    await withFiles(context, paths, reportsFiles ? "examined" : "input", async (files) => {
      const columns = outputColumns(table, files).filter(({ name }) => declared.has(name));
      const reading = { table, columns, cursors: files.length };
      const cursors = files.map((file) => new Cursor(file, reading));
      await mergePlainly(cursors, reading, (row) => {
        if (!row.isDelete) checksum.add(row.terms);
      });
      for (const { file, keyHashes = [] } of cursors)
        reports.push({ path: file.path, flaws: [...file.flaws, ...mixFlaws(file, types)], keyHashes });
    });
  }
  return { rows: checksum.rows, checksum: String(checksum), files: reportsFiles ? reports : undefined };
}
