/** Which columns and values may be written as Vortex, and how. */
import { Refusal } from "../../../policy/refusal.js";
import { type Column, trim } from "../columns/column.js";
import { NANOSECONDS, integerReader } from "../columns/numbers.js";
import { type ColumnType, type Field, childrenOf, describeType } from "../schema/types.js";

/** Vortex's range of instants, in seconds since 1970. */
const FIRST_SECOND = -377_705_023_201n;
const LAST_SECOND = 253_402_207_200n;
const SECONDS_A_DAY = 86_400n;

/** `isConversion` says that some of the rows come from Parquet. */
export function checkFitsVortex(columns: Field[], isConversion: boolean): void {
  for (const { name, type } of columns) {
    if (!isStorable(type) || (isConversion && isMisread(type))) {
      throw unfit(name, `is of the type ${describeType(type)}`);
    }
  }
}

/**
 * LakeSoul's own writer refuses these times, so they come only from Parquet. Our newer Vortex would write them, and
 * LakeSoul could then not read the file.
 */
export function checkTimes(column: Column, name: string): void {
  const { type, length, valid, children } = trim(column);
  for (const child of children) checkTimes(child, name);
  if (type.kind !== "timestamp" && type.kind !== "time") return;
  const perSecond = NANOSECONDS.s / NANOSECONDS[type.unit];
  const [first, last] =
    type.kind === "time"
      ? [0n, SECONDS_A_DAY * perSecond - 1n]
      : [type.unit === "ns" ? 1n - 2n ** 63n : FIRST_SECOND * perSecond, LAST_SECOND * perSecond];
  const read = integerReader(column);
  for (let row = 0; row < length; row++) {
    const value = read(row);
    if ((value < first || value > last) && valid?.[row] !== 0) {
      throw unfit(name, "holds a time outside Vortex's range (which ends at 9999-12-30 22:00 UTC)");
    }
  }
}

function unfit(column: string, problem: string): Refusal {
  return new Refusal(
    `Column "${column}" ${problem}, so LakeSoul could not read it back exactly from Vortex. ` +
      `Set dredge.compaction.format=parquet on the table.`,
  );
}

function isStorable(type: ColumnType): boolean {
  if (type.kind === "map" || type.kind === "duration" || type.kind === "fixedBinary") return false;
  return childrenOf(type).every((child) => isStorable(child.type));
}

/** Where a struct's only field is a struct that is NULL, LakeSoul's Vortex reader shows the outer one as NULL too. */
function isMisread(type: ColumnType): boolean {
  if (type.kind !== "struct") return false;
  const [first] = type.fields;
  if (type.fields.length === 1 && first?.type.kind === "struct" && first.nullable) return true;
  return type.fields.some((field) => isMisread(field.type));
}

/** LakeSoul's own writer labels every zoned timestamp UTC, which changes no instant. */
export function withUtcZones(field: Field): Field {
  const { type } = field;
  if (type.kind === "timestamp" && type.zone) return { ...field, type: { ...type, zone: "UTC" } };
  if ("item" in type) return { ...field, type: { ...type, item: withUtcZones(type.item) } };
  return type.kind === "struct" ? { ...field, type: { ...type, fields: type.fields.map(withUtcZones) } } : field;
}
