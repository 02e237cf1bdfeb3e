/**
 * The rule for what the tuned path merges: Parquet to Parquet, where every column is flat, is in a usual codec, and
 * needs no cast but those of `conversionOf`. Everything else takes the general path.
 */
import type { PassInput, PassJob } from "../job.js";
import { type ColumnChunk, type Footer, Physical, Repetition, type SchemaNode } from "../parquet/format.js";
import { type ColumnType, describeType } from "../schema/types.js";
import { CODECS } from "./codec.js";
import type { PageKernel } from "./kernel.js";
import { isSpan, keyTypeOf, type Layout, layoutOf } from "./layout.js";

/** Something in the pages, which no footer shows, is beyond this path. The general path starts afresh. */
export class Uncovered extends Error {}

/** Changes slots in place from a file's type to the output's. False if a value would not stay the same. */
export type Conversion = (kernel: PageKernel, slots: number, count: number) => number | boolean;

/** One column of one input. */
export interface Source {
  node: SchemaNode;
  /** Undefined when its slots are the output's already. */
  convert: Conversion | undefined;
  chunks: (ColumnChunk & { rows: number })[];
}

export interface OutputColumn {
  layout: Layout;
  /** By input; undefined where a file lacks the column. */
  sources: (Source | undefined)[];
}

const NANOS_PER = { s: 1e9, ms: 1e6, us: 1e3, ns: 1 };

export function coversTypes({ inputs, columns, keyColumns, changeColumn, outputFormat }: PassJob): boolean {
  const layouts = columns.map(layoutOf);
  return (
    [outputFormat, ...inputs.map((input) => input.format)].every((format) => format === "parquet") &&
    columns.length > 0 &&
    layouts.every(Boolean) &&
    keyColumns.every((column) => keyTypeOf(layouts[column]!)) &&
    (changeColumn === undefined || columns[changeColumn]!.type.kind === "string")
  );
}

/** Undefined unless every input is covered too. */
export function coveredColumns(job: PassJob, footers: Footer[]): OutputColumn[] | undefined {
  const leafNumbers = footers.map(({ leaves }) => new Map(leaves.map((leaf, index) => [leaf, index])));
  let isCovered = true;
  const columns = job.columns.map((field, column) => {
    const layout = { ...layoutOf(field)!, isSorted: job.keyColumns[0] === column };
    const sourceIn = ({ fields, fieldOf }: PassInput, input: number): Source | undefined => {
      if (fieldOf[column]! < 0) return undefined;
      const footer = footers[input]!;
      const node = footer.fields[fieldOf[column]!]!;
      const leaf = leafNumbers[input]!.get(node);
      if (leaf === undefined || node.repetition === Repetition.REPEATED) return void (isCovered = false);
      const groups = footer.rowGroups.filter(({ rows }) => rows > 0);
      const chunks = groups.map(({ rows, columns }) => ({ ...columns[leaf]!, rows }));
      const convert = conversionOf(fields[fieldOf[column]!]!.type, node, field.type, layout);
      if (!convert || !chunks.every(({ codec }) => CODECS.includes(codec))) return void (isCovered = false);
      return { node, chunks, convert: convert === "none" ? undefined : convert };
    };
    return { layout, sources: job.inputs.map(sourceIn) };
  });
  return isCovered ? columns : undefined;
}

/** Wider integers and decimals, decimals stored in another way, and INT96. */
function conversionOf(
  from: ColumnType,
  node: SchemaNode,
  to: ColumnType,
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
