import type { Window } from "../../../../lake/merge/rows/types.js";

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
