/** Writes one output: records it, merges into it, and has it checked. Only then may it be committed. */
import { WrongOutput } from "../../../lake/check/checker.js";
import type { JobOptions, MergeRequest, MergeResult } from "../../../lake/merge/merger.js";
import type { Task } from "../../../policy/tasks.js";
import { PermanentError } from "../../../util/errors.js";
import type { Control, Dependencies } from "../../dependencies.js";
import { outputPath } from "../catalog/files.js";
import { finishOutput, type MergeAttempt, type OutputPiece, recordOutput } from "../catalog/outputs.js";
import { deleteFiles, deletionScopeOf } from "../cleanup/delete.js";
import type { TableContext } from "../table-context.js";

/** One task, within one attempt at its bucket. */
export interface Writing {
  deps: Dependencies;
  control: Control;
  context: TableContext;
  attempt: MergeAttempt;
  task: Task;
  request: Omit<MergeRequest, "output">;
}

/** A file that was merged. Unless it is accepted, it goes as a leftover when the plan ends. */
export interface Draft {
  request: MergeRequest;
  result: MergeResult;
}

/** An output that may not be committed. */
export class FailedCheck extends Error {
  override readonly name: string = "FailedCheck";

  /** Unless it `isWrong`, it could not be checked. */
  constructor(
    message: string,
    readonly isWrong: boolean,
  ) {
    super(message);
  }
}

function jobOptions({ control, task }: Writing): JobOptions {
  return { signal: control.signal, onProgress: (progress) => control.report?.({ bucket: task.bucket, ...progress }) };
}

export async function draftOutput(writing: Writing, rows?: MergeRequest["rows"]): Promise<Draft> {
  const { deps, context, attempt, task } = writing;
  const output = outputPath(context.table, attempt.partition, task, writing.request.inputs.at(-1)!);
  const request = { ...writing.request, output, rows, preparesCheck: context.settings.values.verify === "full" };
  await recordOutput(deps.postgres, attempt, context.table.path, output);
  return { request, result: await deps.merger.merge(request, jobOptions(writing)) };
}

export async function acceptOutput(writing: Writing, { request, result }: Draft, piece?: OutputPiece): Promise<void> {
  const { deps, context, attempt, task } = writing;
  const { method, reason } = await deps.checker
    .check({ request, result, depth: context.settings.values.verify }, jobOptions(writing))
    .catch((error: unknown) => {
      throw error instanceof PermanentError ? new FailedCheck(error.message, error instanceof WrongOutput) : error;
    });
  const where = { table: context.label, partition: attempt.partition, bucket: task.bucket };
  if (reason) deps.log.info({ ...where, reason }, "checked an output row by row, which is slower");
  const finished = { ...result, expectation: undefined, checkedBy: method, path: request.output, task, piece };
  if (await finishOutput(deps.postgres, finished)) return;
  await deleteFiles(deps, deletionScopeOf(context), [{ path: request.output }]);
  throw new Error(`The output of bucket ${task.bucket} was deleted as a leftover while it was being written.`);
}
