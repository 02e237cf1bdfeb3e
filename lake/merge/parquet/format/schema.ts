import { MAX_NESTING } from "../../limits.js";
import { type LogicalType, Physical, PLAIN_LOGICAL_TYPES, Repetition, type SchemaNode, TIME_UNITS } from "./types.js";
import { Malformed, type ThriftReader } from "./thrift-reader.js";

/** In Parquet's groups, a list takes two levels. Up to here, the merge can name the column that passes its limit. */
const DEEPEST = 2 * MAX_NESTING + 2;

export class TooDeep extends Error {}

const integer = (bits: number, signed: boolean): LogicalType => ({ kind: "integer", bits, signed });

/** What each ConvertedType means, by its number. Decimal (5) takes its parameters from the element. */
export const CONVERTED_TYPES: (LogicalType | undefined)[] = [
  { kind: "string" },
  { kind: "map" },
  { kind: "map" },
  { kind: "list" },
  { kind: "enum" },
  undefined,
  { kind: "date" },
  { kind: "time", unit: "millis", utc: true },
  { kind: "time", unit: "micros", utc: true },
  { kind: "timestamp", unit: "millis", utc: true },
  { kind: "timestamp", unit: "micros", utc: true },
  ...[8, 16, 32, 64].map((bits) => integer(bits, false)),
  ...[8, 16, 32, 64].map((bits) => integer(bits, true)),
  { kind: "json" },
  { kind: "bson" },
  { kind: "interval" },
];
export const CONVERTED_DECIMAL = 5;

interface Element {
  node: SchemaNode;
  childCount: number;
}

/** Reads the footer's flat list of schema elements, and rebuilds the tree. */
export function readSchema(reader: ThriftReader): { fields: SchemaNode[]; leaves: SchemaNode[] } {
  const elements = reader.list(() => readElement(reader));
  const leaves: SchemaNode[] = [];
  let next = 0;
  const subtree = (depth: number): SchemaNode => {
    const element = elements[next++];
    if (!element) throw new Malformed("its schema ends too early");
    if (depth > DEEPEST) throw new TooDeep();
    const { node, childCount } = element;
    if (childCount > 0 || depth === 0) delete node.physical;
    if (node.physical !== undefined) leaves.push(node);
    while (node.children.length < childCount) node.children.push(subtree(depth + 1));
    return node;
  };
  const { children } = subtree(0);
  if (next < elements.length) throw new Malformed("its schema has more than one root");
  return { fields: children, leaves };
}

function readElement(reader: ThriftReader): Element {
  const node: Partial<SchemaNode> = { repetition: Repetition.REQUIRED, children: [] };
  let childCount = 0;
  let converted = -1;
  let scale = 0;
  let precision = 0;
  reader.struct((id) => {
    if (id === 1) node.physical = reader.natural();
    else if (id === 2) node.typeLength = reader.integer();
    else if (id === 3) node.repetition = reader.natural();
    else if (id === 4) node.name = reader.string();
    else if (id === 5) childCount = reader.natural();
    else if (id === 6) converted = reader.integer();
    else if (id === 7) scale = reader.integer();
    else if (id === 8) precision = reader.integer();
    else if (id === 9) node.fieldId = reader.integer();
    else if (id === 10) node.logical = readLogicalType(reader);
  });
  if (node.name === undefined) throw new Malformed("a column has no name");
  if ((node.physical ?? 0) > Physical.FIXED_LEN_BYTE_ARRAY || node.repetition! > Repetition.REPEATED) {
    throw new Malformed(`column "${node.name}" is of no known type`);
  }
  if (node.physical !== Physical.FIXED_LEN_BYTE_ARRAY) delete node.typeLength;
  else if (!(node.typeLength! >= 0)) throw new Malformed(`column "${node.name}" has no size`);
  node.logical ??= converted === CONVERTED_DECIMAL ? { kind: "decimal", precision, scale } : CONVERTED_TYPES[converted];
  return { node: node as SchemaNode, childCount };
}

function readLogicalType(reader: ThriftReader): LogicalType {
  let type: LogicalType = { kind: "other" };
  reader.struct((id) => {
    if (id === 5) {
      const decimal = { kind: "decimal" as const, precision: 0, scale: 0 };
      type = decimal;
      reader.struct((id) => {
        if (id === 1) decimal.scale = reader.integer();
        else if (id === 2) decimal.precision = reader.integer();
      });
    } else if (id === 7 || id === 8) {
      let unit = 0;
      let utc = false;
      reader.struct((id) => {
        if (id === 1) utc = reader.boolean();
        else if (id === 2) unit = readUnionMember(reader);
      });
      if (TIME_UNITS[unit - 1]) type = { kind: id === 7 ? "time" : "timestamp", unit: TIME_UNITS[unit - 1]!, utc };
    } else if (id === 10) {
      let bits = 0;
      let signed = true;
      reader.struct((id) => {
        if (id === 1) bits = reader.integer();
        else if (id === 2) signed = reader.boolean();
      });
      type = integer(bits, signed);
    } else if (id in PLAIN_LOGICAL_TYPES) {
      type = { kind: PLAIN_LOGICAL_TYPES[id as keyof typeof PLAIN_LOGICAL_TYPES] };
    }
  });
  return type;
}

function readUnionMember(reader: ThriftReader): number {
  let member = 0;
  reader.struct((id) => {
    member = id;
  });
  return member;
}
