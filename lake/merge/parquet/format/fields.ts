/** What a Parquet schema means in Arrow's terms, the older ways of writing lists and maps included. */
import { type Footer, Physical, Repetition, type SchemaNode } from "./types.js";
import {
  childrenOf,
  type ColumnType,
  FIELD_ID,
  type Field,
  isNested,
  widthOf,
  withChildren,
} from "../../schema/types.js";
import { type Hint, readArrowHints } from "./arrow-hints.js";

const UNITS = { millis: "ms", micros: "us", nanos: "ns" } as const;

/** Their leaves are the footer's, in order. Each nullable field takes a definition level, and each list takes one of both kinds. */
export function fieldsOf(footer: Footer): Field[] {
  const fields = storedFieldsOf(footer);
  const hints = hintsOf(footer, fields);
  let nextLeaf = 0;
  const hinted = ({ metadata: own, ...field }: Field, hint: Hint | undefined): Field => {
    const children = childrenOf(field.type).map((child, at) => hinted(child, hint?.children[at]));
    const type = isNested(field.type)
      ? withChildren(field.type, children)
      : leafType(footer.leaves[nextLeaf++]!, hint?.type);
    const metadata = { ...hint?.metadata, ...own };
    return { ...field, type, ...(Object.keys(metadata).length > 0 && { metadata }) };
  };
  return fields.map((field, at) => hinted(field, hints[at]));
}

function storedFieldsOf(footer: Footer): Field[] {
  const required = (node: SchemaNode, type = typeOf(node)): Field => ({ name: node.name, nullable: false, type });
  const structOf = ({ children }: SchemaNode): ColumnType => ({ kind: "struct", fields: children.map(fieldOf) });

  function fieldOf(node: SchemaNode): Field {
    // Outside a LIST, a repeated field is a list of itself.
    if (node.repetition === Repetition.REPEATED) return required(node, { kind: "list", item: required(node) });
    const metadata = node.fieldId === undefined ? undefined : { [FIELD_ID]: String(node.fieldId) };
    return { name: node.name, nullable: node.repetition === Repetition.OPTIONAL, type: typeOf(node), metadata };
  }

  function typeOf(node: SchemaNode): ColumnType {
    if (node.physical !== undefined) return leafType(node, undefined);
    const { name, children } = node;
    const repeated = children.length === 1 && children[0]!.repetition === Repetition.REPEATED ? children[0] : undefined;
    const kind = node.logical?.kind;
    if (!repeated || (kind !== "list" && kind !== "map")) return structOf(node);
    if (kind === "map" && repeated.children.length === 2) return { kind, item: required(repeated, structOf(repeated)) };
    return { kind: "list", item: isElement(repeated, name) ? required(repeated) : fieldOf(repeated.children[0]!) };
  }

  return footer.fields.map(fieldOf);
}

/** Whether a LIST's repeated field is the element itself, by the format's rules for older files. */
function isElement(repeated: SchemaNode, listName: string): boolean {
  if (repeated.children.length !== 1) return true;
  if (repeated.children[0]!.repetition === Repetition.REPEATED && repeated.logical) return true;
  return repeated.name === "array" || repeated.name === `${listName}_tuple`;
}

function hintsOf({ metadata }: Footer, fields: Field[]): Hint[] {
  const text = metadata.get("ARROW:schema");
  try {
    return text ? readArrowHints(text, fields) : [];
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
function storedType({ physical, typeLength }: SchemaNode): ColumnType {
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
