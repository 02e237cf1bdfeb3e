/**
 * SQL for the hashes of a row. DuckDB's `hash` takes some different values for the same, so each value goes in with
 * whatever tells it from those. test/lake/check/hashes.test.ts has the pairs.
 */
import { childrenOf, type ColumnType, describeType, isNested } from "../../merge/schema/types.js";
import type { HashPlan } from "../types.js";
import { isBytes } from "../values.js";
import type { BareField } from "./bare-schema.js";
import { isWide, valueAs } from "./casts.js";
import { BeyondDuckDB } from "./duckdb.js";

/** What goes into a hash for some value. `depth` counts the lists around it. */
type Terms = (value: string, depth: number) => string[];

/** One leaf of a column of the output, in some file. Without a `column`, the file has nothing of it. */
interface Route {
  column?: string;
  terms: Terms;
}

/**
 * The hash takes bytes eight at a time, and the last of each eight reach only the top of its state: 8,100 strings that
 * differ in their 8th and 16th bytes have 256 hashes. So longer ones are hashed again, moved by four bytes. Keys need
 * that from a shorter length, since each is held against all the others.
 */
const LONGEST_HASHED_ONCE = { key: 12, value: 14 };
/** Moving a value copies it, and DuckDB takes 2,048 at a time. MD5 is slower, but needs no copy. */
const LONGEST_COPIED = 16_384;

function hash(terms: string[]): string {
  return `hash(${terms.join(", ")})`;
}

function leafTerms(to: ColumnType, value: string | undefined, longest: number): string[] {
  if (value === undefined) return isWide(to) || isBytes(to) ? ["NULL", "NULL"] : ["NULL"];
  // The two halves of a wide integer cancel where they are equal, as in 0 and -1.
  if (isWide(to)) return [value, `sign(${value})`];
  if (!isBytes(to)) return [value];
  const size = `octet_length(${value})`;
  const again = `CASE WHEN ${size} > ${LONGEST_COPIED} THEN hash(md5_number(${value})) ELSE hash('four'::BLOB || ${value}) END`;
  return [value, `CASE WHEN ${size} > ${longest} THEN ${again} END`];
}

/** `hash` alone takes a struct of NULLs for NULL, and an empty list too. */
function around({ kind }: ColumnType, inner: Terms): Terms {
  if (kind === "struct") return (value, depth) => [`${value} IS NULL`, ...inner(`${value}.f`, depth)];
  return (value, depth) => {
    const item = `item${depth}`;
    const terms = inner(item, depth + 1);
    const term = terms.length > 1 ? hash(terms) : terms[0];
    return [`len(${value})`, hash([term === item ? value : `list_transform(${value}, lambda ${item}: ${term})`])];
  };
}

/** A map's key and value go by their places, since writers differ in their names. */
function routesOf(to: ColumnType, held: BareField | undefined, longest: number, isEntry = false): Route[] {
  const from = held?.type.kind === "null" ? undefined : held;
  if (!isNested(to)) {
    return [{ column: from?.column, terms: (value) => leafTerms(to, from && valueAs(value, from.type, to), longest) }];
  }
  if (from && (!isNested(from.type) || (from.type.kind === "struct") !== (to.kind === "struct"))) {
    throw new BeyondDuckDB(`DuckDB does not read ${describeType(from.type)} as ${describeType(to)}`);
  }
  const inner = childrenOf(to).flatMap(({ name, type }, place) => {
    const byName = to.kind === "struct" && !isEntry;
    const child = byName ? from?.children.find((field) => field.name === name) : from?.children[place];
    return routesOf(type, child, longest, to.kind === "map");
  });
  if (from) return inner.map(({ column = from.column, terms }) => ({ column, terms: around(to, terms) }));
  // The terms of a NULL.
  return inner.map(({ terms }) => ({
    terms: (value, depth) => (to.kind === "struct" ? ["true", ...terms(value, depth)] : ["NULL", "hash(NULL)"]),
  }));
}

/** Conditions that hold unless the fields of some struct disagree on its NULLs, or on the lists around it. */
export function agreementsIn({ type, column, children }: BareField, outer = (terms: Terms): Terms => terms): string[] {
  const within = (terms: Terms): Terms => outer(around(type, terms));
  const shapeIn = (each: string): string => hash(within(() => [])(each, 0));
  return [
    ...children.slice(1).map((child) => `${shapeIn(child.column)} = ${shapeIn(column)}`),
    ...children.flatMap((child) => agreementsIn(child, within)),
  ];
}

/** For the rows of one piece. */
export class RowHashes {
  private readonly types: Map<string, ColumnType>;
  private readonly sources: Map<string, BareField>;

  constructor(
    private readonly plan: HashPlan,
    fields: BareField[],
  ) {
    this.types = new Map(plan.columns.map(({ name, type }) => [name, type]));
    this.sources = new Map(fields.map((field) => [field.name, field]));
  }

  /** Without a key, a row is known by its place in the output, which for the piece's first row is `offset`. */
  identity(offset: number): string {
    const { keyColumns } = this.plan;
    if (keyColumns.length === 0) return `hash(file_row_number + ${offset})`;
    return hash(keyColumns.flatMap((name) => this.termsOf(name, LONGEST_HASHED_ONCE.key)));
  }

  /**
   * One for each group, given a column `identity`. The last argument of `hash` is only XORed in, so without the second
   * call, two rows could swap that value and the XOR of all rows stay the same.
   */
  groups(): string[] {
    return this.plan.groups.map((names, index) => {
      const terms = names.flatMap((name) => this.termsOf(name, LONGEST_HASHED_ONCE.value));
      return `hash(${hash(["identity", String(index), ...terms])})`;
    });
  }

  /** Undefined when the piece lacks the column, or its type cannot say `delete`. */
  isDelete(changeColumn: string): string | undefined {
    const source = this.sources.get(changeColumn);
    const type = this.types.get(changeColumn);
    if (!source || !type || !isBytes(type) || source.type.kind === "null") return undefined;
    return `(${valueAs(source.column, source.type, type)} IS NOT DISTINCT FROM 'delete'::BLOB)`;
  }

  private termsOf(name: string, longest: number): string[] {
    const routes = routesOf(this.types.get(name)!, this.sources.get(name), longest);
    return routes.flatMap(({ column = "NULL", terms }) => terms(column, 0));
  }
}
