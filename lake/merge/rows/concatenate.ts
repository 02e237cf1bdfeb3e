import type { RowChoice, Window } from "./types.js";

/** Without a key, each batch is a window. */
export async function* concatenate({ inputs, groups, deleteInputs, range }: RowChoice): AsyncGenerator<Window, void> {
  const { from, to } = range ?? { from: 0, to: Infinity };
  const first = inputs.map(() => 0);
  let everyRow = new Int32Array();
  let passed = 0;
  for (const [input, source] of inputs.entries()) {
    const dropsDeletes = deleteInputs?.includes(input);
    const present = groups.map((group) => group.includes(input));
    while (passed < to) {
      const batch = await source.next();
      if (!batch) break;
      if (batch.rows === 0) continue;
      if (everyRow.length < batch.rows) everyRow = new Int32Array(batch.rows).map((_, row) => row);
      const wanted = everyRow.subarray(Math.max(0, from - passed), Math.min(batch.rows, to - passed));
      const kept = keptRows(wanted, dropsDeletes ? batch.deleted : undefined);
      const taken = inputs.map(() => 0);
      taken[input] = batch.rows;
      yield {
        rows: kept.length,
        first: [...first],
        taken,
        picks: present.map((has) => (has ? kept : new Int32Array(kept.length).fill(-1))),
        only: kept.length === batch.rows ? input : undefined,
      };
      first[input]! += batch.rows;
      passed += batch.rows;
    }
  }
}

function keptRows(all: Int32Array, deleted: Uint8Array | undefined): Int32Array {
  return deleted?.includes(1) ? all.filter((row) => !deleted[row]) : all;
}
