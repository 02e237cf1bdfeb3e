/** How the output stores each type, which is as LakeSoul's writer does. */
import type { KeyType } from "../rows/types.js";
import { childrenOf, type ColumnType, type Field, FIELD_ID, isNested } from "../schema/types.js";
import { type LogicalType, Physical, Repetition, type SchemaNode } from "./format/types.js";

export type Order = "signed" | "unsigned" | "float" | "half" | "bytes" | "text" | "bigEndian";

/** The greatest levels of a leaf. */
export interface Levels {
  /** It lies within a struct, a list or a map. */
  isNested: boolean;
  maxDefinition: number;
  maxRepetition: number;
}

/** One leaf of the output. */
export interface LeafLayout extends Levels {
  type: ColumnType;
  node: SchemaNode;
  physical: number;
  /** The bytes of a decoded value: a number, or a span (kernel/index.ts). */
  slot: 4 | 8;
  isSpan: boolean;
  order: Order;
  /** It is the key's first column, so its values ascend. */
  isSorted?: boolean;
  /** Also those that some client cannot read. */
  takesAnyEncoding?: boolean;
  hasBloomFilter?: boolean;
  /** The lists of a fixed size that it lies in: the repetition level of their items, and the definition level of an empty one. */
  fixedLists: { size: number; depth: number; empty: number }[];
}

export interface StoredField {
  node: SchemaNode;
  /** Depth first. */
  leaves: LeafLayout[];
}

type Stored = Pick<SchemaNode, "typeLength" | "logical"> & { physical: number; order: Order };

const UNITS = { ms: "millis", us: "micros", ns: "nanos" } as const;

const TOP: Levels = { isNested: false, maxDefinition: 0, maxRepetition: 0 };

export function storeField({ name, type, nullable, metadata }: Field, outer = TOP): StoredField {
  const id = Number(metadata?.[FIELD_ID]);
  const fieldId = (id | 0) === id && id >= 0 ? id : undefined;
  const repetition = nullable ? Repetition.OPTIONAL : Repetition.REQUIRED;
  const maxDefinition = outer.maxDefinition + Number(nullable);
  if (!isNested(type)) {
    const { order, physical, typeLength, logical } = storedAs(type);
    const node = { name, repetition, fieldId, physical, typeLength, logical, children: [] };
    const slot = slotOf(physical);
    const leaf = {
      ...outer,
      maxDefinition,
      type,
      node,
      physical,
      order,
      slot,
      isSpan: isSpan(physical),
      fixedLists: [],
    };
    return { node, leaves: [leaf] };
  }
  const repeats = Number(type.kind !== "struct");
  const inner = {
    isNested: true,
    maxDefinition: maxDefinition + repeats,
    maxRepetition: outer.maxRepetition + repeats,
  };
  const members = childrenOf(type.kind === "map" ? type.item.type : type).map((member) => storeField(member, inner));
  const children = members.map((member) => member.node);
  const leaves = members.flatMap((member) => member.leaves);
  if (type.kind === "struct") return { node: { name, repetition, fieldId, children }, leaves };
  if (type.kind === "fixedList") {
    for (const leaf of leaves)
      leaf.fixedLists.push({ size: type.size, depth: inner.maxRepetition, empty: maxDefinition });
  }
  const isMap = type.kind === "map";
  const repeated = { name: isMap ? type.item.name : "list", repetition: Repetition.REPEATED, children };
  return {
    node: { name, repetition, fieldId, logical: { kind: isMap ? "map" : "list" }, children: [repeated] },
    leaves,
  };
}

export function slotOf(physical: number): 4 | 8 {
  return physical === Physical.BOOLEAN || physical === Physical.INT32 || physical === Physical.FLOAT ? 4 : 8;
}

export function isSpan(physical: number): boolean {
  return physical === Physical.INT96 || physical >= Physical.BYTE_ARRAY;
}

export function keyTypeOf({ order, slot, node }: LeafLayout): KeyType {
  if (order === "bigEndian" || order === "half") return { kind: order, width: node.typeLength! };
  return order === "bytes" || order === "text" ? { kind: "bytes" } : { kind: order, width: slot };
}

function storedAs(type: ColumnType): Stored {
  const integer = (bits: number, logical?: LogicalType, order: Order = "signed"): Stored => ({
    physical: bits > 32 ? Physical.INT64 : Physical.INT32,
    logical,
    order,
  });
  const fixed = (typeLength: number, order: Order, logical?: LogicalType): Stored => ({
    physical: Physical.FIXED_LEN_BYTE_ARRAY,
    typeLength,
    logical,
    order,
  });
  switch (type.kind) {
    case "null":
      return integer(32, { kind: "null" });
    case "bool":
      return { physical: Physical.BOOLEAN, order: "unsigned" };
    case "int": {
      const { bits, signed } = type;
      if (signed && bits >= 32) return integer(bits);
      return integer(bits, { kind: "integer", bits, signed }, signed ? "signed" : "unsigned");
    }
    case "float":
      if (type.bits === 16) return fixed(2, "half", { kind: "float16" });
      return { physical: type.bits === 32 ? Physical.FLOAT : Physical.DOUBLE, order: "float" };
    case "decimal": {
      const { precision, scale } = type;
      const logical: LogicalType = { kind: "decimal", precision, scale };
      if (precision <= 18) return integer(precision <= 9 ? 32 : 64, logical);
      return fixed(Math.ceil((precision * Math.log2(10) + 1) / 8), "bigEndian", logical);
    }
    case "string":
      return { physical: Physical.BYTE_ARRAY, logical: { kind: "string" }, order: "text" };
    case "binary":
      return { physical: Physical.BYTE_ARRAY, order: "bytes" };
    case "fixedBinary":
      return fixed(type.bytes, "bytes");
    case "date":
      return type.unit === "day" ? integer(32, { kind: "date" }) : integer(64);
    case "time":
      if (type.unit === "s") return integer(32);
      return integer(type.unit === "ms" ? 32 : 64, { kind: "time", unit: UNITS[type.unit], utc: false });
    case "timestamp":
      if (type.unit === "s") return integer(64);
      return integer(64, { kind: "timestamp", unit: UNITS[type.unit], utc: Boolean(type.zone) });
    case "duration":
      return integer(64);
    default:
      throw new TypeError(`No output has the type ${type.kind}.`);
  }
}
