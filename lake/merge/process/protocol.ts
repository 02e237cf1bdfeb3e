/** The messages between the pool and a merge process. */
import { messageOf, PermanentError } from "../../../util/errors.js";
import { type CheckOrder, WrongOutput } from "../../check/checker.js";
import type { StorageSettings } from "../../storage/store.js";
import type { Borrower } from "../context.js";
import { CHECKED_MERGE_MEMORY, MERGE_MEMORY } from "../limits.js";
import { type MergeRequest, OldTypes, PartialColumns, type Progress, type TableShape } from "../merger.js";

export type MergeWork =
  | { kind: "prepare" }
  | { kind: "merge"; request: MergeRequest }
  | { kind: "inspect"; paths: string[] }
  | { kind: "check"; order: CheckOrder }
  | { kind: "digest"; table: TableShape; inputs: string[]; reportsFiles: boolean };

/** What a job is admitted for. */
export function usualMemoryOf(work: MergeWork): number {
  if (work.kind === "merge") return work.request.preparesCheck ? CHECKED_MERGE_MEMORY : MERGE_MEMORY;
  const loadsDuckDB = work.kind === "prepare" || (work.kind === "check" && work.order.depth === "full");
  return loadsDuckDB ? CHECKED_MERGE_MEMORY : MERGE_MEMORY;
}

export type ToChild =
  /** Comes first. Secrets travel here, since anyone on the machine can read a process's arguments. */
  | { type: "settings"; storage: StorageSettings; scratch: string; passMemory: number; scratchBudget: number }
  | { type: "work"; work: MergeWork }
  | { type: "granted" }
  /** The answer to `borrow`. */
  | { type: "lent"; loan: number | undefined }
  | { type: "recall"; loan: number };

export type FromChild =
  /** A sign of life. `memory` is what the process holds now. */
  | { type: "progress"; progress?: Progress; memory: number }
  /** The job needs this much memory and scratch disk in all, and waits for `granted`. */
  | { type: "reserve"; memory: number; scratch: number }
  | { type: "borrow"; borrower: Borrower }
  | { type: "giveBack"; loan: number }
  /** No file was at the output's path, so whatever is there after a failure is ours to remove. */
  | { type: "writing" }
  | { type: "done"; result: unknown; isBloated: boolean }
  | { type: "failed"; error: PackedError };

/** Each comes before those that it extends. */
const ERRORS = {
  wrongOutput: WrongOutput,
  refusal: PermanentError,
  partialColumns: PartialColumns,
  oldTypes: OldTypes,
  other: Error,
};

export interface PackedError {
  kind: keyof typeof ERRORS;
  message: string;
  stack?: string;
}

export function packError(error: unknown): PackedError {
  const kind = (Object.keys(ERRORS) as PackedError["kind"][]).find((each) => error instanceof ERRORS[each]) ?? "other";
  return { kind, message: messageOf(error), stack: error instanceof Error ? error.stack : undefined };
}

export function unpackError({ kind, message, stack }: PackedError): Error {
  const error = new ERRORS[kind](message);
  if (stack) error.stack = stack;
  return error;
}
