/** What a Parquet schema means in Arrow's terms, the older ways of writing lists and maps included. */
import { type Footer, Physical, Repetition, type SchemaNode } from "./types.js";
import { type ColumnType, type Field, widthOf } from "../../schema/types.js";
import { readArrowHints } from "./arrow-hints.js";

/** A field, and how to find its values among the levels of the leaves beneath it. */
export interface Shape {
  field: Field;
  /** An entry of a leaf starts one of this field's slots if it is defined this far and repeats no deeper than this. */
  slotDefinition: number;
  repetition: number;
  /** The slot is not NULL if it is defined this far. */
  definition: number;
  /** The index of the first leaf at or beneath it. */
  leaf: number;
  children: Shape[];
}

type Levels = Pick<Shape, "slotDefinition" | "repetition" | "definition">;

const UNITS = { millis: "ms", micros: "us", nanos: "ns" } as const;

export function shapesOf(footer: Footer): Shape[] {
  const hints = hintsOf(footer);
  let nextLeaf = 0;

  const member = (node: SchemaNode, outer: Levels): Shape => {
    // Outside a LIST, a repeated field is a list of itself.
    if (node.repetition === Repetition.REPEATED) {
      return list("list", node.name, false, outer, (inner) => content(node, false, inner));
    }
    const nullable = node.repetition === Repetition.OPTIONAL;
    return content(node, nullable, { ...outer, definition: outer.definition + Number(nullable) });
  };

  const content = (node: SchemaNode, nullable: boolean, levels: Levels): Shape => {
    const { name, children } = node;
    if (node.physical !== undefined) {
      const type = leafType(node, hints[nextLeaf]);
      return { ...levels, field: { name, nullable, type }, leaf: nextLeaf++, children: [] };
    }
    const repeated = children.length === 1 && children[0]!.repetition === Repetition.REPEATED ? children[0] : undefined;
    const kind = node.logical?.kind;
    if (!repeated || (kind !== "list" && kind !== "map")) return struct(node, nullable, levels);
    if (kind === "map" && repeated.children.length === 2) {
      return list("map", name, nullable, levels, (inner) => struct(repeated, false, inner));
    }
    return list("list", name, nullable, levels, (inner) =>
      isElement(repeated, name) ? content(repeated, false, inner) : member(repeated.children[0]!, inner),
    );
  };

  const struct = ({ name, children: nodes }: SchemaNode, nullable: boolean, levels: Levels): Shape => {
    const leaf = nextLeaf;
    const children = nodes.map((child) => member(child, levels));
    const type: ColumnType = { kind: "struct", fields: children.map(({ field }) => field) };
    return { ...levels, field: { name, nullable, type }, leaf, children };
  };

  const top = { slotDefinition: 0, repetition: 0, definition: 0 };
  return footer.fields.map((node) => member(node, top));
}

function list(
  kind: "list" | "map",
  name: string,
  nullable: boolean,
  levels: Levels,
  makeItem: (inner: Levels) => Shape,
): Shape {
  const definition = levels.definition + 1;
  const item = makeItem({ slotDefinition: definition, repetition: levels.repetition + 1, definition });
  return { ...levels, field: { name, nullable, type: { kind, item: item.field } }, leaf: item.leaf, children: [item] };
}

/** Whether a LIST's repeated field is the element itself, by the format's rules for older files. */
function isElement(repeated: SchemaNode, listName: string): boolean {
  if (repeated.children.length !== 1) return true;
  if (repeated.children[0]!.repetition === Repetition.REPEATED && repeated.logical) return true;
  return repeated.name === "array" || repeated.name === `${listName}_tuple`;
}

function hintsOf({ metadata, leaves }: Footer): (ColumnType | undefined)[] {
  const text = metadata.get("ARROW:schema");
  try {
    return text ? readArrowHints(text, leaves.length) : [];
  } catch (error) {
    // A tool that rewrites a file may copy the schema of the original. Parquet's own types then stand.
    if (error instanceof RangeError) return [];
    throw error;
  }
}

function leafType(node: SchemaNode, hint: ColumnType | undefined): ColumnType {
  const { logical } = node;
  const stored = storedType(node);
  const isBytes = stored.kind === "binary" || stored.kind === "fixedBinary";
  const misfit: ColumnType = { kind: "unsupported", name: `${logical?.kind} held as ${stored.kind}` };
  const integerAs = (type: ColumnType): ColumnType =>
    stored.kind === "int" && widthOf(stored) === widthOf(type) ? type : misfit;
  switch (logical?.kind) {
    case "null":
      return { kind: "null" };
    case "string":
    case "enum":
    case "json":
      return isBytes ? { kind: "string" } : misfit;
    case "integer": {
      const { bits, signed } = logical;
      const fits = stored.kind === "int" && bits <= stored.bits;
      if (!fits || (bits !== 8 && bits !== 16 && bits !== 32 && bits !== 64)) return misfit;
      return { kind: "int", bits, signed };
    }
    case "decimal": {
      const { precision, scale } = logical;
      const fits = (isBytes || stored.kind === "int") && precision > 0 && precision <= 76 && Math.abs(scale) <= 76;
      return fits ? { kind: "decimal", precision, scale, bits: precision > 38 ? 256 : 128 } : misfit;
    }
    case "date":
      return integerAs({ kind: "date", unit: "day" });
    case "time":
      return integerAs({ kind: "time", unit: UNITS[logical.unit] });
    case "timestamp":
      return integerAs({ kind: "timestamp", unit: UNITS[logical.unit], ...(logical.utc && { zone: "UTC" }) });
    case "float16":
      return node.typeLength === 2 ? { kind: "float", bits: 16 } : misfit;
    case "interval":
      return { kind: "unsupported", name: "interval" };
    default:
      return hint && integerAs(hint) === hint ? hint : stored;
  }
}

/** The type of a leaf's values as its pages hold them. */
export function storedType({ physical, typeLength }: SchemaNode): ColumnType {
  switch (physical) {
    case Physical.BOOLEAN:
      return { kind: "bool" };
    case Physical.INT32:
    case Physical.INT64:
      return { kind: "int", bits: physical === Physical.INT32 ? 32 : 64, signed: true };
    case Physical.INT96:
      return { kind: "int96" };
    case Physical.FLOAT:
    case Physical.DOUBLE:
      return { kind: "float", bits: physical === Physical.FLOAT ? 32 : 64 };
    case Physical.FIXED_LEN_BYTE_ARRAY:
      return { kind: "fixedBinary", bytes: typeLength! };
    default:
      return { kind: "binary" };
  }
}
