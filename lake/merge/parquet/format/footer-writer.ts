/** Writes what follows a Parquet file's pages: the page index and the footer. */
import { isDeepStrictEqual } from "node:util";
import { MAGIC } from "./footer.js";
import {
  type ByteRange,
  Codec,
  CREATED_BY,
  type LogicalType,
  PLAIN_LOGICAL_TYPES,
  type SchemaNode,
  TIME_UNITS,
} from "./types.js";
import { CONVERTED_DECIMAL, CONVERTED_TYPES } from "./schema.js";
import { Wire } from "./thrift-reader.js";
import { binary, bool, byte, encode, i32, i64, list, struct, type Thrift } from "./thrift-writer.js";

/** PLAIN values, less a string's length. One that is not exact was shortened, and still bounds every value. */
export interface Bounds {
  min: Uint8Array;
  max: Uint8Array;
  minIsExact: boolean;
  maxIsExact: boolean;
}

export interface WrittenPage {
  start: number;
  /** With its header. */
  size: number;
  rows: number;
  nulls: number;
  /** Undefined when it holds only NULLs. */
  bounds: Bounds | undefined;
}

/** A zstd column chunk. */
export interface WrittenChunk {
  start: number;
  end: number;
  uncompressedSize: number;
  values: number;
  encodings: number[];
  pages: WrittenPage[];
  /** False when some page has values without bounds, such as NaN. No bounds are written then. */
  isBounded: boolean;
  bounds: Bounds | undefined;
  bloomFilter?: ByteRange;
}

/** A chunk's metadata, kept as bytes until the file ends. */
interface Sealed {
  start: number;
  metadata: Uint8Array;
  columnIndex: Uint8Array | undefined;
  offsetIndex: Uint8Array;
}

const UNORDERED = 0;
const NOTHING = new Uint8Array();

export class FooterWriter {
  private readonly leaves: { node: SchemaNode; path: string[] }[];
  private readonly groups: { rows: number; size: number; uncompressedSize: number; chunks: Sealed[] }[] = [];

  constructor(private readonly fields: SchemaNode[]) {
    const leavesOf = (node: SchemaNode, outer: string[]): typeof this.leaves => {
      const path = [...outer, node.name];
      return node.physical === undefined ? node.children.flatMap((child) => leavesOf(child, path)) : [{ node, path }];
    };
    this.leaves = fields.flatMap((node) => leavesOf(node, []));
  }

  addRowGroup(rows: number, chunks: WrittenChunk[]): void {
    this.groups.push({
      rows,
      size: chunks.reduce((sum, chunk) => sum + chunk.end - chunk.start, 0),
      uncompressedSize: chunks.reduce((sum, chunk) => sum + chunk.uncompressedSize, 0),
      chunks: chunks.map((chunk, leaf) => ({
        start: chunk.start,
        metadata: encode(chunkMetadata(chunk, this.leaves[leaf]!.node, this.leaves[leaf]!.path)),
        columnIndex: chunk.isBounded ? encode(columnIndex(chunk.pages)) : undefined,
        offsetIndex: encode(offsetIndex(chunk.pages)),
      })),
    });
  }

  /** The rest of a file that has `position` bytes so far. */
  finish(position: number, properties: Map<string, string>): Uint8Array[] {
    const chunks = this.groups.flatMap((group) => group.chunks);
    const indexes = [
      ...chunks.flatMap((chunk) => chunk.columnIndex ?? []),
      ...chunks.map((chunk) => chunk.offsetIndex),
    ];
    const startOf = new Map<Uint8Array, number>();
    for (const index of indexes) {
      startOf.set(index, position);
      position += index.length;
    }
    const columnChunk = ({ metadata, columnIndex, offsetIndex }: Sealed): Thrift =>
      struct({
        2: i64(0),
        3: { type: Wire.struct, write: (out) => metadata.forEach((byte) => out.push(byte)) },
        4: i64(startOf.get(offsetIndex)!),
        5: i32(offsetIndex.length),
        6: columnIndex && i64(startOf.get(columnIndex)!),
        7: columnIndex && i32(columnIndex.length),
      });
    const rowGroups = this.groups.map(({ rows, size, uncompressedSize, chunks }): Thrift => ({
      type: Wire.struct,
      write: (out) =>
        struct({
          1: structs(chunks.map(columnChunk)),
          2: i64(uncompressedSize),
          3: i64(rows),
          5: i64(chunks[0]!.start),
          6: i64(size),
        }).write(out),
    }));
    const root = struct({ 4: binary("schema"), 5: i32(this.fields.length) });
    const footer = encode(
      struct({
        1: i32(2),
        2: structs([root, ...this.fields.flatMap(schemaElements)]),
        3: i64(this.groups.reduce((sum, group) => sum + group.rows, 0)),
        4: structs(rowGroups),
        5: structs([...properties].map(([key, value]) => struct({ 1: binary(key), 2: binary(value) }))),
        6: binary(CREATED_BY),
        7: structs(this.leaves.map(() => struct({ 1: struct({}) }))), // bounds follow each type's own order
      }),
    );
    const ending = Buffer.from(`????${MAGIC}`);
    ending.writeUInt32LE(footer.length);
    return [...indexes, footer, ending];
  }
}

function structs(elements: Thrift[]): Thrift {
  return list(Wire.struct, elements);
}

function chunkMetadata(chunk: WrittenChunk, node: SchemaNode, path: string[]): Thrift {
  const { pages, start, bloomFilter } = chunk;
  const bounds = chunk.isBounded ? chunk.bounds : undefined;
  return struct({
    1: i32(node.physical!),
    2: list(Wire.i32, chunk.encodings.map(i32)),
    3: list(Wire.binary, path.map(binary)),
    4: i32(Codec.ZSTD),
    5: i64(chunk.values),
    6: i64(chunk.uncompressedSize),
    7: i64(chunk.end - start),
    9: i64(pages[0]!.start),
    11: start < pages[0]!.start ? i64(start) : undefined,
    12: struct({
      3: i64(pages.reduce((sum, page) => sum + page.nulls, 0)),
      5: bounds && binary(bounds.max),
      6: bounds && binary(bounds.min),
      7: bounds && bool(bounds.maxIsExact),
      8: bounds && bool(bounds.minIsExact),
    }),
    14: bloomFilter && i64(bloomFilter.start),
    15: bloomFilter && i32(bloomFilter.length),
  });
}

function columnIndex(pages: WrittenPage[]): Thrift {
  const each = (type: number, value: (page: WrittenPage) => Thrift): Thrift => list(type, pages.map(value));
  return struct({
    1: each(Wire.true, (page) => bool(!page.bounds)),
    2: each(Wire.binary, (page) => binary(page.bounds?.min ?? NOTHING)),
    3: each(Wire.binary, (page) => binary(page.bounds?.max ?? NOTHING)),
    4: i32(UNORDERED),
    5: each(Wire.i64, (page) => i64(page.nulls)),
  });
}

function offsetIndex(pages: WrittenPage[]): Thrift {
  const locations: Thrift[] = [];
  let firstRow = 0;
  for (const { start, size, rows } of pages) {
    locations.push(struct({ 1: i64(start), 2: i32(size), 3: i64(firstRow) }));
    firstRow += rows;
  }
  return struct({ 1: structs(locations) });
}

function schemaElements(node: SchemaNode): Thrift[] {
  const { logical, physical, typeLength, children } = node;
  const decimal = logical?.kind === "decimal" ? logical : undefined;
  // The specification wants the older annotation on local times too, though it speaks of UTC.
  const older = logical && "utc" in logical ? { ...logical, utc: true } : logical;
  const converted = decimal ? CONVERTED_DECIMAL : CONVERTED_TYPES.findIndex((type) => isDeepStrictEqual(type, older));
  const element = struct({
    1: physical === undefined ? undefined : i32(physical),
    2: typeLength === undefined ? undefined : i32(typeLength),
    3: i32(node.repetition),
    4: binary(node.name),
    5: physical === undefined ? i32(children.length) : undefined,
    6: logical && converted >= 0 ? i32(converted) : undefined,
    7: decimal && i32(decimal.scale),
    8: decimal && i32(decimal.precision),
    9: node.fieldId === undefined ? undefined : i32(node.fieldId),
    10: logical && logicalType(logical),
  });
  return [element, ...children.flatMap(schemaElements)];
}

function logicalType(type: LogicalType): Thrift {
  switch (type.kind) {
    case "decimal":
      return struct({ 5: struct({ 1: i32(type.scale), 2: i32(type.precision) }) });
    case "time":
    case "timestamp": {
      const unit = struct({ [TIME_UNITS.indexOf(type.unit) + 1]: struct({}) });
      return struct({ [type.kind === "time" ? 7 : 8]: struct({ 1: bool(type.utc), 2: unit }) });
    }
    case "integer":
      return struct({ 10: struct({ 1: byte(type.bits), 2: bool(type.signed) }) });
    default: {
      const [id] = Object.entries(PLAIN_LOGICAL_TYPES).find(([, kind]) => kind === type.kind)!;
      return struct({ [id]: struct({}) });
    }
  }
}
