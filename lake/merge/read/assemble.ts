/** Builds a column, with its structs and lists, from the entries of its leaves. */
import { cast } from "../parquet/read/cast.js";
import { type Column, Unfit, makeColumn, nullColumn } from "../columns/column.js";
import { take } from "../columns/gather.js";
import { Malformed } from "../parquet/format/thrift-reader.js";
import { type ColumnType, widthOf } from "../schema/types.js";
import type { Entries } from "./leaf.js";
import type { Shape } from "../parquet/format/fields.js";

/** `leaves` holds the same rows of each leaf beneath the shape, by the leaves' indexes in the file. */
export function assemble(shape: Shape, leaves: Map<number, Entries>): Column {
  const { type } = shape.field;
  const entries = leaves.get(shape.leaf)!;
  if (shape.children.length === 0) return assembleLeaf(shape, entries);

  const { length, valid, offsets } = slotsOf(shape, entries, type.kind === "struct" ? undefined : shape.children[0]);
  const children = shape.children.map((child) => assemble(child, leaves));
  if (children.some((child) => child.length !== (offsets ? offsets[length] : length))) {
    throw new Malformed(`the parts of "${shape.field.name}" differ in length`);
  }
  return makeColumn(type, length, { valid, offsets, children });
}

function assembleLeaf(shape: Shape, entries: Entries): Column {
  const values = interpret(entries.values, shape.field.type);
  if (values.length === entries.count) return values;
  const { length, valid } = slotsOf(shape, entries);
  if (!valid) return values;
  const rows = new Int32Array(length);
  for (let row = 0, next = 0; row < length; row++) rows[row] = valid[row] ? next++ : -1;
  return take(values, rows);
}

function slotsOf(shape: Shape, entries: Entries, item?: Shape): Pick<Column, "length" | "valid" | "offsets"> {
  const { count, definitions, repetitions } = entries;
  const valid = new Uint8Array(count);
  const offsets = item && new Int32Array(count + 1);
  const { slotDefinition, repetition: slotRepetition, definition: present } = shape;
  const itemDefinition = item?.slotDefinition ?? 0;
  const itemRepetition = item?.repetition ?? -1;
  let length = 0;
  let nulls = 0;
  let items = 0;
  let wasItem = false;
  for (let entry = 0; entry < count; entry++) {
    const definition = definitions === undefined ? 0 : definitions[entry]!;
    const repetition = repetitions === undefined ? 0 : repetitions[entry]!;
    if (definition >= slotDefinition && repetition <= slotRepetition) {
      if (offsets !== undefined) offsets[length] = items;
      if (definition >= present) valid[length] = 1;
      else nulls++;
      length++;
    }
    if (repetition > itemRepetition) continue;
    const isItem = definition >= itemDefinition;
    // An entry that goes on with a list needs an item before it, and must be one itself.
    if (repetition === itemRepetition && !(isItem && wasItem)) {
      throw new Malformed(`the levels of "${shape.field.name}" contradict each other`);
    }
    if (isItem) items++;
    wasItem = isItem;
  }
  if (offsets) offsets[length] = items;
  return { length, valid: nulls ? valid.subarray(0, length) : undefined, offsets: offsets?.subarray(0, length + 1) };
}

/** From the type that the pages hold to the one that the schema gives. */
function interpret(stored: Column, type: ColumnType): Column {
  if (type.kind === "null") return nullColumn(type, stored.length);
  if (type.kind === "decimal") return makeColumn(type, stored.length, { values: widenDecimals(stored, widthOf(type)) });
  const isSameBytes = widthOf(type) > 0 && widthOf(type) === widthOf(stored.type);
  return isSameBytes ? makeColumn(type, stored.length, stored) : cast(stored, type);
}

/** Integers are little-endian and bytes big-endian, both in two's complement. */
function widenDecimals({ type, length, values, offsets }: Column, width: number): Uint8Array {
  const wide = new Uint8Array(length * width);
  const step = type.kind === "int" ? 1 : -1;
  const fixedSize = widthOf(type);
  for (let row = 0; row < length; row++) {
    const start = offsets ? offsets[row]! : row * fixedSize;
    const size = offsets ? offsets[row + 1]! - start : fixedSize;
    const lowest = step > 0 ? start : start + size - 1;
    const kept = Math.min(size, width);
    for (let byte = 0; byte < kept; byte++) wide[row * width + byte] = values[lowest + step * byte]!;
    const filler = kept && wide[row * width + kept - 1]! > 127 ? 255 : 0;
    if (filler) for (let byte = kept; byte < width; byte++) wide[row * width + byte] = filler;
    for (let byte = kept; byte < size; byte++) {
      if (values[lowest + step * byte] !== filler) throw new Unfit("a decimal has more digits than its type allows");
    }
  }
  return wide;
}
