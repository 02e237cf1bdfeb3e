/**
 * Spark's footer keys say whether a file's dates before 1582 and timestamps before 1900 count in the Julian calendar.
 * Values are never changed, since LakeSoul's native readers ignore those keys, and a file has one calendar for all
 * that is not INT96. So the output takes the keys of the inputs that hold such old values, and those must agree.
 */
import { PermanentError } from "../../../util/errors.js";
import { type ColumnType, NANOSECONDS } from "../schema/types.js";
import type { Footer } from "./format/types.js";
import type { LeafLayout } from "./layout.js";
import type { LeafSource, OutputLeaf } from "./leaves.js";

const VERSION = "org.apache.spark.version";
const LEGACY = "org.apache.spark.legacyDateTime";
const LEGACY_INT96 = "org.apache.spark.legacyINT96";
const ZONE = "org.apache.spark.timeZone";

/** From 1582-10-15 and from 1900-01-01 on, Spark reads dates and timestamps alike in both calendars. */
const FIRST_COMMON_DAY = { date: -141_427n, timestamp: -25_567n };

/** How one leaf of one input counts. */
interface Dating {
  source: LeafSource;
  layout: LeafLayout;
  metadata: Footer["metadata"];
  isLegacy: boolean;
  /** The zone matters only to timestamps in the old calendar. */
  needsZone: boolean;
}

/** Spark compares versions as text. A file without one is LakeSoul's own, and Gregorian. */
export function isLegacy(metadata: Footer["metadata"], isInt96 = false): boolean {
  const version = metadata.get(VERSION);
  if (version === undefined) return false;
  return isInt96 ? version < "3.1.0" || metadata.has(LEGACY_INT96) : version < "3.0.0" || metadata.has(LEGACY);
}

export function isOld(type: ColumnType, value: bigint): boolean {
  if (type.kind !== "date" && type.kind !== "timestamp") return false;
  return value * NANOSECONDS[type.unit] < FIRST_COMMON_DAY[type.kind] * NANOSECONDS.day;
}

export class Calendars {
  /** Whether it looks at the values as they are read. */
  readonly isWatching: boolean;
  private readonly datings: Dating[];
  /** Those in which an old value was seen. Nothing is looked at while all agree. */
  private readonly old: Dating[] = [];

  constructor(
    private readonly footers: Footer[],
    leaves: OutputLeaf[],
  ) {
    const dated = leaves.filter(({ layout }) => layout.type.kind in FIRST_COMMON_DAY);
    this.datings = footers.flatMap(({ metadata }, input) =>
      dated.flatMap(({ layout, sources }) => {
        const source = sources[input];
        if (!source?.type) return [];
        const legacy = isLegacy(metadata, source.type.kind === "int96");
        return { source, layout, metadata, isLegacy: legacy, needsZone: legacy && layout.type.kind === "timestamp" };
      }),
    );
    const model = modelOf(this.datings);
    this.isWatching = this.datings.some((dating) => differ(dating, model!));
    if (this.isWatching) this.datings.forEach((dating) => this.watch(dating));
  }

  /** For the output's footer, once every value has been read. */
  keys(): [string, string][] {
    const model =
      modelOf(this.old) ?? modelOf(this.datings.filter(({ isLegacy }) => !isLegacy)) ?? modelOf(this.datings);
    const keys = new Map(model?.metadata ?? this.footers.findLast(({ metadata }) => metadata.has(VERSION))?.metadata);
    // What was INT96 is now governed by the other key.
    if (model?.isLegacy && !isLegacy(keys)) keys.set(LEGACY, "");
    if (model?.isLegacy === false) keys.delete(LEGACY);
    return [...keys].filter(([key]) => [VERSION, LEGACY, LEGACY_INT96, ZONE].includes(key));
  }

  private watch(dating: Dating): void {
    const { source, layout } = dating;
    const { convert } = source;
    source.convert = (space, slots, count, allocate) => {
      if (convert && !convert(space, slots, count, allocate)) return false;
      space.kernel.integerBounds(slots, count, layout.slot, true, space.results);
      const least = space.heap.view(space.results, 8);
      const value = layout.slot === 4 ? BigInt(least.readInt32LE()) : least.readBigInt64LE();
      if (isOld(layout.type, value) && !this.old.includes(dating)) this.addOld(dating);
      return true;
    };
  }

  private addOld(dating: Dating): void {
    const other = this.old.find((other) => differ(dating, other));
    if (other) {
      const [first, second] = [other, dating].map(({ source }) => `"${source.column}" of ${source.file}`);
      throw new PermanentError(
        `${first} and ${second} hold dates before 1582 or times before 1900, and their footers give them different ` +
          `calendars or time zones, which one file cannot. Overwrite the partition from Spark, with one value for ` +
          `spark.sql.parquet.datetimeRebaseModeInWrite and int96RebaseModeInWrite.`,
      );
    }
    this.old.push(dating);
  }
}

/** The newest of those that say the most. */
function modelOf(datings: Dating[]): Dating | undefined {
  const marked = datings.filter(({ metadata }) => metadata.has(VERSION));
  return marked.findLast(({ needsZone }) => needsZone) ?? marked.at(-1) ?? datings.at(-1);
}

function differ(a: Dating, b: Dating): boolean {
  return a.isLegacy !== b.isLegacy || (a.needsZone && b.needsZone && a.metadata.get(ZONE) !== b.metadata.get(ZONE));
}
