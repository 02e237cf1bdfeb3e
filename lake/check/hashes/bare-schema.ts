/**
 * The schema under which DuckDB is shown a file's pages. Left to itself, it would round some times, refuse text that
 * is not UTF-8, take `a` and `A` for one name, and hash 0.0 as -0.0. So it gets bare integers and bytes, floats as
 * their bits, and maps as lists of pairs. And each leaf is a column of its own, in its own copy of the lists and structs
 * around it: DuckDB would take those from the last leaf alone, and miss a fault in the levels of the others. The pages
 * need no change for any of that.
 */
import { childrenOf, type ColumnType, type Field, isNested } from "../../merge/schema/types.js";
import { Physical } from "../parquet/footer.js";
import { Struct } from "../parquet/thrift.js";
import { BeyondDuckDB } from "./duckdb.js";

/** A field of the file. */
export interface BareField {
  name: string;
  /** What its values mean. */
  type: ColumnType;
  /** DuckDB's column that has its first leaf. Within that, the one field of each struct is `f`. */
  column: string;
  children: BareField[];
}

export interface BareSchema {
  fields: BareField[];
  /** For the footer. */
  nodes: Struct[];
  /** Of each leaf. */
  physicals: number[];
}

/** The fields of parquet.thrift's SchemaElement. */
const Node = { physical: 1, length: 2, repetition: 3, name: 4, children: 5, converted: 6, scale: 7, precision: 8 };
const Repetition = { required: 0, optional: 1, repeated: 2 };
const Converted = { list: 3, decimal: 5, uint32: 13, uint64: 14 };
const BITS_OF = { [Physical.float]: Physical.int32, [Physical.double]: Physical.int64 };
/** In groups, of which a list takes two. Each list doubles the time that DuckDB takes to plan a query. */
const DEEPEST = 20;
/** The most that DuckDB holds in 64 bits, and in 128. */
export const DIGITS = { narrow: 18, wide: 38 };

function node(name: string, repetition: number): Struct {
  return new Struct().with(Node.repetition, repetition).with(Node.name, Buffer.from(name));
}

function bareLeaf(bare: Struct, stored: Struct, type: ColumnType): Struct {
  const physical = stored.number(Node.physical)!;
  const leaf = bare.with(Node.physical, BITS_OF[physical] ?? physical).with(Node.length, stored.number(Node.length));
  if (type.kind === "int" && !type.signed) {
    return leaf.with(Node.converted, physical === Physical.int32 ? Converted.uint32 : Converted.uint64);
  }
  if (type.kind !== "decimal" || physical === Physical.int32 || physical === Physical.int64) return leaf;
  const digits = type.precision <= DIGITS.narrow ? DIGITS.narrow : DIGITS.wide;
  return leaf.with(Node.converted, Converted.decimal).with(Node.scale, 0).with(Node.precision, digits);
}

/** For each leaf, the optional and repeated nodes on the way to it. They alone give its pages' levels their meaning. */
function levelsOf(nodes: Struct[]): string {
  let next = 1;
  const below = (above: string): string[] => {
    const own = nodes[next++]!;
    const levels = above + (own.number(Node.repetition) || "");
    const count = own.number(Node.children);
    return count ? Array.from({ length: count }, () => below(levels)).flat() : [levels];
  };
  return Array.from({ length: nodes[0]!.number(Node.children)! }, () => below("")).join();
}

/** `stored` is the file's own schema, and `fields` is what Arrow's reader makes of it. */
export function bareSchemaOf(fields: Field[], stored: Struct[]): BareSchema {
  const leaves = stored.filter((each) => each.number(Node.physical) !== undefined && !each.number(Node.children));
  const nodes = [node("schema", Repetition.required).with(Node.children, leaves.length)];
  const physicals: number[] = [];

  const add = ({ name, type, nullable }: Field, above: Struct[]): BareField => {
    const column = `c${physicals.length}`;
    const bare = node("f", nullable ? Repetition.optional : Repetition.required);
    if (isNested(type)) {
      const group = bare.with(Node.children, 1);
      const list = [
        group.with(Node.converted, Converted.list),
        node("list", Repetition.repeated).with(Node.children, 1),
      ];
      const path = [...above, ...(type.kind === "struct" ? [group] : list)];
      if (path.length > DEEPEST) throw new BeyondDuckDB("DuckDB cannot plan for so deep a column");
      return { name, type, column, children: childrenOf(type).map((child) => add(child, path)) };
    }
    const leaf = bareLeaf(bare, leaves[physicals.length]!, type);
    const path = [...above, leaf];
    nodes.push(path[0]!.with(Node.name, Buffer.from(column)), ...path.slice(1));
    physicals.push(leaf.number(Node.physical)!);
    // Some writers store milliseconds as days, and say so only in Arrow's schema.
    const isInDays = type.kind === "date" && physicals.at(-1) === Physical.int32;
    return { name, type: isInDays ? { kind: "date", unit: "day" } : type, column, children: [] };
  };

  const bareFields = fields.map((field) => add(field, []));
  if (physicals.length !== leaves.length || levelsOf(nodes) !== levelsOf(stored)) {
    throw new BeyondDuckDB("DuckDB cannot be shown a list or a map of this form");
  }
  return { fields: bareFields, nodes, physicals };
}
