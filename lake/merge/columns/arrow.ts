/** Batches to and from Arrow's IPC streams, which is how parquet-wasm and the Vortex converter take and give them. */
import { createRequire } from "node:module";
import type * as Arrow from "apache-arrow";
import { type ColumnType, type Field, type TimeUnit, childrenOf, widthOf } from "../schema/types.js";
import { type Batch, type Column, makeColumn, packBits, trim, unpackBits } from "./column.js";
import { take } from "./gather.js";

/** Its single-file build loads in a tenth of the time that its hundreds of modules take. */
const arrow = createRequire(import.meta.url)("apache-arrow/Arrow.es2015.min") as typeof Arrow;

/** In the order of Arrow's own numbers. */
const UNITS: TimeUnit[] = ["s", "ms", "us", "ns"];
const FLOAT_BITS = [16, 32, 64] as const;

/** A whole stream: the schema, then the batch if there is one. */
export function encodeIpc(fields: Field[], batch?: Batch): Uint8Array {
  const schema = new arrow.Schema(fields.map(toArrowField));
  const writer = new arrow.RecordBatchStreamWriter().reset(undefined, schema);
  if (batch) {
    const children = batch.columns.map((column, index) => toData(column, schema.fields[index]!));
    const type = new arrow.Struct(schema.fields);
    writer.write(new arrow.RecordBatch(schema, arrow.makeData({ type, length: batch.rows, nullCount: 0, children })));
  }
  return writer.finish().toUint8Array(true);
}

export function decodeIpc(stream: Uint8Array): { fields: Field[]; batches: Batch[] } {
  const reader = arrow.RecordBatchReader.from(stream).open();
  const fields = reader.schema.fields.map(fromArrowField);
  // For a stream with no batch, the reader makes up an empty one that lacks its buffers.
  const batches = reader
    .readAll()
    .filter(({ numRows }) => numRows > 0)
    .map(({ numRows, data }) => ({
      rows: numRows,
      columns: fields.map(({ type }, index) => fromData(data.children[index]!, type)),
    }));
  return { fields, batches };
}

function toArrowField({ name, type, nullable }: Field): Arrow.Field {
  return new arrow.Field(name, toArrowType(type), nullable);
}

function toArrowType(type: ColumnType): Arrow.DataType {
  switch (type.kind) {
    case "null":
      return new arrow.Null();
    case "bool":
      return new arrow.Bool();
    case "int":
      return new arrow.Int(type.signed, type.bits);
    case "float":
      return new arrow.Float(FLOAT_BITS.indexOf(type.bits));
    case "decimal":
      return new arrow.Decimal(type.scale, type.precision, type.bits);
    case "string":
      return new arrow.Utf8();
    case "binary":
      return new arrow.Binary();
    case "fixedBinary":
      return new arrow.FixedSizeBinary(type.bytes);
    case "date":
      return type.unit === "day" ? new arrow.DateDay() : new arrow.DateMillisecond();
    case "time":
      return new arrow.Time(UNITS.indexOf(type.unit), widthOf(type) === 4 ? 32 : 64);
    case "timestamp":
      return new arrow.Timestamp(UNITS.indexOf(type.unit), type.zone);
    case "duration":
      return new arrow.Duration(UNITS.indexOf(type.unit));
    case "list":
      return new arrow.List(toArrowField(type.item));
    case "fixedList":
      return new arrow.FixedSizeList(type.size, toArrowField(type.item));
    case "struct":
      return new arrow.Struct(type.fields.map(toArrowField));
    case "map":
      return new arrow.Map_(toArrowField(type.item), type.sorted);
    default:
      throw new TypeError(`Arrow has no type ${type.kind}.`);
  }
}

function fromArrowField({ name, type, nullable }: Arrow.Field): Field {
  return { name, nullable, type: fromArrowType(type) };
}

function fromArrowType(type: Arrow.DataType): ColumnType {
  const is = arrow.DataType;
  if (is.isNull(type)) return { kind: "null" };
  if (is.isBool(type)) return { kind: "bool" };
  if (is.isInt(type)) return { kind: "int", bits: type.bitWidth, signed: type.isSigned };
  if (is.isFloat(type)) return { kind: "float", bits: FLOAT_BITS[type.precision] };
  if (is.isDecimal(type) && (type.bitWidth === 128 || type.bitWidth === 256)) {
    return { kind: "decimal", precision: type.precision, scale: type.scale, bits: type.bitWidth };
  }
  if (is.isUtf8(type)) return { kind: "string" };
  if (is.isBinary(type)) return { kind: "binary" };
  if (is.isFixedSizeBinary(type)) return { kind: "fixedBinary", bytes: type.byteWidth };
  if (is.isDate(type)) return { kind: "date", unit: type.unit === arrow.DateUnit.DAY ? "day" : "ms" };
  if (is.isTime(type)) return { kind: "time", unit: UNITS[type.unit]! };
  if (is.isTimestamp(type)) return { kind: "timestamp", unit: UNITS[type.unit]!, zone: type.timezone ?? undefined };
  if (is.isDuration(type)) return { kind: "duration", unit: UNITS[type.unit]! };
  if (is.isList(type)) return { kind: "list", item: fromArrowField(type.valueField) };
  if (is.isFixedSizeList(type))
    return { kind: "fixedList", item: fromArrowField(type.valueField), size: type.listSize };
  if (is.isStruct(type)) return { kind: "struct", fields: type.children.map(fromArrowField) };
  if (is.isMap(type)) return { kind: "map", item: fromArrowField(type.children[0]!) };
  return { kind: "unsupported", name: String(type) };
}

/** A field that is not nullable can be NULL only beneath a NULL, where its value does not count. */
function toData(column: Column, { type, nullable }: Arrow.Field): Arrow.Data {
  const { length, valid, values, offsets, children } = trim(column);
  const own = column.type;
  if (own.kind === "null") return arrow.makeData({ type, length });
  let nullCount = 0;
  if (nullable && valid) for (let row = 0; row < length; row++) nullCount += 1 - valid[row]!;
  const members = own.kind === "fixedList" ? [padItems(children[0]!, offsets!, own.size)] : children;
  const data = members.map((member, index) => toData(member, type.children[index]));
  return arrow.makeData({
    type,
    length,
    nullCount,
    nullBitmap: nullCount ? packBits(valid!) : undefined,
    valueOffsets: offsets,
    // Values that still lie in their page may not be aligned, as typed arrays must be.
    data: own.kind === "bool" ? packBits(values) : values.byteOffset % 8 && !offsets ? new Uint8Array(values) : values,
    child: data[0],
    children: data,
  } as never);
}

/** In Arrow, a NULL list of a fixed size still takes up that many items. */
function padItems(items: Column, offsets: Int32Array, size: number): Column {
  const length = (offsets.length - 1) * size;
  if (offsets.every((offset, row) => offset === row * size)) return items;
  const rows = new Int32Array(length).fill(-1);
  for (let row = 0; row < offsets.length - 1; row++) {
    if (offsets[row + 1]! - offsets[row]! !== size) continue;
    for (let item = 0; item < size; item++) rows[row * size + item] = offsets[row]! + item;
  }
  return take(items, rows);
}

function fromData(data: Arrow.Data, type: ColumnType): Column {
  const { length } = data;
  if (type.kind === "null") return makeColumn(type, length, { valid: new Uint8Array(length) });
  const raw = data.values as ArrayBufferView | undefined;
  const bytes = raw && new Uint8Array(raw.buffer, raw.byteOffset, raw.byteLength);
  let offsets = data.valueOffsets as Int32Array | undefined;
  if (type.kind === "fixedList") offsets = new Int32Array(length + 1).map((_, row) => row * type.size);
  else if (offsets) offsets = length ? offsets.subarray(0, length + 1) : new Int32Array(1);
  return makeColumn(type, length, {
    valid: data.nullCount > 0 ? unpackBits(data.nullBitmap, 0, length) : undefined,
    values:
      type.kind === "bool"
        ? unpackBits(bytes!, 0, length)
        : offsets
          ? bytes
          : bytes?.subarray(0, length * widthOf(type)),
    offsets,
    children: childrenOf(type).map((child, index) => fromData(data.children[index]!, child.type)),
  });
}
