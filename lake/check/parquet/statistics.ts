/** Holds what a chunk's statistics and its column index claim against its values. Readers skip rows on their word. */
import type { ColumnType } from "../../merge/schema/types.js";
import type { Flaw } from "../checker.js";
import { floatIn, integerIn, isBytes, isSigned, type Ordinal, ordinalAt } from "../values.js";
import type { Vector } from "../vector.js";
import { type Chunk, type Claim, Physical } from "./footer.js";
import type { Page } from "./pages.js";
import { decodeStruct } from "./thrift.js";

/** The values of one Parquet column within some rows. */
export interface Leaf {
  vector: Vector;
  /** The lists and maps that hold it, outermost first. */
  lists: Vector[];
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

export function leavesOf(vector: Vector, lists: Vector[] = []): Leaf[] {
  if (vector.children.length === 0) return [{ vector, lists }];
  const inner = vector.type.kind === "struct" ? lists : [...lists, vector];
  return vector.children.flatMap((child) => leavesOf(child, inner));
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
    const flaws = from === 0 ? this.orderFlaws(leaf.vector.type) : [];
    for (const stretch of this.stretches) {
      let start = Math.max(from, stretch.firstRow) - from;
      let end = Math.min(to, stretch.endRow) - from;
      if (start >= end) continue;
      stretch.rowsSeen += end - start;
      for (const { starts, ends } of leaf.lists) {
        if (start === end) break;
        end = ends[end - 1]!;
        start = starts[start]!;
      }
      flaws.push(...this.valueFlaws(stretch, leaf.vector, start, end));
      // LakeSoul's own writer gets this wrong within lists, where no reader filters by it.
      if (leaf.lists.length === 0 && stretch.isAllNull && stretch.valuesSeen > 0) {
        flaws.push(this.hidesRows("a page with values is listed as all NULL"));
      }
      // Writers differ in whether an empty list counts as a NULL.
      const isCounted = leaf.lists.length === 0 && stretch.rowsSeen === stretch.endRow - stretch.firstRow;
      const { nulls = -1 } = stretch;
      if (isCounted && nulls >= 0 && nulls !== stretch.rowsSeen - stretch.valuesSeen) {
        flaws.push(this.hidesRows("a count of NULLs is wrong"));
      }
    }
    return flaws;
  }

  private valueFlaws(stretch: Stretch, vector: Vector, start: number, end: number): Flaw[] {
    const min = boundOf(stretch.min, vector.type, this.chunk.physical);
    const max = boundOf(stretch.max, vector.type, this.chunk.physical);
    const longest = 1 + Math.max(stretch.min?.length ?? 0, stretch.max?.length ?? 0);
    let hasNaN = false;
    for (let at = start; at < end; at++) {
      if (!vector.valid[at]) continue;
      stretch.valuesSeen++;
      if (min === undefined && max === undefined) continue;
      const value = ordinalAt(vector, at, longest);
      if ((min !== undefined && value < min) || (max !== undefined && value > max)) {
        return [this.hidesRows("a value lies outside its bounds")];
      }
      hasNaN ||= Number.isNaN(value);
    }
    if (!hasNaN || Number.isNaN(min) || Number.isNaN(max)) return [];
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
