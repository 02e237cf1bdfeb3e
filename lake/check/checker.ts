/**
 * The check of outputs. It reads files with libraries that share no code with the merge, so that a fault in our writer
 * costs a retry and not a table. docs/checks.md says what it sees and what it cannot.
 */
import { messageOf, PermanentError } from "../../util/errors.js";
import type { JobOptions, MergeRequest, MergeResult, TableShape } from "../merge/merger.js";
import type { CheckMethod } from "./types.js";

export interface Checked {
  method: CheckMethod;
  /** Why it went row by row, which takes several times as long. */
  reason?: string;
}

/** The check has read the output, and it is not the merge of its inputs. */
export class WrongOutput extends PermanentError {
  override readonly name: string = "WrongOutput";
}

/** Says of a failure that it is no verdict on the output. What was worth another try still is. */
export function unchecked({ output }: MergeRequest, cause: unknown): Error {
  const message = `${output} could not be checked. ${messageOf(cause)}`;
  return cause instanceof PermanentError ? new PermanentError(message) : new Error(message, { cause });
}

export interface CheckOrder {
  request: MergeRequest;
  /** What the merge says that it wrote. Without its `expectation`, a full check reads the inputs itself. */
  result: MergeResult;
  depth: "sample" | "full";
}

/** What is wrong with a file whose rows can still be read. A rewrite fixes each. */
export interface Flaw {
  kind: "rowGroups" | "tinyRowGroups" | "encoding" | "nan" | "statistics" | "struct";
  /** Some reader gets an error or the wrong rows from it, whichever client that is. */
  isFault: boolean;
  /** Completes "The file …". It holds no value, since it goes into logs. */
  reason: string;
}

export interface FileReport {
  path: string;
  flaws: Flaw[];
  /** Of some of its keys, the hash by which LakeSoul's writers choose a bucket. */
  keyHashes: number[];
}

export interface Digest {
  rows: number;
  /** 16 hex digits: a sum of row hashes modulo 2^64, so that digests of buckets add up. */
  checksum: string;
  files?: FileReport[];
}

export interface DigestOptions extends JobOptions {
  /** Also hold each file's layout and statistics against its values, and report on it. */
  reportsFiles?: boolean;
}

/** Its jobs run in the merge processes, and share their slots and their memory budget. */
export interface Checker {
  /**
   * Resolves when the output is right, and throws `WrongOutput` when it is not. Any other error means that it could not
   * be checked: a `PermanentError` for a lasting cause, such as a damaged input.
   */
  check(order: CheckOrder, options?: JobOptions): Promise<Checked>;
  /**
   * The rows that a reader sees in these files of one bucket: merged, cast to the table's types, with absent columns
   * as NULL and without CDC deletes. A file that is corrupt or out of key order is a `PermanentError`.
   */
  digest(table: TableShape, inputs: string[], options?: DigestOptions): Promise<Digest>;
}
