/** Which columns and values may be written as Vortex, and how. */
import { PermanentError } from "../../../util/errors.js";
import { isLegacy, isOld } from "../parquet/calendar.js";
import type { Footer } from "../parquet/format/types.js";
import {
  childrenOf,
  type ColumnType,
  describeType,
  type Field,
  isNested,
  leafTypesOf,
  NANOSECONDS,
  type TimeUnit,
  withChildren,
} from "../schema/types.js";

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

/** Looks at the bounds in the Parquet file that a merge wrote for the converter. */
export function checkTimes(columns: Field[], { rowGroups, metadata }: Footer): void {
  const leaves = columns.flatMap(({ name, type }) => leafTypesOf(type).map((leaf) => ({ name, type: leaf })));
  for (const [leaf, { name, type }] of leaves.entries()) {
    if (type.kind !== "timestamp" && type.kind !== "time" && type.kind !== "date") continue;
    const bounds = rowGroups.flatMap(({ columns }) => [columns[leaf]!.statistics?.min, columns[leaf]!.statistics?.max]);
    for (const bytes of bounds.filter((bytes) => bytes !== undefined).map((bytes) => Buffer.from(bytes))) {
      const value = bytes.length === 4 ? BigInt(bytes.readInt32LE()) : bytes.readBigInt64LE();
      if (type.kind !== "date" && !isInRange(type, value)) {
        throw unfit(name, "holds a time outside Vortex's range (which ends at 9999-12-30 22:00 UTC)");
      }
      if (isLegacy(metadata) && isOld(type, value)) {
        throw unfit(name, "holds dates in Spark's old calendar, which only a Parquet footer can name");
      }
    }
  }
}

/** LakeSoul's own writer refuses other times. Our newer Vortex would write them, and LakeSoul could then not read the file. */
function isInRange({ kind, unit }: { kind: string; unit: TimeUnit }, value: bigint): boolean {
  const perSecond = NANOSECONDS.s / NANOSECONDS[unit];
  if (kind === "time") return value >= 0n && value < SECONDS_A_DAY * perSecond;
  return value >= (unit === "ns" ? 1n - 2n ** 63n : FIRST_SECOND * perSecond) && value <= LAST_SECOND * perSecond;
}

function unfit(column: string, problem: string): PermanentError {
  return new PermanentError(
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

/** Vortex keeps no metadata. And LakeSoul's own writer labels every zoned timestamp UTC, which changes no instant. */
export function forVortex({ name, nullable, type }: Field): Field {
  if (type.kind === "timestamp" && type.zone) return { name, nullable, type: { ...type, zone: "UTC" } };
  return { name, nullable, type: isNested(type) ? withChildren(type, childrenOf(type).map(forVortex)) : type };
}
