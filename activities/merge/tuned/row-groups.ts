/** Cuts the row choice's windows into the output's row groups. */
import type { Window } from "../rows/index.js";
import type { InputGroup } from "./key-source.js";

export interface OutputGroup {
  rows: number;
  windows: Window[];
  /** Set when its rows are exactly those of one row group of one input. */
  original?: { input: number; group: number };
}

/**
 * An input's row group is kept whole only when the row choice has been through all of its keys and took every row
 * and no other. So its keys are unique, in order and overlap nothing, whatever its statistics claim.
 */
export async function* planRowGroups(
  windows: AsyncIterable<Window>,
  inputs: InputGroup[][],
  targetRows: number,
): AsyncGenerator<OutputGroup, void> {
  const keepable = inputs.map(keepableByFirstRow);
  let mixed: OutputGroup = { rows: 0, windows: [] };
  let candidate: (OutputGroup & { wanted: number }) | undefined;

  function* endMixed(): Generator<OutputGroup> {
    if (mixed.windows.length > 0) yield mixed;
    mixed = { rows: 0, windows: [] };
  }
  function* mix(windows: Window[]): Generator<OutputGroup> {
    for (const window of windows) {
      if (mixed.rows + window.rows > targetRows) yield* endMixed();
      mixed.windows.push(window);
      mixed.rows += window.rows;
    }
  }

  for await (const window of windows) {
    const input = window.only;
    if (candidate && (input !== candidate.original!.input || candidate.rows + window.rows > candidate.wanted)) {
      yield* mix(candidate.windows);
      candidate = undefined;
    }
    const opened = input === undefined ? undefined : keepable[input]!.get(window.first[input]!);
    if (opened)
      candidate = { rows: 0, windows: [], wanted: opened.rows, original: { input: input!, group: opened.group } };
    if (!candidate) {
      yield* mix([window]);
      continue;
    }
    candidate.windows.push(window);
    candidate.rows += window.rows;
    if (candidate.rows !== candidate.wanted) continue;
    yield* endMixed();
    yield candidate;
    candidate = undefined;
  }
  yield* mix(candidate?.windows ?? []);
  yield* endMixed();
}

function keepableByFirstRow(groups: InputGroup[]): Map<number, { group: number; rows: number }> {
  const keepable = new Map<number, { group: number; rows: number }>();
  let first = 0;
  groups.forEach(({ rows, isWorthKeeping }, group) => {
    if (isWorthKeeping) keepable.set(first, { group, rows });
    first += rows;
  });
  return keepable;
}
