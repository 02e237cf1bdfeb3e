import type { Expectation } from "../check/types.js";
import type { Field } from "./schema/types.js";

export type FileFormat = "parquet" | "vortex";

/** What a merge needs to know of a table. Plain data, since it crosses to another process. */
export interface TableShape {
  /** `table_info.table_schema`, in any of its three dialects. It includes the range columns. */
  schema: string;
  /** Empty for a table without a key, whose files are concatenated. */
  keyColumns: string[];
  /** Their values come from the partition, so outputs leave them out. */
  rangeColumns: string[];
  changeColumn?: string;
  /** `skip_merge_on_read`: rows are sorted by key, and all rows of a key stay, oldest first. */
  keepsEveryRow?: boolean;
  /** Leave out the columns and struct fields that the schema lacks. */
  dropsUnknown?: boolean;
  /** In place of the schema's: the types that all of the bucket's files are to have. */
  columns?: Field[];
}

export interface MergeRequest {
  table: TableShape;
  /** Neighbours in one bucket, oldest first. A name that ends in `.vortex` is Vortex; any other is Parquet. */
  inputs: string[];
  /** What each input's commit records, or 0 where it does not. A file of another size is refused. */
  sizes?: number[];
  /** A new file, whose ending gives its format. It holds every column that some input has, and no other. */
  output: string;
  /** Leave out the keys whose change column ends up as `delete`. */
  dropDeletes: boolean;
  /**
   * The columns that the bucket's older files hold. On a table with a key, one of these that only some inputs have
   * would turn from absent into NULL and hide an older value, so the merge throws `PartialColumns` before it writes.
   */
  olderColumns: string[];
  /** The bucket has other files. If an input could not be read beside the output, the merge throws `OldTypes` before it writes. */
  leavesFiles?: boolean;
  /** By default, only those that every client reads. */
  encodings?: "compatible" | "all";
  /** Without a key: write only these rows of the concatenated inputs, `from` up to but not including `to`. */
  rows?: { from: number; to: number };
  /** Also work out the inputs' side of the full check, while the inputs are at hand. */
  preparesCheck?: boolean;
}

export interface MergeResult {
  rowsIn: number;
  /** May be 0: the output is then a valid file with no rows. */
  rowsOut: number;
  bytes: number;
  columns: string[];
  /** With `dropsUnknown`: what was left out, such as `a` or `b.field`. */
  dropped?: string[];
  /** With `preparesCheck`. It owes nothing to the merge. */
  expectation?: Expectation;
}

export interface FileFacts {
  size: number;
  rows: number;
  columns: string[];
  /** Files of one schema share this list. */
  fields: Field[];
}

export interface Progress {
  rowsDone: number;
  rowsTotal: number;
}

export interface JobOptions {
  /** Stops the work at once. */
  signal?: AbortSignal;
  onProgress?: (progress: Progress) => void;
}

export class PartialColumns extends Error {
  override readonly name: string = "PartialColumns";
}

/** The files that the merge would leave alone may have such types too. */
export class OldTypes extends Error {
  override readonly name: string = "OldTypes";
}

/** Runs work on data files outside this process. Jobs beyond its slots or its memory budget wait their turn. */
export interface Merger {
  /** Resolves once the output is durable and its size, footer and row count have been checked. */
  merge(request: MergeRequest, options?: JobOptions): Promise<MergeResult>;
  inspect(paths: string[], options?: JobOptions): Promise<FileFacts[]>;
  /** From now on, one process waits with its code loaded, so that a small merge pays for no start. */
  keepReady(): void;
  close(): Promise<void>;
}
