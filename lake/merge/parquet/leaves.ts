/**
 * The rule for what the tuned path merges: Parquet to Parquet, in a usual codec, by a flat key, where each file's
 * columns have the output's structure and need no cast but those of `conversionOf`. All else takes the general path.
 */
import type { PassInput, PassJob } from "../job.js";
import { type ColumnChunk, Physical, type SchemaNode } from "./format/types.js";
import { childrenOf, type ColumnType, describeType, type Field, isNested } from "../schema/types.js";
import { CODECS } from "./codec.js";
import type { PageKernel } from "../heap/kernel.js";
import { isSpan, keyTypeOf, type Layout, type Levels, storeField } from "./layout.js";

/** Something in the pages, which no footer shows, is beyond this path. The general path starts afresh. */
export class Uncovered extends Error {}

/** Changes slots in place from a file's type to the output's. False if a value would not stay the same. */
export type Conversion = (kernel: PageKernel, slots: number, count: number) => number | boolean;

export type Chunk = ColumnChunk & { rows: number };

/** One leaf of one input. */
export interface Source extends Levels {
  node: SchemaNode;
  /** Undefined when its slots are the output's already. */
  convert: Conversion | undefined;
  /** Those that have rows. */
  chunks: Chunk[];
}

export interface OutputLeaf {
  /** The index of the job's column that it is, or lies in. */
  column: number;
  layout: Layout;
  /** By input; undefined where a file lacks the column. */
  sources: (Source | undefined)[];
}

export interface Coverage {
  schema: SchemaNode[];
  leaves: OutputLeaf[];
}

export type CoveredJob = Pick<PassJob, "columns" | "keyColumns" | "changeColumn" | "outputFormat" | "encodings"> & {
  inputs: Pick<PassInput, "footer" | "fields" | "fieldOf">[];
};

const NANOS_PER = { s: 1e9, ms: 1e6, us: 1e3, ns: 1 };

export function cover(job: CoveredJob): Coverage | undefined {
  const { inputs, columns, keyColumns, changeColumn, outputFormat } = job;
  const takesAnyEncoding = job.encodings === "all";
  const stored = columns.map((field) => storeField(field));
  const isCovered =
    outputFormat === "parquet" &&
    inputs.every(({ footer }) => footer) &&
    stored.every((field) => field !== undefined) &&
    keyColumns.every((column) => keyTypeOf(stored[column]!.leaves[0]!)) &&
    (changeColumn === undefined || columns[changeColumn]!.type.kind === "string");
  if (!isCovered) return undefined;

  const leafNumbers = inputs.map(({ footer }) => new Map(footer!.leaves.map((leaf, index) => [leaf, index])));
  const leaves: OutputLeaf[] = [];
  for (const [column, { leaves: layouts }] of stored.entries()) {
    const isSorted = keyColumns[0] === column;
    const own = layouts.map((layout): OutputLeaf => ({
      column,
      layout: { ...layout, isSorted, takesAnyEncoding },
      sources: [],
    }));
    for (const [input, { footer, fields, fieldOf }] of inputs.entries()) {
      const field = fields[fieldOf[column]!];
      const casts = field && leafCasts(field, columns[column]!);
      const nodes = field ? leafNodes(footer!.fields[fieldOf[column]!]!) : [];
      if (field && (casts?.length !== own.length || nodes.length !== own.length)) return undefined;
      const groups = footer!.rowGroups.filter(({ rows }) => rows > 0);
      for (const [index, { layout, sources }] of own.entries()) {
        const node = nodes[index];
        sources.push(undefined);
        if (!node) continue;
        const leaf = leafNumbers[input]!.get(node)!;
        const { isNested, maxRepetition } = layout;
        const chunks = groups.map(({ rows, columns }) => chunkOf(columns[leaf]!, rows, maxRepetition > 0));
        const convert = conversionOf(...casts![index]!, node, layout);
        if (!convert || !chunks.every(({ codec }) => CODECS.includes(codec))) return undefined;
        const maxDefinition = isNested ? layout.maxDefinition : Number(field!.nullable);
        sources[input] = {
          node,
          chunks,
          isNested,
          maxDefinition,
          maxRepetition,
          convert: convert === "none" ? undefined : convert,
        };
      }
    }
    leaves.push(...own);
  }
  return leaves.length > 0 ? { schema: stored.map(({ node }) => node), leaves } : undefined;
}

function chunkOf(chunk: ColumnChunk, rows: number, repeats: boolean): Chunk {
  const { codec, encodings, start, compressedSize, uncompressedSize } = chunk;
  // Some writers miscount values, which matters only where the rows do not give their number.
  return { codec, encodings, start, compressedSize, uncompressedSize, rows, values: repeats ? chunk.values : rows };
}

function leafNodes(node: SchemaNode): SchemaNode[] {
  return node.physical === undefined ? node.children.flatMap(leafNodes) : [node];
}

/** Each leaf's type in a file and in the output. Undefined unless their levels mean the same. */
function leafCasts(from: Field, to: Field, isTop = true): [ColumnType, ColumnType][] | undefined {
  const isFlat = !isNested(from.type) && !isNested(to.type);
  if (from.nullable !== to.nullable && !(isTop && isFlat)) return undefined;
  if (isFlat) return [[from.type, to.type]];
  const kindOf = ({ type }: Field): string => (type.kind === "fixedList" ? "list" : type.kind);
  if (kindOf(from) !== kindOf(to)) return undefined;
  const membersOf = ({ type }: Field): Field[] => childrenOf(type.kind === "map" ? type.item.type : type);
  const held = membersOf(from);
  const wanted = membersOf(to);
  const matches = (member: Field, at: number): boolean => to.type.kind !== "struct" || member.name === held[at]!.name;
  if (held.length !== wanted.length || !wanted.every(matches)) return undefined;
  const casts = wanted.map((member, at) => leafCasts(held[at]!, member, false));
  return casts.every((cast) => cast !== undefined) ? casts.flat() : undefined;
}

/** Wider integers and decimals, decimals stored in another way, and INT96. */
function conversionOf(
  from: ColumnType,
  to: ColumnType,
  node: SchemaNode,
  layout: Layout,
): Conversion | "none" | undefined {
  if (from.kind === "int96" && to.kind === "timestamp") {
    return (kernel, slots, count) => kernel.int96ToInt64(slots, count, NANOS_PER[to.unit]);
  }
  if (!holdsUnchanged(from, to)) return undefined;
  if (node.physical === layout.physical) return node.typeLength === layout.node.typeLength ? "none" : undefined;
  if (layout.isSpan || (from.kind !== "decimal" && !(from.kind === "int" && from.signed))) return undefined;
  return (kernel, slots, count) => {
    if (node.physical === Physical.INT32) kernel.widen(slots, count);
    if (isSpan(node.physical!) && !kernel.bigEndianToInt64(slots, count)) return false;
    return layout.slot === 8 || kernel.narrow(slots, count);
  };
}

/** Whether every value of one type is, as the same number or bytes, a value of the other. */
function holdsUnchanged(from: ColumnType, to: ColumnType): boolean {
  if (from.kind === "int" && to.kind === "int") return from.signed === to.signed && from.bits <= to.bits;
  if (from.kind === "decimal" && to.kind === "decimal")
    return from.scale === to.scale && from.precision <= to.precision;
  if (from.kind === "timestamp" && to.kind === "timestamp") return from.unit === to.unit && !from.zone === !to.zone;
  return describeType(from) === describeType(to);
}
