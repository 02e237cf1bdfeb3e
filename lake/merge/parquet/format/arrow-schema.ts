/**
 * The footer's `ARROW:schema`, by which LakeSoul reads back the types that Parquet cannot name. It is a FlatBuffer
 * (Arrow's Message.fbs and Schema.fbs), written here because loading Arrow's library costs more than a small merge does.
 */
import { childrenOf, type ColumnType, type Field, widthOf } from "../../schema/types.js";

/** A scalar's value (each gets 4 bytes, which read the same at any smaller width), or what a field points to. */
type Member = number | string | Table | { tables: Table[] } | undefined;
type Table = Member[];

const UNITS = ["s", "ms", "us", "ns"];
const METADATA_V5 = 4;
const SCHEMA_HEADER = 1;
const CONTINUATION = -1;

export function encodeArrowSchema(fields: Field[]): string {
  const words: number[] = [0];
  const pointAt = (from: number, to: number): void => {
    words[from] = 4 * (to - from);
  };
  const pack = (bytes: Buffer): void => {
    for (let at = 0; at < bytes.length; at += 4) words.push(bytes.readInt32LE(at));
  };

  /** Children follow their parent, since offsets point forwards. Returns the word at which the value starts. */
  const write = (value: Exclude<Member, number | undefined>): number => {
    if (typeof value === "string") {
      const bytes = Buffer.alloc((Buffer.byteLength(value) + 4) & ~3);
      const start = words.push(bytes.write(value)) - 1;
      pack(bytes);
      return start;
    }
    const members = Array.isArray(value) ? value : value.tables;
    if (Array.isArray(value)) {
      const layout = Buffer.alloc((4 + 2 * members.length + 3) & ~3);
      layout.writeUInt16LE(4 + 2 * members.length, 0);
      layout.writeUInt16LE(4 + 4 * members.length, 2);
      members.forEach((member, slot) => layout.writeUInt16LE(member === undefined ? 0 : 4 + 4 * slot, 4 + 2 * slot));
      pack(layout);
      words.push(layout.length);
    } else {
      words.push(members.length);
    }
    const start = words.length - 1;
    for (const member of members) words.push(typeof member === "number" ? member : 0);
    members.forEach((member, slot) => {
      if (member !== undefined && typeof member !== "number") pointAt(start + 1 + slot, write(member));
    });
    return start;
  };

  pointAt(0, write([METADATA_V5, SCHEMA_HEADER, [undefined, { tables: fields.map(fieldTable) }]]));
  if (words.length % 2) words.push(0);
  return Buffer.from(Int32Array.from([CONTINUATION, 4 * words.length, ...words]).buffer).toString("base64");
}

function fieldTable({ name, nullable, type }: Field): Table {
  return [name, Number(nullable), ...typeUnion(type), undefined, { tables: childrenOf(type).map(fieldTable) }];
}

/** The member of the Type union, and its table. */
function typeUnion(type: ColumnType): [number, Table] {
  switch (type.kind) {
    case "null":
      return [1, []];
    case "int":
      return [2, [type.bits, Number(type.signed)]];
    case "float":
      return [3, [type.bits >> 5]];
    case "binary":
      return [type.large ? 19 : 4, []];
    case "string":
      return [type.large ? 20 : 5, []];
    case "bool":
      return [6, []];
    case "decimal":
      return [7, [type.precision, type.scale, type.bits]];
    case "date":
      return [8, [type.unit === "day" ? 0 : 1]];
    case "time":
      return [9, [UNITS.indexOf(type.unit), 8 * widthOf(type)]];
    case "timestamp":
      return [10, [UNITS.indexOf(type.unit), type.zone]];
    case "list":
      return [type.large ? 21 : 12, []];
    case "struct":
      return [13, []];
    case "fixedBinary":
      return [15, [type.bytes]];
    case "fixedList":
      return [16, [type.size]];
    case "map":
      return [17, [Number(type.sorted ?? false)]];
    case "duration":
      return [18, [UNITS.indexOf(type.unit)]];
    default:
      throw new TypeError(`Arrow has no type ${type.kind}.`);
  }
}
