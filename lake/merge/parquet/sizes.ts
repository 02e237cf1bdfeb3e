/** How many rows a merge handles at a time, so that its memory depends on neither the rows' size nor their number. */
import { MiB } from "../limits.js";

import type { Chunk, OutputLeaf, Source } from "./leaves.js";

export interface Sizes {
  /** Of the output. */
  groupRows: number;
  pageEntries: number;
  windowRows: number;
  /** Of each input's keys. */
  batchRows: number;
  /** From this many rows, an input's row group has pages that compress as well as new ones would. */
  copiedRows: number;
  /** Copied row groups are joined until they have at least this many. */
  keptRows: number;
  /** Decompressed pages that are kept for later: of key columns, and of the others. */
  keyPageBytes: number;
  otherPageBytes: number;
}

/** As in LakeSoul. */
const GROUP_ROWS = 250_000;
const GROUP_BYTES = 256 * MiB;
const PICKS_BYTES = 16 * MiB;
const WINDOW_BYTES = 4 * MiB;
/** A decoded element of a list: its slot and its levels. */
const ENTRY_BYTES = 16;
const KEY_BATCHES_BYTES = 4 * MiB;

export function sizesFor(leaves: OutputLeaf[], keyColumns: number[], inputs: number, groups: number): Sizes {
  const widths = leaves.map(({ sources }) => Math.max(1, ...sources.map(widestValues)));
  const sum = (bytes: number[]): number => bytes.reduce((total, each) => total + each, 0);
  const within = (rows: number, least: number, most: number): number =>
    Math.floor(Math.min(most, Math.max(least, rows)));
  const groupRows = within(Math.min(GROUP_BYTES / sum(widths), PICKS_BYTES / 4 / groups), 64, GROUP_ROWS);
  // Each input's share of a window costs a few calls for each column. A window's output is about one page.
  const mostWindowRows = keyColumns.length ? 62_500 : 31_250;
  const windowRows = within(Math.min(WINDOW_BYTES / Math.max(...widths), groupRows / 4), 4, mostWindowRows);
  const keyBytes = 32 + sum(widths.filter((_, leaf) => keyColumns.includes(leaves[leaf]!.column)));
  const batchRows = keyColumns.length ? within(KEY_BATCHES_BYTES / inputs / keyBytes, 2048, 8192) : windowRows;
  return {
    groupRows,
    pageEntries: 15_000,
    windowRows,
    batchRows: Math.min(batchRows, windowRows),
    copiedRows: groupRows / 20,
    keptRows: groupRows / 4,
    keyPageBytes: 32 * MiB,
    otherPageBytes: 64 * MiB,
  };
}

/** Bytes a row, in the chunk where they are most. One that is small throughout cannot take much memory. */
function widestValues(source: Source | undefined): number {
  const widthIn = ({ uncompressedSize, values, rows }: Chunk): number => {
    const bytes = Math.max(uncompressedSize, source!.maxRepetition > 0 ? ENTRY_BYTES * values : 0);
    return bytes / (bytes < MiB ? Math.max(rows, 16_384) : rows);
  };
  return source?.chunks.reduce((widest, chunk) => Math.max(widest, widthIn(chunk)), 0) ?? 0;
}
