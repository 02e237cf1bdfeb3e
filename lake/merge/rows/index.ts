/**
 * The row choice: which row of which input gives each value of the output. It sees only keys, and knows neither
 * Parquet nor Arrow.
 *
 *     const { groups, groupOf } = groupColumns(columns.map(inputsThatHaveIt));
 *     for await (const window of chooseRows({ keyTypes, inputs, groups })) {
 *       // Column c: gather by window.picks[groupOf[c]].
 *       // Then let go of each input's rows before window.first[i] + window.taken[i].
 *     }
 *
 * An input is asked for a batch when its last one is used up, so a window can span several batches of one input.
 */
import { Heap } from "../heap/heap.js";
import { concatenate } from "./concatenate.js";
import { mergeByKey } from "./merge-by-key.js";
import type { RowChoice, Window } from "./types.js";

export type * from "./types.js";

/** Pass a heap only to hand over `ResidentColumn`s. An input out of key order is a `PermanentError`. */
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
