/** For each leaf of the output, where each input holds its values, and what must be done to them on the way. */
import { isDeepStrictEqual } from "node:util";
import type { PassJob } from "../job.js";
import { childrenOf, type ColumnType, describeType, type Field, isNested, leafTypesOf } from "../schema/types.js";
import { type ColumnChunk, CREATED_BY, type LogicalType, Physical, type SchemaNode } from "./format/types.js";
import { type LeafLayout, type Levels, storeField } from "./layout.js";
import { type Conversion, conversionOf } from "./read/cast.js";
import type { ParquetSource } from "./source.js";

export type Chunk = ColumnChunk & { rows: number };

/** One leaf of one input. */
export interface LeafSource extends Levels {
  /** For messages: the file, its top-level column, and what to say of a value that the output cannot hold. */
  file: string;
  column: string;
  misfit: string;
  /** This release wrote the file. */
  isOurs: boolean;
  node: SchemaNode;
  /** Undefined when the file lacks the output's leaf, and this one only tells where the NULLs go. */
  type: ColumnType | undefined;
  /** Undefined when its slots are the output's already. */
  convert: Conversion | undefined;
  /** The output's definition level for each of its own, or -1 where there is none. Undefined when they are the same. */
  definitions: number[] | undefined;
  /** For each of its repetition levels, the least definition level of an entry that has it. */
  itemDefinitions: number[];
  /** Its entries that repeat deeper than this mean nothing to the output's leaf. */
  deepest: number;
  /** Those that have rows. */
  chunks: Chunk[];
}

export interface OutputLeaf {
  /** The index of the job's column that it is, or lies in. */
  column: number;
  layout: LeafLayout;
  /** By input; undefined where a file lacks the column. */
  sources: (LeafSource | undefined)[];
}

type Described = Pick<ParquetSource, "name" | "fields" | "footer">;

/** As much of a job as is plain data. */
export type LeafJob = Pick<PassJob<Described>, "inputs" | "columns" | "keyColumns" | "encodings">;

export function planLeaves(job: LeafJob): { schema: SchemaNode[]; leaves: OutputLeaf[] } {
  const finders = job.inputs.map(sourceFinder);
  const stored = job.columns.map((field) => storeField(field));
  const leaves = stored.flatMap(({ leaves: layouts }, column) => {
    const found = finders.map((find) => find(job.columns[column]!, layouts));
    return layouts.map((layout, leaf) => {
      const sources = found.map((each) => each?.[leaf]);
      layout.isSorted = job.keyColumns[0] === column;
      layout.takesAnyEncoding = job.encodings === "all";
      inherit(layout, sources.filter((source) => source?.type !== undefined) as LeafSource[]);
      return { column, layout, sources };
    });
  });
  return { schema: stored.map(({ node }) => node), leaves };
}

/** What the table's type cannot say. An annotation is a promise about every value, so all inputs must have made it. */
function inherit(layout: LeafLayout, sources: LeafSource[]): void {
  const { type, physical, node } = layout;
  const allSay = (logical: LogicalType): boolean =>
    sources.length > 0 && sources.every((source) => isDeepStrictEqual(source.node.logical, logical));
  const finer: LogicalType[] = [];
  if (type.kind === "string") finer.push({ kind: "json" });
  if (type.kind === "fixedBinary" && type.bytes === 16) finer.push({ kind: "uuid" });
  if (node.logical?.kind === "time") finer.push({ ...node.logical, utc: true });
  node.logical = finer.find(allSay) ?? node.logical;
  layout.hasBloomFilter =
    physical !== Physical.BOOLEAN && sources.some(({ chunks }) => chunks.some((chunk) => chunk.hasBloomFilter));
}

function sourceFinder({
  name,
  fields,
  footer,
}: Described): (to: Field, layouts: LeafLayout[]) => LeafSource[] | undefined {
  const groups = footer.rowGroups.filter(({ rows }) => rows > 0);
  const places = new Map<string, { field: Field; first: number }>();
  let first = 0;
  for (const field of fields) {
    places.set(field.name, { field, first });
    first += leafCount(field);
  }
  return (to, layouts) => {
    const place = places.get(to.name);
    if (!place) return undefined;
    const from = place.field;
    const levels = levelsOf(from, 0, [0]);
    const misfit = `a value of type ${describeType(from.type)} does not fit ${describeType(to.type)}`;
    return trace(from, to, { leaf: 0, nulls: [], definition: 0, repetition: 0 }).map((route, index) => {
      const { type, nulls, definition } = route;
      const { maxDefinition, itemDefinitions } = levels[route.leaf]!;
      const maxRepetition = itemDefinitions.length - 1;
      const leaf = place.first + route.leaf;
      const node = footer.leaves[leaf]!;
      const definitions = Array.from({ length: maxDefinition + 1 }, (_, level) => nulls[level] ?? definition);
      const isSame = type && definitions.every((level, own) => level === own);
      // Some writers miscount values, which matters only where the rows do not give their number.
      const chunks = groups.map(({ rows, columns }) => {
        const chunk = columns[leaf]!;
        return { ...chunk, rows, values: maxRepetition > 0 ? chunk.values : rows };
      });
      return {
        file: name,
        column: to.name,
        misfit,
        isOurs: footer.createdBy === CREATED_BY,
        node,
        type,
        isNested: isNested(from.type),
        maxDefinition,
        maxRepetition,
        itemDefinitions,
        convert: type && conversionOf({ type, node }, layouts[index]!),
        definitions: isSame ? undefined : definitions,
        deepest: route.repetition,
        chunks,
      };
    });
  };
}

/** A way down a file's column and the output's, side by side. */
interface Route {
  /** The first of the file's leaves beneath this point. */
  leaf: number;
  /** The output's definition levels for the NULLs and empty lists that the file can have above this point. */
  nulls: number[];
  /** The output's levels at this point. */
  definition: number;
  repetition: number;
  /** Set where it ends at a leaf of both. */
  type?: ColumnType;
}

/** One route for each leaf of `to`. */
function trace(from: Field, to: Field, above: Route, isEntry = false): Route[] {
  const nulls = from.nullable ? [...above.nulls, to.nullable ? above.definition : -1] : above.nulls;
  const here = { ...above, nulls, definition: above.definition + Number(to.nullable) };
  if (!isNested(from.type) && !isNested(to.type)) return [{ ...here, type: from.type }];
  if ("item" in from.type && "item" in to.type) {
    const { definition, repetition } = here;
    const items = { ...here, nulls: [...nulls, definition], definition: definition + 1, repetition: repetition + 1 };
    const item = to.type.kind === "map" ? namedLike(from.type.item, to.type.item) : from.type.item;
    return trace(item, to.type.item, items, to.type.kind === "map");
  }
  const held = childrenOf(from.type);
  const wanted = childrenOf(to.type);
  // The items of a list can become a map's entries only if they are pairs. Elsewhere, a rewrite may leave fields out.
  const isMisshapen = isEntry && held.length !== wanted.length;
  // Only NULLs pass from one kind of type to another.
  if (from.type.kind !== "struct" || to.type.kind !== "struct" || isMisshapen) return everyLeaf(to, here, -1);
  return wanted.flatMap((field) => {
    const at = held.findIndex(({ name }) => name === field.name);
    if (at < 0) return everyLeaf(field, here, field.nullable ? here.definition : -1);
    const leaf = held.slice(0, at).reduce((sum, earlier) => sum + leafCount(earlier), here.leaf);
    return trace(held[at]!, field, { ...here, leaf });
  });
}

function everyLeaf(field: Field, route: Route, definition: number): Route[] {
  return leafTypesOf(field.type).map(() => ({ ...route, definition }));
}

/** Writers differ in what they call a map's key and value, so those go by position. */
function namedLike(entry: Field, model: Field): Field {
  const names = childrenOf(model.type).map(({ name }) => name);
  if (entry.type.kind !== "struct" || entry.type.fields.length !== names.length) return entry;
  const fields = entry.type.fields.map((field, at) => ({ ...field, name: names[at]! }));
  return { ...entry, type: { kind: "struct", fields } };
}

function leafCount({ type }: Field): number {
  return leafTypesOf(type).length;
}

function levelsOf(
  { type, nullable }: Field,
  definition: number,
  outer: number[],
): Pick<LeafSource, "maxDefinition" | "itemDefinitions">[] {
  const maxDefinition = definition + Number(nullable) + Number("item" in type);
  const itemDefinitions = "item" in type ? [...outer, maxDefinition] : outer;
  if (!isNested(type)) return [{ maxDefinition, itemDefinitions }];
  return childrenOf(type).flatMap((child) => levelsOf(child, maxDefinition, itemDefinitions));
}
