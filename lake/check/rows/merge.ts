/** The plainest merge that there is: row by row, always from the file whose key is least. */
import { compareKeys, type Cursor, type Reading, type Row } from "./cursor.js";
import { LANES } from "./hash.js";

export function blankRow({ columns }: Reading): Row {
  return { terms: new Int32Array(LANES * columns.length), isDelete: false };
}

/** `cursors` are oldest first. `emit` gets the same object every time. */
export async function mergePlainly(
  cursors: Cursor[],
  reading: Reading,
  emit: (row: Row) => void | Promise<void>,
): Promise<void> {
  const { keyColumns, keepsEveryRow } = reading.table;
  const row = blankRow(reading);
  const clear = (): void => {
    row.terms.fill(0);
    row.isDelete = false;
  };

  if (keyColumns.length === 0) {
    for (const cursor of cursors) {
      while (await cursor.step()) {
        clear();
        cursor.writeInto(row);
        await emit(row);
      }
    }
    return;
  }

  // The ages of the cursors that have a row. The last has the least key, and of equal keys the oldest.
  const waiting: number[] = [];
  const enqueue = (age: number): void => {
    let low = 0;
    for (let high = waiting.length; low < high;) {
      const middle = (low + high) >>> 1;
      const other = waiting[middle]!;
      if ((compareKeys(cursors[other]!.key, cursors[age]!.key) || other - age) > 0) low = middle + 1;
      else high = middle;
    }
    for (let at = waiting.length; at > low; at--) waiting[at] = waiting[at - 1]!;
    waiting[low] = age;
  };
  for (const [age, cursor] of cursors.entries()) if (await cursor.step()) enqueue(age);

  while (waiting.length > 0) {
    const age = waiting.pop()!;
    const cursor = cursors[age]!;
    const { key } = cursor;
    cursor.writeInto(row);
    // An await costs as much as the rest of a row's work, so there is none unless a file has to be read.
    const stepped = cursor.step();
    if (stepped === true || (await stepped)) enqueue(age);
    const hasNewer = waiting.length > 0 && compareKeys(cursors[waiting.at(-1)!]!.key, key) === 0;
    if (hasNewer && !keepsEveryRow) continue;
    const emitting = emit(row);
    if (emitting) await emitting;
    clear();
  }
}
