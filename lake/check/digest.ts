/** The count and the checksum of the rows that a reader sees in one bucket. */
import { pagesOf } from "../../policy/grouping.js";
import type { TableShape } from "../merge/merger.js";
import { outputColumns } from "../merge/schema/output-columns.js";
import { parseTableSchema } from "../merge/schema/table-schema.js";
import type { Digest, FileReport } from "./checker.js";
import type { Surroundings } from "./data-file.js";
import { MOST_OPEN_FILES, withFiles } from "./open.js";
import { Cursor, type Row } from "./rows/cursor.js";
import { HIGH, LANES, LOW, scramble } from "./rows/hash.js";
import { mergePlainly } from "./rows/merge.js";

class Checksum {
  rows = 0;
  private low = 0;
  private high = 0;

  add({ terms }: Row): void {
    let low = LOW;
    let high = HIGH;
    for (let at = 0; at < terms.length; at += LANES) {
      low += terms[at]!;
      high += terms[at + 1]!;
    }
    const sum = this.low + (scramble(low | 0) >>> 0);
    this.low = sum >>> 0;
    this.high = (this.high + (scramble(high | 0) >>> 0) + Number(sum >= 2 ** 32)) >>> 0;
    this.rows++;
  }

  toString(): string {
    return [this.high, this.low].map((half) => half.toString(16).padStart(8, "0")).join("");
  }
}

export async function digest(
  around: Surroundings,
  table: TableShape,
  inputs: string[],
  reportsFiles: boolean,
): Promise<Digest> {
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
        if (!row.isDelete) checksum.add(row);
      });
      for (const { file, keyHashes = [] } of cursors) reports.push({ path: file.path, flaws: file.flaws, keyHashes });
    });
  }
  return { rows: checksum.rows, checksum: String(checksum), files: reportsFiles ? reports : undefined };
}
