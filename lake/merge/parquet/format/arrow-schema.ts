/**
 * The footer's `ARROW:schema`. It has the fields' metadata, and the types that Parquet cannot name: a duration, a date
 * in milliseconds, and a time or timestamp in seconds are stored as bare integers.
 */
import { Message } from "apache-arrow/ipc/metadata/message";
import { Field as ArrowField, Schema } from "apache-arrow/schema";
import * as arrow from "apache-arrow/type";
import { type ColumnType, childrenOf, type Field, type TimeUnit, widthOf } from "../../schema/types.js";

/** In the order of Arrow's enum. */
export const UNITS: TimeUnit[] = ["s", "ms", "us", "ns"];
export const CONTINUATION = -1;

function arrowField({ name, type, nullable, metadata = {} }: Field): ArrowField {
  return new ArrowField(name, arrowType(type), nullable, new Map(Object.entries(metadata)));
}

function arrowType(type: ColumnType): arrow.DataType {
  const children = childrenOf(type).map(arrowField);
  switch (type.kind) {
    case "null":
      return new arrow.Null();
    case "bool":
      return new arrow.Bool();
    case "int":
      return new arrow.Int(type.signed, type.bits);
    case "float":
      return new arrow.Float([16, 32, 64].indexOf(type.bits));
    case "decimal":
      return new arrow.Decimal(type.scale, type.precision, type.bits);
    case "string":
      return type.large ? new arrow.LargeUtf8() : new arrow.Utf8();
    case "binary":
      return type.large ? new arrow.LargeBinary() : new arrow.Binary();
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
      return type.large ? new arrow.LargeList(children[0]!) : new arrow.List(children[0]!);
    case "fixedList":
      return new arrow.FixedSizeList(type.size, children[0]!);
    case "struct":
      return new arrow.Struct(children);
    case "map":
      return new arrow.Map_(children[0]!, type.sorted ?? false);
    default:
      throw new TypeError(`Arrow has no type ${type.kind}.`);
  }
}

/** As an IPC message, in base64. */
export function encodeArrowSchema(fields: Field[]): string {
  const message = Message.encode(Message.from(new Schema(fields.map(arrowField))));
  const framed = Buffer.alloc(8 + 8 * Math.ceil(message.length / 8));
  framed.writeInt32LE(CONTINUATION, 0);
  framed.writeInt32LE(framed.length - 8, 4);
  framed.set(message, 8);
  return framed.toString("base64");
}
