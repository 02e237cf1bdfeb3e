/**
 * SQL for the hashes of a row. DuckDB's `hash` takes some different values for the same, so each value goes in with
 * whatever tells it from those. test/lake/check/hashes.test.ts has the pairs.
 */
import { childrenOf, type ColumnType, describeType, type Field, isNested } from "../../merge/schema/types.js";
import { isBytes } from "../values.js";
import type { BareField } from "./bare-schema.js";
import { isWide, valueAs } from "./casts.js";
import { BeyondDuckDB } from "./duckdb.js";

/** What both sides of a check hash alike. */
export interface HashPlan {
  /** The output's. */
  columns: Field[];
  keyColumns: string[];
  /** The other columns, in groups that the same inputs hold. A key's row takes each group from one input. */
  groups: string[][];
}

interface Source {
  sql: string;
  field: BareField;
}

/**
 * The hash takes bytes eight at a time, and the last of each eight reach only the top of its state: 8,100 strings that
 * differ in their 8th and 16th bytes have 256 hashes. So longer ones are hashed again, moved by four bytes. Keys need
 * that from a shorter length, since each is held against all the others.
 */
const LONGEST_HASHED_ONCE = { key: 12, value: 14 };

function hash(terms: string[]): string {
  return `hash(${terms.join(", ")})`;
}

function childOf({ sql, field }: Source, index: number): Source | undefined {
  const child = field.children[index];
  return child && { sql: `${sql}.f${index}`, field: child };
}

function leafTerms(to: ColumnType, source: Source | undefined, longest: number): string[] {
  const value = source ? valueAs(source.sql, source.field.type, to) : "NULL";
  // The two halves of a wide integer cancel where they are equal, as in 0 and -1.
  if (isWide(to)) return [value, `${value} < 0`];
  if (!isBytes(to)) return [value];
  return [value, source ? `CASE WHEN octet_length(${value}) > ${longest} THEN hash('four'::BLOB || ${value}) END` : value];
}

/** Without a source, those of a NULL. A map's key and value go by their places, since writers differ in their names. */
function termsOf(to: ColumnType, given: Source | undefined, longest: number, depth = 0, isEntry = false): string[] {
  const source = given?.field.type.kind === "null" ? undefined : given;
  if (!isNested(to)) return leafTerms(to, source, longest);
  const from = source?.field.type ?? to;
  if (!isNested(from) || (from.kind === "struct") !== (to.kind === "struct")) {
    throw new BeyondDuckDB(`DuckDB does not read ${describeType(from)} as ${describeType(to)}`);
  }
  if (to.kind === "struct") {
    const members = to.fields.flatMap(({ name, type }, index) => {
      const place = isEntry ? index : childrenOf(from).findIndex((field) => field.name === name);
      return termsOf(type, source && childOf(source, place), longest, depth);
    });
    return [source ? `${source.sql} IS NULL` : "true", ...members];
  }
  if (!source) return ["NULL", "hash(NULL)"];
  const item = { sql: `item${depth}`, field: source.field.children[0]! };
  const terms = termsOf(to.item.type, item, longest, depth + 1, to.kind === "map");
  const term = terms.length > 1 ? hash(terms) : terms[0];
  const items = term === item.sql ? source.sql : `list_transform(${source.sql}, lambda ${item.sql}: ${term})`;
  return [`len(${source.sql})`, `hash(${items})`];
}

/** For the rows of one piece. */
export class RowHashes {
  private readonly types: Map<string, ColumnType>;
  private readonly sources: Map<string, Source>;

  constructor(
    private readonly plan: HashPlan,
    fields: BareField[],
  ) {
    this.types = new Map(plan.columns.map(({ name, type }) => [name, type]));
    this.sources = new Map(fields.map((field, index) => [field.name, { sql: `f${index}`, field }]));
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
    if (!source || !type || !isBytes(type) || source.field.type.kind === "null") return undefined;
    return `(${valueAs(source.sql, source.field.type, type)} IS NOT DISTINCT FROM 'delete'::BLOB)`;
  }

  private termsOf(name: string, longest: number): string[] {
    return termsOf(this.types.get(name)!, this.sources.get(name), longest);
  }
}
