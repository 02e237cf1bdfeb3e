/** Holds what a chunk's statistics and its column index claim against its values. Readers skip rows on their word. */
import { sum } from "../../../util/units.js";
import type { ColumnType } from "../../merge/schema/types.js";
import type { Flaw } from "../checker.js";
import { floatIn, integerIn, isBytes, isSigned, type Ordinal, ordinalAt } from "../values.js";
import type { Vector } from "../vector.js";
import { type Chunk, type Claim, Physical } from "./footer.js";
import type { Page } from "./pages.js";
import { decodeStruct } from "./thrift.js";

/** What some rows hold in one Parquet column. */
export interface Summary {
  min?: Ordinal;
  max?: Ordinal;
  /** Those that are not NULL. */
  values: number;
  hasNaN: boolean;
}

/** One Parquet column within some rows. */
export interface Leaf {
  type: ColumnType;
  isInList: boolean;
  /** What its pages must hold for these rows: one for each, and one more for each item of a list but the first. */
  entries?: number;
  /** Of these among its rows. Of bytes, only the first `longest` need count. */
  summarize(from: number, to: number, longest: number): Summary;
}

/** A claim about some rows of the row group, and what has been seen of them. */
interface Stretch extends Claim {
  firstRow: number;
  endRow: number;
  isAllNull?: boolean;
  rowsSeen: number;
  valuesSeen: number;
}

const Order = { ascending: 1, descending: 2 };
const MILLISECONDS_A_DAY = 86_400_000n;

function summaryOf(vector: Vector, start: number, end: number, longest: number): Summary {
  const summary: Summary = { values: 0, hasNaN: false };
  for (let at = start; at < end; at++) {
    if (!vector.valid[at]) continue;
    summary.values++;
    const value = ordinalAt(vector, at, longest);
    if (Number.isNaN(value)) summary.hasNaN = true;
    else {
      if (summary.min === undefined || value < summary.min) summary.min = value;
      if (summary.max === undefined || value > summary.max) summary.max = value;
    }
  }
  return summary;
}

/** `lists` are the lists and maps that hold the vector, outermost first. */
export function leavesOf(vector: Vector, lists: Vector[] = []): Leaf[] {
  const inner = vector.type.kind === "struct" ? lists : [...lists, vector];
  if (vector.children.length > 0) return vector.children.flatMap((child) => leavesOf(child, inner));
  const summarize = (from: number, to: number, longest: number): Summary => {
    let start = from;
    let end = to;
    for (const { starts, ends } of lists) {
      if (start === end) break;
      end = ends[end - 1]!;
      start = starts[start]!;
    }
    return summaryOf(vector, start, end, longest);
  };
  const laterItems = ({ valid, starts, ends }: Vector): number =>
    valid.reduce((count, isValid, row) => count + (isValid && Math.max(0, ends[row]! - starts[row]! - 1)), 0);
  const entries = (lists[0] ?? vector).length + sum(lists, laterItems);
  return [{ type: vector.type, isInList: lists.length > 0, entries, summarize }];
}

/** Undefined when there is none that a reader would use. */
function boundOf(bytes: Buffer | undefined, type: ColumnType, physical: number): Ordinal | undefined {
  if (!bytes || type.kind === "int96" || type.kind === "null" || type.kind === "unsupported") return undefined;
  if (isBytes(type)) return bytes.toString("latin1");
  if (type.kind === "float") return floatIn(bytes, 0, bytes.length);
  const isBigEndian = physical === Physical.bytes || physical === Physical.fixedBytes;
  const count = integerIn(isBigEndian ? Buffer.from(bytes).reverse() : bytes, 0, bytes.length, isSigned(type));
  const isInDays = type.kind === "date" && type.unit === "ms" && physical === Physical.int32;
  return isInDays ? BigInt(count) * MILLISECONDS_A_DAY : count;
}

export class ChunkStatistics {
  private readonly stretches: Stretch[];
  private readonly pageOrder?: number;

  constructor(
    private readonly chunk: Chunk,
    rows: number,
    pages: Page[] | undefined,
    columnIndex: Buffer | undefined,
  ) {
    const { min, max, nulls } = chunk;
    this.stretches = [{ min, max, nulls, firstRow: 0, endRow: rows, rowsSeen: 0, valuesSeen: 0 }];
    if (!pages || !columnIndex) return;
    const index = decodeStruct(columnIndex).struct;
    if ([1, 2, 3].some((id) => index.list(id).length !== pages.length)) {
      throw new RangeError("the column index and the offset index differ in length");
    }
    this.pageOrder = index.number(4);
    pages.forEach(({ firstRow, endRow }, page) => {
      const isAllNull = index.list<boolean>(1)[page];
      this.stretches.push({
        min: isAllNull ? undefined : index.list<Buffer>(2)[page],
        max: isAllNull ? undefined : index.list<Buffer>(3)[page],
        nulls: index.list<number>(5)[page],
        isAllNull,
        firstRow,
        endRow,
        rowsSeen: 0,
        valuesSeen: 0,
      });
    });
  }

  /** `leaf` holds the rows `from` up to `to` of the row group. No row may be shown twice. */
  flawsIn(leaf: Leaf, from: number, to: number): Flaw[] {
    const flaws = from === 0 ? this.orderFlaws(leaf.type) : [];
    for (const stretch of this.stretches) {
      const start = Math.max(from, stretch.firstRow) - from;
      const end = Math.min(to, stretch.endRow) - from;
      if (start >= end) continue;
      const summary = leaf.summarize(start, end, 1 + Math.max(stretch.min?.length ?? 0, stretch.max?.length ?? 0));
      stretch.rowsSeen += end - start;
      stretch.valuesSeen += summary.values;
      flaws.push(...this.boundFlaws(stretch, leaf.type, summary));
      // Within lists no reader filters by the rest. There, LakeSoul's own writer gets the first wrong, and writers
      // differ in whether an empty list counts as a NULL.
      if (leaf.isInList) continue;
      if (stretch.isAllNull && stretch.valuesSeen > 0) {
        flaws.push(this.hidesRows("a page with values is listed as all NULL"));
      }
      const { nulls = -1, rowsSeen, valuesSeen } = stretch;
      if (rowsSeen === stretch.endRow - stretch.firstRow && nulls >= 0 && nulls !== rowsSeen - valuesSeen) {
        flaws.push(this.hidesRows("a count of NULLs is wrong"));
      }
    }
    return flaws;
  }

  private boundFlaws(claim: Claim, type: ColumnType, found: Summary): Flaw[] {
    const min = boundOf(claim.min, type, this.chunk.physical);
    const max = boundOf(claim.max, type, this.chunk.physical);
    if (min === undefined && max === undefined) return [];
    // A comparison with a side that is undefined is false.
    if (found.min! < min! || found.max! > max!) return [this.hidesRows("a value lies outside its bounds")];
    if (!found.hasNaN || Number.isNaN(min) || Number.isNaN(max)) return [];
    return [{ ...this.hidesRows("bounds leave out a NaN"), kind: "nan", isFault: false }];
  }

  /** Some readers search the pages by halves when the index says that their bounds are in order. */
  private orderFlaws(type: ColumnType): Flaw[] {
    if (this.pageOrder !== Order.ascending && this.pageOrder !== Order.descending) return [];
    const pages = this.stretches.slice(1).filter(({ isAllNull }) => !isAllNull);
    if (this.pageOrder === Order.descending) pages.reverse();
    const falls = (side: "min" | "max"): boolean => {
      const bounds = pages.flatMap((page) => boundOf(page[side], type, this.chunk.physical) ?? []);
      return bounds.some((bound, index) => index > 0 && bound < bounds[index - 1]!);
    };
    return falls("min") || falls("max") ? [this.hidesRows("the pages are not in the order that is claimed")] : [];
  }

  private hidesRows(how: string): Flaw {
    const reason = `has statistics of "${this.chunk.column}" that hide rows from filters: ${how}`;
    return { kind: "statistics", isFault: true, reason };
  }
}
