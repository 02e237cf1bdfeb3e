/** The output's side of the check by hashes: its checksum, the order of its keys, and its statistics. */
import { sum } from "../../../util/units.js";
import type { MergeRequest } from "../../merge/merger.js";
import type { DataFile } from "../data-file.js";
import { ParquetFile } from "../parquet/file.js";
import type { Summary } from "../parquet/statistics.js";
import { compareKeys, type Key } from "../rows/cursor.js";
import type { HashPlan } from "../types.js";
import { hashInputs, WITHOUT_FLAGS } from "./inputs.js";
import type { Scan, Scanner } from "./scanner.js";
import { leavesOf, type Segment, segmentsOf } from "./segments.js";
import type { Checksum } from "./winners.js";

export interface HashedOutput extends Checksum {
  isSorted: boolean;
}

function united(summaries: Summary[]): Summary {
  const total: Summary = { values: sum(summaries, ({ values }) => values), hasNaN: false };
  for (const { min, max, hasNaN } of summaries) {
    if (min !== undefined && !(min >= total.min!)) total.min = min;
    if (max !== undefined && !(max <= total.max!)) total.max = max;
    total.hasNaN ||= hasNaN;
  }
  return total;
}

/** The rows of the piece at which a page of some column starts. */
function pageStartsOf({ piece, groups }: Scan): number[] {
  return groups.flatMap(({ group, chunks }) =>
    chunks.flatMap(({ pageStarts }) => pageStarts.map((row) => group.firstRow - piece.firstRow + row)),
  );
}

function examine(file: ParquetFile, { piece, fields, groups }: Scan, segments: Segment[]): void {
  const places = new Map(segments.map(({ from }, index) => [from, index]));
  for (const { group, chunks } of groups) {
    const place = (row: number): number | undefined => places.get(group.firstRow - piece.firstRow + row);
    const leaves = fields
      .flatMap((field) => leavesOf(field))
      .map((leaf, index) => ({
        ...leaf,
        summarize: (from: number, to: number) =>
          united(segments.slice(place(from), place(to)).map(({ summaries }) => summaries[index]!)),
      }));
    file.examine(chunks, leaves, 0, group.rows);
  }
}

/** What is wrong with its statistics is added to the file's `flaws`. */
export async function hashOutput(
  scanner: Scanner,
  request: MergeRequest,
  plan: HashPlan,
  file: DataFile,
): Promise<HashedOutput> {
  const mayRepeat = plan.keyColumns.length === 0 || Boolean(request.table.keepsEveryRow);
  const found: HashedOutput = { rows: 0, hash: 0n, isSorted: true };
  let above: Key | undefined;
  await scanner.scan([file], {}, async (scan) => {
    const segments = await segmentsOf(
      scan,
      plan,
      mayRepeat,
      file instanceof ParquetFile ? pageStartsOf(scan) : undefined,
    );
    if (file instanceof ParquetFile) examine(file, scan, segments);
    await scan.turn;
    for (const { rows, hash, isSorted } of segments) {
      found.rows += rows;
      found.hash ^= hash & WITHOUT_FLAGS;
      found.isSorted &&= isSorted;
    }
    const order = above && segments[0] ? compareKeys(above, segments[0].key) : -1;
    found.isSorted &&= order < 0 || (order === 0 && mayRepeat);
    above = segments.at(-1)?.key;
  });
  // Among the rows of one key, only a chain of their hashes shows the order. That takes a second reading.
  const isChained = plan.keyColumns.length > 0 && mayRepeat;
  return isChained ? { ...found, hash: (await hashInputs(scanner, request, plan, [file])).hash } : found;
}
