/**
 * One query over a piece of the output gives all that the check needs of it. It groups the rows into *segments*, which
 * end wherever a page of any column does, so that each page's true bounds follow from those of its segments.
 */
import { DuckDBBlobValue, DuckDBDecimalValue, type DuckDBValue } from "@duckdb/node-api";
import type { ColumnType } from "../../merge/schema/types.js";
import type { Summary } from "../parquet/statistics.js";
import type { Key } from "../rows/cursor.js";
import type { HashPlan } from "../types.js";
import { floatIn, isBytes, type Ordinal } from "../values.js";
import type { BareField } from "./bare-schema.js";
import { xorOf } from "./inputs.js";
import { RowHashes } from "./row-hashes.js";
import type { Scan } from "./scanner.js";

export interface Segment {
  /** Within the piece. */
  from: number;
  rows: number;
  hash: bigint;
  /** No row but the piece's first comes before the one above it, or has its key where keys must differ. */
  isSorted: boolean;
  /** That of its row, if it has only one. */
  key: Key;
  /** For each leaf, if statistics were asked for. */
  summaries: Summary[];
}

interface Leaf {
  type: ColumnType;
  isInList: boolean;
  /** The aggregates that give its least value, its greatest, and outside lists their count. */
  sql: string[];
}

/** In bytes, of those that the merge writes. */
const LONGEST_BOUND = 4096;
/** Pages of fewer rows hold large values, and two of those for each segment would fill the memory. */
const FEW_ROWS_A_PAGE = 256;

/** Its order is that of the type. A negative float's bits count the other way. */
function inOrder(value: string, type: ColumnType): string {
  if (type.kind !== "float" || type.bits === 16) return value;
  const sign = BigInt(type.bits - 1);
  return `xor(${value}, (${value} >> ${sign}) & ${(1n << sign) - 1n})`;
}

function ordinalOf(value: DuckDBValue): Ordinal | null {
  if (value instanceof DuckDBBlobValue) return Buffer.from(value.bytes).toString("latin1");
  if (value instanceof DuckDBDecimalValue) return value.value;
  return value === null ? null : BigInt(value as number | bigint | boolean);
}

function floatOf(ordered: bigint, bits: number): number {
  const bytes = Buffer.alloc(8);
  bytes.writeBigInt64LE(ordered < 0n ? ordered ^ ((1n << BigInt(bits - 1)) - 1n) : ordered);
  return floatIn(bytes, 0, bits / 8);
}

/** SQL for the least or the greatest of a row's values, at the end of this path of lists and structs. */
function endOf(end: string, value: string, path: ColumnType[], cuts: boolean): string {
  const [type, ...rest] = path as [ColumnType, ...ColumnType[]];
  if (rest.length === 0) return cuts && isBytes(type) ? `${value}[1:${LONGEST_BOUND + 1}]` : inOrder(value, type);
  if (type.kind === "struct") return endOf(end, `${value}.f`, rest, cuts);
  const item = `item${rest.length}`;
  const inner = endOf(end, item, rest, cuts);
  return `list_${end}(${inner === item ? value : `list_transform(${value}, lambda ${item}: ${inner})`})`;
}

/** With `cuts`, long bytes count only as far as a bound can reach. */
export function leavesOf({ type, column, children }: BareField, cuts = false, above: ColumnType[] = []): Leaf[] {
  const path = [...above, type];
  if (children.length > 0) return children.flatMap((child) => leavesOf(child, cuts, path));
  const isInList = above.some(({ kind }) => kind !== "struct");
  const ends = ["min", "max"].map((end) => `${end}(${endOf(end, column, path, cuts)})`);
  return [{ type, isInList, sql: [...ends, isInList ? "NULL" : `count(${column}${".f".repeat(above.length)})`] }];
}

function summaryOf({ type }: Leaf, [least, most, count]: DuckDBValue[]): Summary {
  const min = ordinalOf(least!) ?? undefined;
  const max = ordinalOf(most!) ?? undefined;
  const values = Number(count);
  if (type.kind !== "float" || min === undefined) return { min, max, values, hasNaN: false };
  // The bytes of a float16 say nothing of its order. The output must then claim none, as beside a NaN.
  if (type.bits === 16) return { values, hasNaN: true };
  const ends = [min, max].map((end) => floatOf(end as bigint, type.bits));
  return ends.some(Number.isNaN) ? { values, hasNaN: true } : { min: ends[0], max: ends[1], values, hasNaN: false };
}

/** The number of the last start that the row has reached. */
function segmentAmong(starts: number[], first = 0, end = starts.length): string {
  if (end - first === 1) return String(first);
  const middle = (first + end) >> 1;
  const halves = `THEN ${segmentAmong(starts, first, middle)} ELSE ${segmentAmong(starts, middle, end)}`;
  return `CASE WHEN file_row_number < ${starts[middle]} ${halves} END`;
}

/** Whether the row's key follows the one above it. NULL comes first. */
function follows(keys: number, mayRepeat: boolean, at = 0): string {
  if (at === keys) return String(mayRepeat);
  const isAfter = `coalesce(above${at} < key${at}, above${at} IS NULL AND key${at} IS NOT NULL)`;
  return `(${isAfter} OR (above${at} IS NOT DISTINCT FROM key${at} AND ${follows(keys, mayRepeat, at + 1)}))`;
}

/** `pageStarts` are rows of the piece. Without them, no statistics are worked out. */
export async function segmentsOf(
  { piece, fields, table, rows }: Scan,
  plan: HashPlan,
  mayRepeat: boolean,
  pageStarts?: number[],
): Promise<Segment[]> {
  // The first and the last row are segments of their own, to be held against the neighbouring pieces.
  const starts = [...new Set([0, 1, piece.rows - 1, ...(pageStarts ?? [])])]
    .filter((row) => row < piece.rows)
    .sort((a, b) => a - b);
  const keys = plan.keyColumns.map((name) => {
    const { column, type } = fields.find((field) => field.name === name)!;
    return inOrder(column, type);
  });
  const hasLargeValues = piece.rows < FEW_ROWS_A_PAGE * starts.length;
  const leaves = pageStarts ? fields.flatMap((field) => leavesOf(field, hasLargeValues)) : [];
  const hashes = new RowHashes(plan, fields);
  const perRow = [
    `${hashes.identity(piece.firstRow)} AS identity`,
    `(${segmentAmong(starts)})::INTEGER AS segment`,
    ...keys.map((key, at) => `${key} AS key${at}, lag(${key}) OVER () AS above${at}`),
  ];
  const aggregates = [
    "count(*)",
    xorOf(hashes),
    `bool_and(${follows(keys.length, mayRepeat || keys.length === 0)})`,
    ...keys.map((_, at) => `min(key${at})`),
    ...leaves.flatMap(({ sql }) => sql),
  ];
  const found = await rows(
    `SELECT segment, ${aggregates.join(", ")} FROM (SELECT *, ${perRow.join(", ")} FROM ${table}) GROUP BY segment`,
  );
  return found
    .map(([segment, count, hash, isSorted, ...rest]) => ({
      from: starts[segment as number]!,
      rows: Number(count),
      hash: hash as bigint,
      isSorted: segment === 0 || (isSorted as boolean),
      key: rest.slice(0, keys.length).map(ordinalOf),
      summaries: leaves.map((leaf, at) => summaryOf(leaf, rest.slice(keys.length + 3 * at, keys.length + 3 * at + 3))),
    }))
    .sort((a, b) => a.from - b.from);
}
