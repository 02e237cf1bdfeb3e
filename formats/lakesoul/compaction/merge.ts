/** Runs one batch of a plan's tasks. The files are looked up here, so that no workflow's history holds them. */
import { randomUUID } from "node:crypto";
import type { PartitionKey } from "../../../lake/database/database.js";
import { type FileFacts, OldTypes, PartialColumns, type TableShape } from "../../../lake/merge/merger.js";
import { hasStruct, readsBeside } from "../../../lake/merge/schema/mixes.js";
import { outputColumns } from "../../../lake/merge/schema/output-columns.js";
import { parseTableSchema } from "../../../lake/merge/schema/table-schema.js";
import { tasksFor } from "../../../policy/compaction.js";
import type { Basis } from "../../../policy/plan.js";
import type { Conf } from "../../../policy/settings.js";
import { Cutter, filesHolding, mayNeedCutting } from "../../../policy/target-size.js";
import { cutRange, mayDropDeletes, type Range, type Task } from "../../../policy/tasks.js";
import { groupBy } from "../../../util/collections.js";
import { PermanentError } from "../../../util/errors.js";
import type { Control, Dependencies } from "../../dependencies.js";
import { bucketsOf, type LiveFile, replay } from "../catalog/files.js";
import { extendLease } from "../catalog/outputs.js";
import { readHead, stillHolds } from "../catalog/snapshots.js";
import { readShape } from "../catalog/tables.js";
import { loadContext, type TableContext } from "../table-context.js";
import { withLease } from "./lease.js";
import { acceptOutput, draftOutput, FailedCheck, type Writing } from "./write.js";

export interface MergeOrder extends PartitionKey {
  commitId: string;
  basis: Basis;
  tasks: Task[];
  conf: Conf;
  /** The plan has other batches, for which these outputs may have to wait. */
  hasOtherBatches?: boolean;
}

export interface Merged {
  /** One for each bucket that was merged. The outputs are recorded under these ids. */
  attempts: string[];
  /** The tasks that were merged. */
  outputs: number;
  /** Why a bucket was not. */
  problem?: string;
}

interface Batch {
  deps: Dependencies;
  control: Control;
  order: MergeOrder;
  context: TableContext;
  shape: TableShape;
}

const TRIES_AT_A_CHECK = 2;

function inspect({ deps, control }: Batch, files: LiveFile[]): Promise<FileFacts[]> {
  return deps.merger.inspect(
    files.map(({ entry }) => entry.path),
    { signal: control.signal },
  );
}

/** Fills in sizes and columns from the files themselves. */
async function askFiles(batch: Batch, files: LiveFile[]): Promise<FileFacts[]> {
  const facts = await inspect(batch, files);
  files.forEach((file, index) => {
    file.size = facts[index]!.size;
    file.columns = facts[index]!.columns.filter((name) => !batch.shape.rangeColumns.includes(name));
  });
  return facts;
}

/** Without a key, a large task has several outputs. */
async function writePieces(writing: Writing): Promise<void> {
  const { deps, control, context, request } = writing;
  const inputs = await deps.merger.inspect(request.inputs, { signal: control.signal });
  const cutter = new Cutter(inputs, context.settings.values);
  for (let index = 0, isLast = false; !isLast;) {
    const { from, to } = cutter;
    // Only the files that hold these rows, so that a piece costs no more in a long task than in a short one.
    const { first, end, skipped } = filesHolding(inputs, from, to);
    const held = { inputs: request.inputs.slice(first, end), sizes: request.sizes?.slice(first, end) };
    const piece = { ...writing, request: { ...request, ...held } };
    const draft = await draftOutput(piece, { from: from - skipped, to: to - skipped });
    if (!cutter.keeps(draft.result.bytes)) continue;
    isLast = to === cutter.rows;
    await acceptOutput(piece, draft, { index: index++, isLast });
  }
}

async function mergeTask(batch: Batch, attemptId: string, files: LiveFile[], task: Task): Promise<void> {
  const { deps, control, order, context, shape } = batch;
  const settings = context.settings.values;
  const keyed = shape.keyColumns.length > 0;
  const inputs = files.slice(task.from, task.to).map(({ entry }) => entry);
  const isCut = !keyed && mayNeedCutting(task.bytes, settings);
  const request = {
    table: shape,
    inputs: inputs.map(({ path }) => path),
    sizes: inputs.map(({ size }) => Number(size)),
    leavesFiles: !shape.columns && (isCut || inputs.length < files.length),
    dropDeletes: keyed && shape.changeColumn !== undefined && mayDropDeletes(files, task),
    encodings: settings.encodings,
    olderColumns: [...new Set(files.slice(0, task.from).flatMap((file) => file.columns ?? []))],
  };
  const writing = { deps, control, context, attempt: { ...order, attemptId }, task, request };
  if (isCut) return writePieces(writing);
  await acceptOutput(writing, await draftOutput(writing));
}

/** `file_exist_cols` joins names with commas, so it cannot tell the columns `a` and `b` from the column `a,b`. */
function unclearColumns({ schema }: TableShape): (file: LiveFile) => boolean {
  const names = new Set(parseTableSchema(schema).map(({ name }) => name));
  const isAmbiguous = [...names].some((name) => name === "" || name.includes(","));
  return ({ columns }) =>
    isAmbiguous || !columns || columns.some((name) => !names.has(name)) || new Set(columns).size < columns.length;
}

async function mergeRanges(batch: Batch, bucket: number, files: LiveFile[], wanted: Range[]): Promise<Merged> {
  const { keyColumns, keepsEveryRow } = batch.shape;
  const kind = { keyed: keyColumns.length > 0, keepsEveryRow };
  // The plan was made from the metadata alone. What the files say can widen or cut a task, or earn it another level.
  const tasks = tasksFor(bucket, files, wanted, kind, batch.context.settings.values);
  const attemptId = randomUUID();
  for (const task of tasks) await mergeTask(batch, attemptId, files, task);
  return { attempts: [attemptId], outputs: tasks.length };
}

/**
 * Asks every file of the bucket what it holds. Each that LakeSoul could not read beside the outputs is merged too, so
 * that one commit takes the whole bucket to the new types.
 */
async function mergeAfterSurvey(batch: Batch, files: LiveFile[], wanted: Task[]): Promise<Merged> {
  const facts = await askFiles(batch, files);
  const schemas = facts.map(({ fields }, index) => ({ fields, path: files[index]!.entry.path }));
  const columns = outputColumns(batch.shape, schemas);
  const isLeft = (index: number): boolean =>
    !readsBeside(facts[index]!.fields, columns) && !wanted.some(({ from, to }) => from <= index && index < to);
  const stretches = cutRange([...files.keys()], { from: 0, to: files.length }, (a, b) => isLeft(a) !== isLeft(b));
  const ranges = [...wanted, ...stretches.filter(({ from }) => isLeft(from))];
  try {
    return await mergeRanges({ ...batch, shape: { ...batch.shape, columns } }, wanted[0]!.bucket, files, ranges);
  } catch (error) {
    throw error instanceof PartialColumns ? new PermanentError(error.message) : error;
  }
}

/** Writers may have taken to a struct's new fields while the oldest file, which no merge of theirs reaches, has not. */
async function hasOldStruct(batch: Batch, files: LiveFile[], wanted: Task[]): Promise<boolean> {
  const declared = parseTableSchema(batch.shape.schema);
  if (!declared.some(hasStruct) || wanted.some(({ from }) => from === 0)) return false;
  const [oldest] = await inspect(batch, files.slice(0, 1));
  return !readsBeside(oldest!.fields, declared);
}

async function mergeBucket(batch: Batch, files: LiveFile[], wanted: Task[]): Promise<Merged> {
  if (await hasOldStruct(batch, files, wanted)) return mergeAfterSurvey(batch, files, wanted);
  const keyed = batch.shape.keyColumns.length > 0;
  const relevant = keyed ? files : wanted.flatMap(({ from, to }) => files.slice(from, to));
  const isUnclear = unclearColumns(batch.shape);
  await askFiles(
    batch,
    relevant.filter((file) => !file.size || (keyed && isUnclear(file))),
  );
  try {
    return await mergeRanges(batch, wanted[0]!.bucket, files, wanted);
  } catch (error) {
    if (error instanceof PartialColumns || error instanceof OldTypes) return mergeAfterSurvey(batch, files, wanted);
    throw error;
  }
}

/** A fault of the machine seldom strikes twice. One of the writer does, and must not hold up the other buckets. */
async function mergeUntilChecked(batch: Batch, files: LiveFile[], wanted: Task[]): Promise<Merged> {
  const { deps, context, order } = batch;
  for (let tries = 1; ; tries++) {
    try {
      return await mergeBucket(batch, files, wanted);
    } catch (error) {
      if (!(error instanceof FailedCheck)) throw error;
      if (tries === TRIES_AT_A_CHECK) {
        const bucket = `bucket ${wanted[0]!.bucket}`;
        throw new PermanentError(
          error.isWrong
            ? `The output of ${bucket} failed its check ${tries} times, so the bucket keeps its files. ` +
                `${error.message} This is a fault of Dredge or of the storage: please report it.`
            : `Nothing is known to be wrong with the output of ${bucket}, but the bucket keeps its files. ${error.message}`,
        );
      }
      deps.count("failures");
      const where = { table: context.label, partition: order.partition };
      const outcome = error.isWrong ? "failed its check" : "could not be checked";
      deps.log.warn({ ...where, reason: error.message }, `an output ${outcome}, and is merged again`);
    }
  }
}

/** Merges nothing when the plan no longer holds; its commit then says so. */
export async function mergeBatch(deps: Dependencies, order: MergeOrder, control: Control): Promise<Merged> {
  const merged: Merged = { attempts: [], outputs: 0 };
  const head = await readHead(deps.postgres, order);
  const context = await loadContext(deps.postgres, deps.layers, order.tableId, order.conf);
  const shape = context && (await readShape(deps.postgres, context.table));
  if (!shape || context.lake.isCopy || !stillHolds(order.basis, head)) return merged;

  const byBucket = groupBy(order.tasks, (task) => task.bucket);
  const buckets = bucketsOf(context.table, replay(head.commits.slice(0, order.basis.commits)).live, byBucket.keys());
  await withLease(deps, order.commitId, async () => {
    for (const [bucket, tasks] of byBucket) {
      try {
        const { attempts, outputs } = await mergeUntilChecked(
          { deps, control, order, context, shape: { ...shape, dropsUnknown: tasks[0]!.dropsUnknown } },
          buckets.get(bucket)!,
          tasks,
        );
        merged.attempts.push(...attempts);
        merged.outputs += outputs;
      } catch (error) {
        if (!(error instanceof PermanentError)) throw error;
        merged.problem ??= error.message;
      }
    }
  });
  if (order.hasOtherBatches) await extendLease(deps.postgres, order.commitId);
  return merged;
}
