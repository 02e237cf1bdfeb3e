/**
 * Casts a column to the table's type, as LakeSoul's reader would show it. Each value must survive: a cast that would
 * round, wrap or cut one throws `Unfit`, since the file that holds the true value is deleted after the merge.
 */
import { isUtf8 } from "node:buffer";
import { type ColumnType, type Field, childrenOf, describeType, widthOf } from "../../schema/types.js";
import { type Column, Unfit, makeColumn, nullColumn, trim, valueAt } from "../../columns/column.js";
import { concatBytes, take } from "../../columns/gather.js";
import * as numbers from "../../columns/numbers.js";

export function cast(column: Column, to: ColumnType): Column {
  const from = column.type;
  if (from.kind === "null") return nullColumn(to, column.length);
  if (from.kind === "struct" && to.kind === "struct") return castStruct(column, from.fields, to);
  if ("item" in from && "item" in to) return castList(trim(column), to);
  if (from.kind === "decimal") checkPrecision(column, from.precision);
  if (describeType(from) === describeType(to)) return makeColumn(to, column.length, column);
  const result = isBytes(from) && isBytes(to) ? castBytes(column, to) : castValues(column, to);
  if (result) return result;
  if (column.length === 0 || column.valid?.includes(1) === false) return nullColumn(to, column.length);
  throw new Unfit(`${describeType(from)} cannot be turned into ${describeType(to)} without loss`);
}

/** The output has only as many bytes for a decimal as its precision needs, and would cut a longer one silently. */
function checkPrecision({ type, length, valid, values }: Column, precision: number): void {
  const width = widthOf(type);
  const kept = precision <= 9 ? 4 : precision <= 18 ? 8 : Math.ceil((precision * Math.log2(10) + 1) / 8);
  for (let row = 0; row < length; row++) {
    const filler = values[row * width + kept - 1]! > 127 ? 255 : 0;
    for (let byte = kept; byte < width; byte++) {
      if (values[row * width + byte] !== filler && valid?.[row] !== 0) {
        throw new Unfit(`a value has more digits than ${describeType(type)} allows`);
      }
    }
  }
}

function castStruct(column: Column, fields: Field[], to: ColumnType): Column {
  const wanted = childrenOf(to);
  const lost = fields.find(({ name }) => !wanted.some((field) => field.name === name));
  if (lost) throw new Unfit(`${describeType(to)} has no field "${lost.name}"`);
  const children = wanted.map(({ name, type }) => {
    const child = column.children[fields.findIndex((field) => field.name === name)];
    return child ? cast(child, type) : nullColumn(type, column.length);
  });
  return makeColumn(to, column.length, { valid: column.valid, children });
}

function castList(column: Column, to: ColumnType & { item: Field }): Column {
  const { offsets, valid, length } = column;
  let items = column.children[0]!;
  if (to.kind === "fixedList") {
    forEachValue(column, to, (row) => offsets![row + 1]! - offsets![row]! === to.size);
  } else if (to.kind === "map") {
    // Writers differ in what they call a map's key and value, so those go by position.
    if (items.type.kind !== "struct" || items.children.length !== 2) throw new Unfit("its entries are not pairs");
    if (items.valid?.includes(0) || items.children[0]!.valid?.includes(0)) throw new Unfit("a map has a NULL key");
    const fields = childrenOf(to.item.type).map((field, index) => ({ ...field, type: items.children[index]!.type }));
    items = makeColumn({ kind: "struct", fields }, items.length, items);
  }
  return makeColumn(to, length, { valid, offsets, children: [cast(items, to.item.type)] });
}

function isBytes({ kind }: ColumnType): boolean {
  return kind === "string" || kind === "binary" || kind === "fixedBinary";
}

function castBytes(column: Column, to: ColumnType): Column {
  const { length, valid, values } = column;
  const offsets = column.offsets ?? new Int32Array(length + 1).map((_, row) => row * widthOf(column.type));
  const spans = makeColumn({ kind: "binary" }, length, { valid, values, offsets });
  if (to.kind !== "fixedBinary") {
    if (to.kind === "string" && !isText(spans)) forEachValue(spans, to, (row) => isUtf8(valueAt(spans, row)));
    return makeColumn(to, length, to.kind === "string" ? withoutHiddenBytes(spans) : spans);
  }
  const result = blank(column, to);
  forEachValue(spans, to, (row) => {
    const value = valueAt(spans, row);
    return value.length === to.bytes && (result.values.set(value, row * to.bytes), true);
  });
  return result;
}

/** Whether all the bytes are UTF-8, with no character split between two values. */
function isText({ values, offsets, length }: Column): boolean {
  const end = offsets![length]!;
  for (let row = 0; row < length; row++) {
    if (offsets![row]! < end && values[offsets![row]!]! >> 6 === 2) return false;
  }
  return isUtf8(values.subarray(offsets![0], end));
}

/** A NULL may cover bytes that are not text. */
function withoutHiddenBytes(column: Column): Column {
  const { valid } = column;
  return valid?.includes(0)
    ? take(
        column,
        Int32Array.from(valid, (isValid, row) => (isValid ? row : -1)),
      )
    : column;
}

function castValues(column: Column, to: ColumnType): Column | undefined {
  const from = column.type;
  if (to.kind === "string") return castToText(column, to);
  const factor = factorBetween(from, to);
  if (factor) return rescale(column, to, factor);

  const result = blank(column, to);
  if (to.kind === "float" && to.bits > 16 && (from.kind === "float" || from.kind === "int")) {
    const write = numbers.floatWriter(result);
    const read = from.kind === "float" ? numbers.floatReader(column) : numbers.integerReader(column);
    forEachValue(column, to, (row) => {
      const value = read(row);
      return (typeof value === "number" || BigInt(Number(value)) === value) && write(row, Number(value));
    });
  } else if (to.kind === "int" && from.kind === "float") {
    const read = numbers.floatReader(column);
    const write = numbers.integerWriter(result);
    forEachValue(column, to, (row) => Number.isInteger(read(row)) && write(row, BigInt(read(row))));
  } else if (to.kind === "int" && from.kind === "string") {
    const write = numbers.integerWriter(result);
    forEachValue(column, to, (row) => {
      const text = valueAt(column, row).toString("latin1", 0, 22);
      return /^(0|-?[1-9]\d{0,19})$/.test(text) && write(row, BigInt(text));
    });
  } else {
    return undefined;
  }
  return result;
}

type Fraction = [numerator: bigint, denominator: bigint];

/** What a value is multiplied by, between two types that both count something. */
function factorBetween(from: ColumnType, to: ColumnType): Fraction | undefined {
  const source = measureOf(from);
  const target = measureOf(to);
  if (!source || !target) return undefined;
  if (source.of === target.of) return [source.unit[0] * target.unit[1], source.unit[1] * target.unit[0]];
  // Parquet has no word for some time types, so writers store them as bare integers.
  return from.kind === "int" || to.kind === "int" ? [1n, 1n] : undefined;
}

function measureOf(type: ColumnType): { of: string; unit: Fraction } | undefined {
  switch (type.kind) {
    case "bool":
    case "int":
      return { of: "number", unit: [1n, 1n] };
    case "decimal": {
      const power = 10n ** BigInt(Math.abs(type.scale));
      return { of: "number", unit: type.scale < 0 ? [power, 1n] : [1n, power] };
    }
    case "int96":
      return { of: "instant", unit: [1n, 1n] };
    // A zone only labels a timestamp: LakeSoul's reader never shifts the value.
    case "date":
    case "timestamp":
      return { of: "instant", unit: [numbers.NANOSECONDS[type.unit], 1n] };
    case "time":
    case "duration":
      return { of: type.kind, unit: [numbers.NANOSECONDS[type.unit], 1n] };
    default:
      return undefined;
  }
}

function rescale(column: Column, to: ColumnType, [numerator, denominator]: Fraction): Column {
  const { type: from, length, valid } = column;
  if (numerator === denominator && alwaysFits(from, to)) {
    const narrow = widthOf(from);
    const wide = widthOf(to);
    const values =
      narrow === wide ? column.values : numbers.extendIntegers(column.values, narrow, wide, numbers.isSigned(from));
    return makeColumn(to, length, { valid, values });
  }
  const result = blank(column, to);
  const read = numbers.integerReader(column);
  const write = numbers.integerWriter(result);
  forEachValue(column, to, (row) => {
    const scaled = read(row) * numerator;
    return scaled % denominator === 0n && write(row, scaled / denominator);
  });
  return result;
}

function alwaysFits(from: ColumnType, to: ColumnType): boolean {
  if (from.kind === "int96" || to.kind === "bool" || widthOf(from) > widthOf(to)) return false;
  if (to.kind === "decimal") return from.kind === "decimal" && from.precision <= to.precision;
  if (numbers.isSigned(from) === numbers.isSigned(to)) return true;
  return numbers.isSigned(to) && widthOf(from) < widthOf(to);
}

/** Only for the types that LakeSoul's reader is known to print in the same way. */
function castToText(column: Column, to: ColumnType): Column | undefined {
  const from = column.type;
  let print: (value: bigint) => string | undefined;
  if (from.kind === "int") print = String;
  else if (from.kind === "bool") print = (value) => String(value === 1n);
  else if (from.kind === "decimal" && from.scale >= 0) print = (value) => printDecimal(value, from.scale);
  else if (from.kind === "date" && from.unit === "day") print = printDay;
  else return undefined;

  const read = numbers.integerReader(column);
  const texts = new Array<Uint8Array>(column.length).fill(new Uint8Array(0));
  forEachValue(column, to, (row) => (texts[row] = Buffer.from(print(read(row)) ?? "")).length > 0);
  const offsets = new Int32Array(column.length + 1);
  texts.forEach((text, row) => (offsets[row + 1] = offsets[row]! + text.length));
  return makeColumn(to, column.length, { valid: column.valid, offsets, values: concatBytes(texts) });
}

function printDecimal(value: bigint, scale: number): string {
  const digits = String(value < 0n ? -value : value).padStart(scale + 1, "0");
  return (value < 0n ? "-" : "") + (scale ? `${digits.slice(0, -scale)}.${digits.slice(-scale)}` : digits);
}

function printDay(day: bigint): string | undefined {
  const hasFourDigitYear = day >= -719_528n && day <= 2_932_896n;
  return hasFourDigitYear ? new Date(Number(day) * 86_400_000).toISOString().slice(0, 10) : undefined;
}

function blank({ length, valid }: Column, type: ColumnType): Column {
  return makeColumn(type, length, { valid, values: new Uint8Array(length * widthOf(type)) });
}

/** The message leaves the value out: it goes into logs, and the data may be private. */
function forEachValue({ type, length, valid }: Column, to: ColumnType, fits: (row: number) => boolean): void {
  for (let row = 0; row < length; row++) {
    if (valid?.[row] !== 0 && !fits(row)) {
      throw new Unfit(`a value of type ${describeType(type)} does not fit ${describeType(to)}`);
    }
  }
}
