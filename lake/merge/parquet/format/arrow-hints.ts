/**
 * Arrow's writers store a duration, a date in milliseconds, and a time or timestamp in seconds as a bare integer, and
 * name the true type only in the footer's `ARROW:schema`. This reads just those types from that FlatBuffer: loading
 * Arrow's library for it would cost more than a small merge does.
 */
import type { ColumnType, TimeUnit } from "../../schema/types.js";

const UNITS: TimeUnit[] = ["s", "ms", "us", "ns"];
/** Members of the Type union in Arrow's Schema.fbs. */
const Tag = { date: 8, time: 9, timestamp: 10, duration: 18 } as const;
/** Places in the tables of Message.fbs and Schema.fbs. */
const Slot = { header: 2, fields: 1, typeTag: 2, type: 3, children: 5, unit: 0, zone: 1 } as const;
const CONTINUATION = -1;

/** One entry for each of the file's leaves. Throws a `RangeError` if the bytes are no schema with that many. */
export function readArrowHints(base64: string, leafCount: number): (ColumnType | undefined)[] {
  const framed = Buffer.from(base64, "base64");
  const bytes = framed.subarray(
    framed.readInt32LE(0) === CONTINUATION ? 8 : framed.readInt32LE(0) === framed.length - 4 ? 4 : 0,
  );
  const follow = (at: number): number => at + bytes.readUInt32LE(at);
  /** Where a table's field is, or 0 if it has its default. */
  const find = (table: number, slot: number): number => {
    const layout = table - bytes.readInt32LE(table);
    const offset = 4 + 2 * slot < bytes.readUInt16LE(layout) ? bytes.readUInt16LE(layout + 4 + 2 * slot) : 0;
    return offset && table + offset;
  };

  const typeOf = (field: number): ColumnType | undefined => {
    const tag = bytes.readUInt8(find(field, Slot.typeTag));
    if (!Object.values<number>(Tag).includes(tag)) return undefined;
    const type = follow(find(field, Slot.type));
    const unitAt = find(type, Slot.unit);
    const unit = UNITS[unitAt ? bytes.readInt16LE(unitAt) : tag === Tag.timestamp ? 0 : 1];
    if (!unit) throw new RangeError("unknown unit");
    if (tag === Tag.date) return { kind: "date", unit: unit === "s" ? "day" : "ms" };
    if (tag !== Tag.timestamp) return { kind: tag === Tag.time ? "time" : "duration", unit };
    return { kind: "timestamp", unit, ...(find(type, Slot.zone) ? { zone: "UTC" } : {}) };
  };

  const hints: (ColumnType | undefined)[] = [];
  /** Offsets only point forwards, so this ends; and it stops at the first leaf too many. */
  const visitAll = (table: number, slot: number): number => {
    const at = find(table, slot);
    const count = at && bytes.readUInt32LE(follow(at));
    for (let index = 1; index <= count; index++) {
      const field = follow(follow(at) + 4 * index);
      if (visitAll(field, Slot.children) === 0 && hints.push(typeOf(field)) > leafCount)
        throw new RangeError("too long");
    }
    return count;
  };
  visitAll(follow(find(follow(0), Slot.header)), Slot.fields);
  if (hints.length < leafCount) throw new RangeError("too short");
  return hints;
}
