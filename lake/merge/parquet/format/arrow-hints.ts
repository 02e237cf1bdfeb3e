/**
 * Reads what `ARROW:schema` adds to a file's own schema. It goes through Arrow's accessors and not its decoder, which
 * gives up the whole schema at one type that it does not know.
 */
import { Date as ArrowDate } from "apache-arrow/fb/date";
import { DateUnit } from "apache-arrow/fb/date-unit";
import { Duration } from "apache-arrow/fb/duration";
import type { Field as ArrowField } from "apache-arrow/fb/field";
import { Message } from "apache-arrow/fb/message";
import { Schema } from "apache-arrow/fb/schema";
import { Time } from "apache-arrow/fb/time";
import { Timestamp } from "apache-arrow/fb/timestamp";
import { Type } from "apache-arrow/fb/type";
import { ByteBuffer } from "flatbuffers";
import { childrenOf, type ColumnType, type Field, type TimeUnit } from "../../schema/types.js";
import { CONTINUATION, UNITS } from "./arrow-schema.js";

export interface Hint {
  /** Of a time that may be stored as a bare integer. */
  type?: ColumnType;
  metadata: Record<string, string>;
  children: Hint[];
}

/** Far more than any writer adds. A damaged count must not make for an endless loop. */
const MOST_KEYS = 1000;

function unitOf(typed: { unit(): number }): TimeUnit {
  const unit = UNITS[typed.unit()];
  if (!unit) throw new RangeError("unknown unit");
  return unit;
}

function timeTypeOf(field: ArrowField): ColumnType | undefined {
  const typeAs = <T>(empty: T): T => (field.type(empty) as T | null) ?? differs();
  switch (field.typeType()) {
    case Type.Date:
      return { kind: "date", unit: typeAs(new ArrowDate()).unit() === DateUnit.DAY ? "day" : "ms" };
    case Type.Time:
      return { kind: "time", unit: unitOf(typeAs(new Time())) };
    case Type.Duration:
      return { kind: "duration", unit: unitOf(typeAs(new Duration())) };
    case Type.Timestamp: {
      const timestamp = typeAs(new Timestamp());
      return { kind: "timestamp", unit: unitOf(timestamp), ...(timestamp.timezone() ? { zone: "UTC" } : {}) };
    }
    default:
      return undefined;
  }
}

function differs(): never {
  throw new RangeError("it is not this file's schema");
}

function hintOf(field: ArrowField, stored: Field): Hint {
  const children = childrenOf(stored.type);
  if (field.childrenLength() !== children.length || field.customMetadataLength() > MOST_KEYS) differs();
  const entries = Array.from({ length: field.customMetadataLength() }, (_, at) => field.customMetadata(at)!);
  return {
    type: timeTypeOf(field),
    metadata: Object.fromEntries(entries.map((entry) => [entry.key() ?? "", entry.value() ?? ""])),
    children: children.map((child, at) => hintOf(field.children(at)!, child)),
  };
}

/** One for each of the fields that Parquet's schema gives. Throws a `RangeError` if the bytes are no schema of that shape. */
export function readArrowHints(base64: string, stored: Field[]): Hint[] {
  const framed = Buffer.from(base64, "base64");
  const first = framed.readInt32LE(0);
  const bytes = new ByteBuffer(framed.subarray(first === CONTINUATION ? 8 : first === framed.length - 4 ? 4 : 0));
  const schema = Message.getRootAsMessage(bytes).header(new Schema()) as Schema | null;
  if (schema?.fieldsLength() !== stored.length) differs();
  return stored.map((field, at) => hintOf(schema.fields(at)!, field));
}
