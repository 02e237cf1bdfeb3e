/**
 * Work is shared out by the chunk, so a merge that is mostly one column needs two row groups. More would cost more than
 * they gain: each cut makes two processes decompress the same page of every input.
 */
import { sum } from "../../../../util/units.js";
import type { ColumnsPlan } from "../columns.js";

/** The helper takes the second half, and starts later. */
const FIRST_HALF = 0.53;

/**
 * The most of a merge's input rows that one row group may take, given the share of the inputs that it reads. The output
 * is the same whether or not a core turns out to be idle.
 */
export function largestGroupShare({ leaves, sizes }: ColumnsPlan, shareRead: number): number {
  const columnBytes = leaves.map(({ sources }) =>
    sum(
      sources.flatMap((source) => source?.chunks ?? []),
      ({ compressedSize }) => compressedSize,
    ),
  );
  const bytes = sum(columnBytes, (each) => each);
  const isLopsided = columnBytes.some((each) => each > bytes / 2);
  return isLopsided && shareRead * bytes >= sizes.bytesAHelper ? FIRST_HALF : Infinity;
}
