/**
 * The row choice: which row of which input gives each value of the output. It sees only keys, and knows neither
 * Parquet nor Arrow.
 *
 *     const { groups, groupOf } = groupColumns(columns.map(inputsThatHaveIt));
 *     for await (const window of chooseRows({ keyTypes, inputs, groups })) {
 *       // Column c: gather by window.picks[groupOf[c]], or copy the stretches of runsOf(window, groupOf[c]).
 *       // Then let go of each input's rows before window.first[i] + window.taken[i].
 *     }
 *
 * An input is asked for a batch when its last one is used up, so a window can span several batches of one input.
 */
import { concatenate } from "./concatenate.js";
import { Heap } from "../heap/heap.js";
import { mergeByKey } from "./merge-by-key.js";
import type { RowChoice, Window } from "./types.js";

export { MAX_INPUTS } from "./merge-by-key.js";
export { MAX_KEY_BYTES } from "./key-records.js";
export type * from "./types.js";

/** Pass a heap only to hand over `ResidentColumn`s. An input out of key order is a `Refusal`. */
export async function* chooseRows(choice: RowChoice, shared?: Heap): AsyncGenerator<Window, void> {
  if (choice.keyTypes.length === 0 || choice.inputs.length === 0) return yield* concatenate(choice);
  const heap = shared ?? Heap.borrow();
  try {
    yield* mergeByKey(choice, heap);
  } finally {
    if (!shared) Heap.giveBack(heap);
  }
}

/** Columns that the same inputs have take their values from the same rows. Takes each column's inputs, ascending. */
export function groupColumns(holders: number[][]): { groups: number[][]; groupOf: number[] } {
  const groups: number[][] = [];
  const known = new Map<string, number>();
  const groupOf = holders.map((inputs) => {
    const name = inputs.join();
    if (!known.has(name)) known.set(name, groups.push(inputs) - 1);
    return known.get(name)!;
  });
  return { groups, groupOf };
}

/** A group's picks as triples: the input (-1 for NULLs), the first row's number in that input, and the length. */
export function runsOf(window: Window, group: number): Float64Array {
  const picks = window.picks[group]!;
  const starts = [0];
  const inputAt = new Int32Array(window.taken.reduce((sum, rows) => sum + rows, 0));
  window.taken.forEach((rows, input) => {
    inputAt.fill(input, starts[input], starts[input]! + rows);
    starts.push(starts[input]! + rows);
  });
  const runs = new Float64Array(3 * window.rows);
  let length = 0;
  for (let row = 0; row < window.rows; length += 3) {
    const from = row++;
    const pick = picks[from]!;
    if (pick < 0) {
      while (row < window.rows && picks[row]! < 0) row++;
      runs[length] = -1;
    } else {
      const input = inputAt[pick]!;
      const limit = Math.min(window.rows, from + starts[input + 1]! - pick);
      while (row < limit && picks[row] === pick + row - from) row++;
      runs[length] = input;
      runs[length + 1] = window.first[input]! + pick - starts[input]!;
    }
    runs[length + 2] = row - from;
  }
  return runs.subarray(0, length);
}
