/** Writes one output: records it, merges into it, and has the second reader check it. Only then may it be committed. */
import type { Task } from "../../policy/tasks.js";
import { outputPath } from "../../lake/catalog/files.js";
import { type Attempt, finishOutput, type Piece, recordOutput } from "../../lake/catalog/outputs.js";
import type { JobOptions, MergeRequest, MergeResult } from "../../lake/merge/merger.js";
import { deleteFiles, groundOf } from "../cleanup/delete.js";
import type { Control, Parts } from "../parts.js";
import { Refusal } from "../../policy/refusal.js";
import type { TableContext } from "../table-context.js";

/** One task, within one attempt at its bucket. */
export interface Writing {
  parts: Parts;
  control: Control;
  context: TableContext;
  attempt: Attempt;
  task: Task;
  request: Omit<MergeRequest, "output">;
}

/** A file that was merged. Unless it is accepted, it goes as a leftover when the plan ends. */
export interface Draft {
  request: MergeRequest;
  result: MergeResult;
}

/** The second reader found an output wrong. */
export class FailedCheck extends Error {
  override readonly name: string = "FailedCheck";
}

function jobOptions({ control, task }: Writing): JobOptions {
  return { signal: control.signal, onProgress: (progress) => control.report?.({ bucket: task.bucket, ...progress }) };
}

export async function draftOutput(writing: Writing, rows?: MergeRequest["rows"]): Promise<Draft> {
  const { parts, context, attempt, task } = writing;
  const output = outputPath(context.table, attempt.partition, task, writing.request.inputs.at(-1)!);
  const request = { ...writing.request, output, rows };
  await recordOutput(parts.pool, attempt, context.table.path, output);
  return { request, result: await parts.merger.merge(request, jobOptions(writing)) };
}

export async function acceptOutput(writing: Writing, { request, result }: Draft, piece?: Piece): Promise<void> {
  const { parts, context, task } = writing;
  try {
    await parts.checker.check({ request, result, depth: context.settings.values.verify }, jobOptions(writing));
  } catch (error) {
    throw error instanceof Refusal ? new FailedCheck(error.message) : error;
  }
  if (await finishOutput(parts.pool, { ...result, path: request.output, task, piece })) return;
  await deleteFiles(parts, groundOf(context), [{ path: request.output }]);
  throw new Error(`The output of bucket ${task.bucket} was deleted as a leftover while it was being written.`);
}
