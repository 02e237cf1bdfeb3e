/**
 * One pass: a bounded number of open files in, one file out. The tuned path and the general path both take this.
 * Whoever makes the job opens and closes the inputs, checks the output, and removes it after a failure.
 */
import type { FileReader, Store } from "../storage/store.js";
import type { Batch } from "./columns/column.js";
import type { FileFormat, MergeRequest } from "./merger.js";
import type { Footer } from "./parquet/format/types.js";
import type { Field } from "./schema/types.js";

export interface PassInput {
  path: string;
  format: FileFormat;
  reader: FileReader;
  rows: number;
  /** Of a Parquet file. */
  footer?: Footer;
  /** The file's top-level columns, with the types that it holds them in. */
  fields: Field[];
  /**
   * For each of the job's columns, its index in `fields`, or -1 where this file lacks it.
   * A field that no column points to is not read.
   */
  fieldOf: number[];
}

export interface Source extends Omit<PassInput, "fieldOf"> {
  /** An estimate of what reading it holds in memory. */
  memory: number;
  /** Reads these of its fields, in the file's own types. */
  batches(fields: number[]): AsyncIterable<Batch>;
  close(): Promise<void>;
}

export interface PassJob extends Pick<MergeRequest, "encodings" | "rows"> {
  store: Store;
  /** Oldest first. Each has every key column. */
  inputs: PassInput[];
  /**
   * The output's columns in table order, with the table's types. Some input has each of them. One is `nullable`
   * unless the table and every input agree that it is always there.
   */
  columns: Field[];
  /** Indexes into `columns`, in key order. Empty for a table without a key, whose inputs are concatenated. */
  keyColumns: number[];
  /** Index into `columns` of the CDC column, if the table has one and the output holds it. */
  changeColumn?: number;
  dropDeletes: boolean;
  keepsEveryRow?: boolean;
  output: string;
  /** The file whose permissions the output takes. */
  like?: string;
  outputFormat: FileFormat;
  /** Takes the count of input rows consumed so far. Call it every batch: a pass that falls silent is taken for hung. */
  onProgress: (rowsDone: number) => void;
}

export interface PassResult {
  rowsOut: number;
  /** What `FileWriter.finish` returned. */
  bytes: number;
}
