/** Cuts the row choice's windows into the output's row groups. */
import type { Window } from "../rows/types.js";
import type { InputGroup } from "./batches.js";
import type { Sizes } from "./sizes.js";

/** One row group of one input. */
export interface Original {
  input: number;
  group: number;
  rows: number;
}

/** With its `loadOf`. */
export type LoadedWindow = Window & { load: number };

export interface OutputGroup {
  rows: number;
  load: number;
  windows: LoadedWindow[];
  /** Its rows are exactly those of these row groups, one after another. Empty when they are not. */
  originals: Original[];
}

/** For each input, the first row that a later row group needs. */
export function rowsAfter({ windows }: OutputGroup): number[] {
  const { first, taken } = windows.at(-1)!;
  return first.map((row, input) => row + taken[input]!);
}

const emptyGroup = (): OutputGroup => ({ rows: 0, load: 0, windows: [], originals: [] });

/**
 * An input's row group counts as whole only when the row choice has been through all of its keys and took every row
 * and no other. So its keys are unique, in order and overlap nothing, whatever its statistics claim.
 */
export async function* planRowGroups(
  windows: AsyncIterable<LoadedWindow>,
  inputs: InputGroup[][],
  { groupRows, keptRows }: Sizes,
): AsyncGenerator<OutputGroup, void> {
  const keepable = inputs.map(keepableByFirstRow);
  // In the output's order: rows to be rewritten, whole row groups, and one that is whole so far.
  let mixed = emptyGroup();
  let whole = emptyGroup();
  let open = emptyGroup();

  function* endMixed(): Generator<OutputGroup> {
    if (mixed.windows.length > 0) yield mixed;
    mixed = emptyGroup();
  }
  function* mix(windows: LoadedWindow[]): Generator<OutputGroup> {
    for (const window of windows) {
      if (mixed.load + window.load > groupRows) yield* endMixed();
      extend(mixed, [window]);
    }
  }
  function* endWhole(least: number): Generator<OutputGroup> {
    if (whole.load >= least) {
      yield* endMixed();
      yield whole;
    } else {
      yield* mix(whole.windows);
    }
    whole = emptyGroup();
  }

  for await (const window of windows) {
    const opened = window.only === undefined ? undefined : keepable[window.only]!.get(window.first[window.only]!);
    if (opened && open.rows === 0) open.originals = [opened];
    extend(open, [window]);
    const [original] = open.originals;
    if (!original || window.only !== original.input || open.rows > original.rows) {
      yield* endWhole(keptRows);
      yield* mix(open.windows);
      open = emptyGroup();
    } else if (open.rows === original.rows) {
      if (whole.load + open.load > groupRows) yield* endWhole(keptRows);
      extend(whole, open.windows).originals.push(original);
      open = emptyGroup();
    }
  }
  yield* endWhole(mixed.rows > 0 ? keptRows : 1);
  yield* mix(open.windows);
  yield* endMixed();
}

function extend(group: OutputGroup, windows: LoadedWindow[]): OutputGroup {
  for (const window of windows) {
    group.windows.push(window);
    group.rows += window.rows;
    group.load += window.load;
  }
  return group;
}

function keepableByFirstRow(groups: InputGroup[], input: number): Map<number, Original> {
  const keepable = new Map<number, Original>();
  let first = 0;
  groups.forEach(({ rows, isWorthKeeping }, group) => {
    if (isWorthKeeping) keepable.set(first, { input, group, rows });
    first += rows;
  });
  return keepable;
}
