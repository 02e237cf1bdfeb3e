/** What a footer says. The numbers of the fields are those of parquet.thrift. */
import type { ColumnType } from "../../merge/schema/types.js";
import type { Retyped } from "../vector.js";
import type { Ranges, Span } from "./ranges.js";
import { decodeStruct, encodeStruct, type Struct } from "./thrift.js";

export const Physical = { int32: 1, int64: 2, int96: 3, float: 4, double: 5, bytes: 6, fixedBytes: 7 };

/** What statistics claim of a chunk or a page. */
export interface Claim {
  min?: Buffer;
  max?: Buffer;
  nulls?: number;
}

export interface Chunk extends Span, Claim {
  column: string;
  physical: number;
  encodings: number[];
  values: number;
  firstDataPage: number;
  /** Before compression, and where the writer says so, before encoding. */
  uncompressedBytes: number;
  unencodedBytes: number;
  offsetIndex?: Span;
  columnIndex?: Span;
  /** Its ColumnMetaData. */
  metadata: Struct;
}

export interface RowGroup {
  /** In the file. */
  firstRow: number;
  rows: number;
  chunks: Chunk[];
}

export interface Footer {
  /** Where it starts in the file. */
  start: number;
  tree: Struct;
  rows: number;
  groups: RowGroup[];
  /** The true types of the leaves that the stand-in footer shows as bytes. */
  retyped: Retyped;
  /** Its levels of groups. */
  depth: number;
}

/** The annotations of strings, enums and JSON. */
const TEXT = { converted: [0, 4, 19], logical: [1, 4, 12] };
export const MAGIC = "PAR1";
const TRAILER_BYTES = 8;
/** It holds most footers, and all of a small file. */
const TAIL_BYTES = 256 * 2 ** 10;
const LONGEST_FOOTER = 64 * 2 ** 20;

export function required<T>(value: T | undefined): T {
  if (value === undefined) throw new RangeError("a required field is missing");
  return value;
}

function spanOf(start: number | undefined, length: number | undefined, limit: number): Span | undefined {
  if (start === undefined || length === undefined) return undefined;
  if (start < 0 || length < 0 || start + length > limit) throw new RangeError("it points outside the file");
  return { start, end: start + length };
}

function chunkOf(tree: Struct, limit: number): Chunk {
  const meta = required(tree.struct(3));
  const statistics = meta.struct(12);
  const firstDataPage = required(meta.number(9));
  return {
    // Some writers say 0 for a dictionary page that is not there.
    ...required(spanOf(meta.number(11) || firstDataPage, meta.number(7), limit)),
    column: meta.list<Buffer>(3).join("."),
    physical: required(meta.number(1)),
    encodings: meta.list<number>(2),
    values: required(meta.number(5)),
    firstDataPage,
    uncompressedBytes: required(meta.number(6)),
    unencodedBytes: meta.struct(16)?.number(1) ?? 0,
    min: statistics?.bytes(6),
    max: statistics?.bytes(5),
    nulls: statistics?.number(3),
    offsetIndex: spanOf(tree.number(4), tree.number(5), limit),
    columnIndex: spanOf(tree.number(6), tree.number(7), limit),
    metadata: meta,
  };
}

/** Throws a `RangeError` that says what is wrong with it. */
export async function readFooter(ranges: Ranges, size: number): Promise<Footer> {
  await ranges.fetch([{ start: Math.max(0, size - TAIL_BYTES), end: size }], "metadata");
  const end = size - TRAILER_BYTES;
  const trailer = end >= MAGIC.length ? ranges.bytesOf({ start: end, end: size }) : undefined;
  if (trailer?.toString("latin1", 4) !== MAGIC) throw new RangeError(`the file does not end in ${MAGIC}`);
  const start = end - trailer.readUInt32LE(0);
  if (start < MAGIC.length || end - start > LONGEST_FOOTER) throw new RangeError("its length is impossible");
  await ranges.fetch([{ start, end }], "metadata");
  const tree = decodeStruct(ranges.bytesOf({ start, end })).struct;

  let rows = 0;
  const groups = tree.list(4).map((group): RowGroup => {
    const firstRow = rows;
    rows += required(group.number(3));
    return { firstRow, rows: rows - firstRow, chunks: group.list(1).map((chunk) => chunkOf(chunk, start)) };
  });
  if (rows !== tree.number(3)) throw new RangeError(`its row groups have ${rows} rows, not ${tree.number(3)}`);
  const leaves = tree.list(2).filter((node) => node.number(1) !== undefined && !node.number(5));
  return { start, tree, rows, groups, retyped: leaves.map(hiddenType), depth: depthOf(tree.list(2)) };
}

function depthOf(nodes: Struct[]): number {
  const childrenLeft: number[] = [];
  let deepest = 0;
  for (const node of nodes) {
    while (childrenLeft.at(-1) === 0) childrenLeft.pop();
    deepest = Math.max(deepest, childrenLeft.length);
    childrenLeft.push(...childrenLeft.splice(-1).map((left) => left - 1), node.number(5) ?? 0);
  }
  return deepest;
}

/**
 * The library would turn an INT96 into nanoseconds, which wrap around before 1677 and after 2262, and would fail at
 * text that is not UTF-8, which Spark writes and reads. So it is told that both are plain bytes, as in their pages.
 */
function hiddenType(node: Struct): ColumnType | undefined {
  if (node.number(1) === Physical.int96) return { kind: "int96" };
  const isText =
    TEXT.converted.includes(node.number(6) ?? -1) || TEXT.logical.some((id) => node.struct(10)?.struct(id));
  return node.number(1) === Physical.bytes && isText ? { kind: "string" } : undefined;
}

/** The end of a file that has only these row groups, and bytes in place of the hidden types. */
export function standInFooter({ tree }: Footer, from: number, to: number, keepsArrowSchema: boolean): Buffer {
  const asBytes = (owner: Struct): Struct =>
    owner.number(1) === Physical.int96 ? owner.with(1, Physical.fixedBytes) : owner;
  const schema = tree.list(2).map((node) => {
    const hidden = hiddenType(node)?.kind;
    if (hidden === "int96") return asBytes(node).with(2, 12);
    return hidden ? node.with(6, undefined).with(10, undefined) : node;
  });
  const groups = tree
    .list(4)
    .slice(from, to)
    .map((group) => {
      const chunks = group.list(1).map((chunk) => chunk.with(3, asBytes(chunk.struct(3)!)));
      return group.with(1, chunks).with(7, undefined);
    });
  const rows = groups.reduce((sum, group) => sum + group.number(3)!, 0);
  const keys = keepsArrowSchema && tree.list(5).length ? tree.list(5) : undefined;
  return endingOf(tree.with(2, schema).with(3, rows).with(4, groups).with(5, keys));
}

/** A footer, and the bytes that follow it. */
export function endingOf(tree: Struct): Buffer {
  const bytes = encodeStruct(tree);
  const trailer = Buffer.from(`size${MAGIC}`);
  trailer.writeUInt32LE(bytes.length);
  return Buffer.concat([bytes, trailer]);
}
