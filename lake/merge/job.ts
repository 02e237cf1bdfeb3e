/**
 * One pass: a bounded number of open files in, one file out.
 * Whoever makes the job opens and closes the inputs, checks the output, and removes it after a failure.
 */
import type { FileReader, Store } from "../storage/store.js";
import type { Context } from "./context.js";
import type { FileFormat, MergeRequest } from "./merger.js";
import type { ScratchFolder } from "./process/scratch.js";
import type { Field } from "./schema/types.js";

/** An open data file. */
export interface Source {
  path: string;
  /** What messages call it: for a temporary copy, the original's path. */
  name: string;
  format: FileFormat;
  reader: FileReader;
  rows: number;
  /** Its top-level columns, with the types that it holds them in. */
  fields: Field[];
  /** An estimate of what reading it holds in memory. */
  memory: number;
  close(): Promise<void>;
}

/** `rows` start within the first input. */
export interface PassJob<Input = Source> extends Pick<MergeRequest, "encodings" | "rows"> {
  store: Store;
  scratch: ScratchFolder;
  borrowCore: Context["borrowCore"];
  /** Oldest first. Each has every key column. */
  inputs: Input[];
  /**
   * The output's columns in table order, with the table's types. One is `nullable` unless the table and every input
   * agree that it is always there.
   */
  columns: Field[];
  /** Indexes into `columns`, in key order. Empty for a table without a key, whose inputs are concatenated. */
  keyColumns: number[];
  /** To drop CDC deletes: the index of the change column, which holds strings or binaries. */
  deleteColumn?: number;
  keepsEveryRow?: boolean;
  output: string;
  /** The file whose permissions the output takes. */
  like?: string;
  /** Takes the count of input rows consumed so far. Call it every batch: a pass that falls silent is taken for hung. */
  onProgress: (rowsDone: number) => void;
}

export interface PassResult {
  rowsOut: number;
  /** What `FileWriter.finish` returned. */
  bytes: number;
}
