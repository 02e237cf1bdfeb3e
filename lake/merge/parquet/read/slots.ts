/** Exact access to single values in slots, for the casts that the kernel has no loop for. */
import { type ColumnType, NANOSECONDS } from "../../schema/types.js";
import { Physical, type SchemaNode } from "../format/types.js";

/** A leaf's type, and how Parquet holds it. */
export interface Stored {
  type: ColumnType;
  node: SchemaNode;
}

/** A count of units (for an INT96, nanoseconds since 1970), a float, bytes in the heap, or a number as text. */
export type Value = bigint | number | Buffer | string;

const JULIAN_DAY_OF_1970 = 2_440_588n;
/** A decimal of 76 digits, with its sign, a leading 0 and the point. */
const LONGEST_TEXT = 80;

/** The function takes a slot's address. */
export function slotReader({ type, node }: Stored, view: DataView): (slot: number) => Value {
  const isUnsigned = type.kind === "int" && !type.signed;
  const addressAt = (slot: number): number => view.getInt32(slot, true);
  const bytesAt = (slot: number): Buffer => Buffer.from(view.buffer, addressAt(slot), view.getInt32(slot + 4, true));
  switch (node.physical) {
    case Physical.BOOLEAN:
    case Physical.INT32:
      return (slot) => BigInt(isUnsigned ? view.getUint32(slot, true) : view.getInt32(slot, true));
    case Physical.INT64:
      return (slot) => (isUnsigned ? view.getBigUint64(slot, true) : view.getBigInt64(slot, true));
    case Physical.FLOAT:
      return (slot) => view.getFloat32(slot, true);
    case Physical.DOUBLE:
      return (slot) => view.getFloat64(slot, true);
    case Physical.INT96:
      return (slot) => {
        const days = BigInt(view.getInt32(addressAt(slot) + 8, true)) - JULIAN_DAY_OF_1970;
        return days * NANOSECONDS.day + view.getBigInt64(addressAt(slot), true);
      };
    default:
      if (type.kind === "float") return (slot) => halfOf(view.getUint16(addressAt(slot), true));
      if (type.kind !== "decimal") return bytesAt;
      return (slot) => bigEndianAt(view, addressAt(slot), view.getInt32(slot + 4, true));
  }
}

/** The bytes outside its slot that a value needs, unless it is in the heap already. Digits go in whole words. */
export function roomFor({ type, node }: Stored): number {
  return type.kind === "string" ? LONGEST_TEXT : 8 * Math.ceil((node.typeLength ?? 0) / 8);
}

/** The function takes a slot's address and a value that fits. What spans point to is written from `free` on. */
export function slotWriter(stored: Stored, view: DataView, free: number): (slot: number, value: Value) => void {
  const { physical, typeLength } = stored.node;
  if (physical === Physical.FLOAT) return (slot, value) => view.setFloat32(slot, value as number, true);
  if (physical === Physical.DOUBLE) return (slot, value) => view.setFloat64(slot, value as number, true);
  if (physical === Physical.INT64) return (slot, value) => view.setBigInt64(slot, value as bigint, true);
  if (physical! < Physical.INT64) return (slot, value) => view.setInt32(slot, Number(value), true);

  const memory = Buffer.from(view.buffer);
  const room = roomFor(stored);
  const setSpan = (slot: number, address: number, length: number): void => {
    view.setInt32(slot, address, true);
    view.setInt32(slot + 4, length, true);
  };
  return (slot, value) => {
    if (typeof value === "object") return setSpan(slot, value.byteOffset, value.length);
    if (typeof value === "string") {
      setSpan(slot, free, memory.write(value, free, "latin1"));
    } else {
      for (let at = room - 8, rest = value as bigint; at >= 0; at -= 8, rest >>= 64n) view.setBigInt64(free + at, rest);
      setSpan(slot, free + room - typeLength!, typeLength!);
    }
    free += room;
  };
}

/** In two's complement. It stops at a number that no decimal can hold. */
function bigEndianAt(view: DataView, address: number, length: number): bigint {
  let value = length > 0 ? BigInt(view.getInt8(address)) : 0n;
  for (let at = 1; at < length && (at <= 32 || BigInt.asIntN(512, value) === value); at++) {
    value = (value << 8n) | BigInt(view.getUint8(address + at));
  }
  return value;
}

function halfOf(bits: number): number {
  const sign = bits >> 15 ? -1 : 1;
  const exponent = (bits >> 10) & 31;
  const fraction = bits & 1023;
  if (exponent === 31) return fraction ? NaN : sign * Infinity;
  return sign * (exponent ? (1024 + fraction) * 2 ** (exponent - 25) : fraction * 2 ** -24);
}
