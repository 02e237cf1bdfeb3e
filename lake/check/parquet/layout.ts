/** The flaws that a footer alone shows. */
import { counted, sum } from "../../../util/units.js";
import type { Flaw } from "../checker.js";
import type { Footer } from "./footer.js";

/** Parquet numbers row groups with 16 bits, and LakeSoul's reader fails beyond that. */
const MOST_ROW_GROUPS = 32_767;
/** Fewer do no harm, however small they are. */
const MANY_ROW_GROUPS = 100;
const FEW_ROWS = 1000;
/** A row group of few rows is right when those are large. A dictionary can hide how large, down to the first size. */
const TINY_BYTES = 16 * 2 ** 10;
const SMALL_BYTES = 2 ** 20;
const UNREADABLE_ENCODINGS = new Map([
  [6, "DELTA_LENGTH_BYTE_ARRAY"],
  [9, "BYTE_STREAM_SPLIT"],
]);

function rowGroupFlaws({ groups, rows }: Footer): Flaw[] {
  const reason = `has ${groups.length} row groups for ${counted(rows, "row")}`;
  if (groups.length > MOST_ROW_GROUPS) {
    return [{ kind: "rowGroups", isFault: true, reason: `${reason}, which is more than LakeSoul can read` }];
  }
  const bytes = sum(groups, ({ chunks }) => sum(chunks, (chunk) => chunk.uncompressedBytes + chunk.values));
  const isFragmented = groups.length > MANY_ROW_GROUPS && rows < FEW_ROWS * groups.length;
  if (!isFragmented || bytes >= SMALL_BYTES * groups.length) return [];
  const kind = bytes < TINY_BYTES * groups.length ? "tinyRowGroups" : "rowGroups";
  return [{ kind, isFault: false, reason: `${reason}, which makes it slow to read` }];
}

function encodingFlaws({ groups }: Footer): Flaw[] {
  for (const { column, encodings } of groups.flatMap(({ chunks }) => chunks)) {
    const name = encodings.map((encoding) => UNREADABLE_ENCODINGS.get(encoding)).find(Boolean);
    if (!name) continue;
    return [{ kind: "encoding", isFault: false, reason: `holds "${column}" as ${name}, which Spark 3.3 cannot read` }];
  }
  return [];
}

export function layoutFlaws(footer: Footer): Flaw[] {
  return [...rowGroupFlaws(footer), ...encodingFlaws(footer)];
}
