import type { RowChoice, Window } from "./types.js";

/** Without a key, each batch is a window. */
export async function* concatenate({ inputs, groups, deleteInputs }: RowChoice): AsyncGenerator<Window, void> {
  const first = inputs.map(() => 0);
  for (const [input, source] of inputs.entries()) {
    const dropsDeletes = deleteInputs?.includes(input);
    const present = groups.map((group) => group.includes(input));
    for (let batch = await source.next(); batch; batch = await source.next()) {
      if (batch.rows === 0) continue;
      const kept = keptRows(batch.rows, dropsDeletes ? batch.deleted : undefined);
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
    }
  }
}

function keptRows(rows: number, deleted: Uint8Array | undefined): Int32Array {
  const kept = new Int32Array(rows);
  let count = 0;
  for (let row = 0; row < rows; row++) if (!deleted?.[row]) kept[count++] = row;
  return kept.subarray(0, count);
}
