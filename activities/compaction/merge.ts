/** Runs one batch of a plan's tasks. The files are looked up here, so that no workflow's history holds them. */
import { randomUUID } from "node:crypto";
import { tasksFor } from "../../policy/compaction.js";
import { groupBy } from "../../policy/grouping.js";
import type { Basis } from "../../policy/plan.js";
import { Cutter, filesHolding, mayNeedCutting } from "../../policy/target-size.js";
import { mayDropDeletes, type Task } from "../../policy/tasks.js";
import type { PartitionKey } from "../../lake/catalog/database.js";
import { bucketsOf, type LiveFile, replay } from "../../lake/catalog/files.js";
import { extendLease } from "../../lake/catalog/outputs.js";
import { readHead, stillHolds } from "../../lake/catalog/snapshots.js";
import { readShape } from "../../lake/catalog/tables.js";
import { withLease } from "./lease.js";
import { PartialColumns, type TableShape } from "../../lake/merge/merger.js";
import { parseTableSchema } from "../../lake/merge/schema/table-schema.js";
import type { Control, Parts } from "../parts.js";
import { Refusal } from "../../policy/refusal.js";
import { type Conf, loadContext, type TableContext } from "../table-context.js";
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
  parts: Parts;
  control: Control;
  order: MergeOrder;
  context: TableContext;
  shape: TableShape;
}

const TRIES_AT_A_CHECK = 2;

/** Fills in sizes and columns from the files themselves. */
async function askFiles({ parts, control, shape }: Batch, files: LiveFile[]): Promise<void> {
  if (!files.length) return;
  const facts = await parts.merger.inspect(
    files.map(({ entry }) => entry.path),
    { signal: control.signal },
  );
  files.forEach((file, index) => {
    file.size = facts[index]!.size;
    file.columns = facts[index]!.columns.filter((name) => !shape.rangeColumns.includes(name));
  });
}

/** Without a key, a large task has several outputs. */
async function writePieces(writing: Writing): Promise<void> {
  const { parts, control, context, request } = writing;
  const inputs = await parts.merger.inspect(request.inputs, { signal: control.signal });
  const cutter = new Cutter(inputs, context.settings.values);
  for (let index = 0, isLast = false; !isLast;) {
    const { from, to } = cutter;
    // Only the files that hold these rows, so that a piece costs no more in a long task than in a short one.
    const { first, end, skipped } = filesHolding(inputs, from, to);
    const piece = { ...writing, request: { ...request, inputs: request.inputs.slice(first, end) } };
    const draft = await draftOutput(piece, { from: from - skipped, to: to - skipped });
    if (!cutter.keeps(draft.result.bytes)) continue;
    isLast = to === cutter.rows;
    await acceptOutput(piece, draft, { index: index++, isLast });
  }
}

async function mergeTask(batch: Batch, attemptId: string, files: LiveFile[], task: Task): Promise<void> {
  const { parts, control, order, context, shape } = batch;
  const settings = context.settings.values;
  const keyed = shape.keyColumns.length > 0;
  const request = {
    table: shape,
    inputs: files.slice(task.from, task.to).map(({ entry }) => entry.path),
    dropDeletes: keyed && shape.changeColumn !== undefined && mayDropDeletes(files, task),
    encodings: settings.encodings,
    olderColumns: [...new Set(files.slice(0, task.from).flatMap((file) => file.columns ?? []))],
  };
  const writing = { parts, control, context, attempt: { ...order, attemptId }, task, request };
  if (!keyed && mayNeedCutting(task.bytes, settings)) return writePieces(writing);
  await acceptOutput(writing, await draftOutput(writing));
}

/** `file_exist_cols` joins names with commas, so it cannot tell the columns `a` and `b` from the column `a,b`. */
function unclearColumns({ schema }: TableShape): (file: LiveFile) => boolean {
  const names = new Set(parseTableSchema(schema).map(({ name }) => name));
  const isAmbiguous = [...names].some((name) => name === "" || name.includes(","));
  return ({ columns }) =>
    isAmbiguous || !columns || columns.some((name) => !names.has(name)) || new Set(columns).size < columns.length;
}

async function mergeBucket(batch: Batch, files: LiveFile[], wanted: Task[], trustsMetadata = true): Promise<Merged> {
  const { keyColumns, keepsEveryRow } = batch.shape;
  const keyed = keyColumns.length > 0;
  const relevant = keyed ? files : wanted.flatMap(({ from, to }) => files.slice(from, to));
  const isUnclear = unclearColumns(batch.shape);
  await askFiles(
    batch,
    relevant.filter((file) => !trustsMetadata || !file.size || (keyed && isUnclear(file))),
  );
  // The plan was made from the metadata alone. What the files say can widen or cut a task, or earn it another level.
  const tasks = tasksFor(wanted[0]!.bucket, files, wanted, { keyed, keepsEveryRow }, batch.context.settings.values);
  const attemptId = randomUUID();
  try {
    for (const task of tasks) await mergeTask(batch, attemptId, files, task);
  } catch (error) {
    if (!(error instanceof PartialColumns)) throw error;
    if (trustsMetadata) return mergeBucket(batch, files, wanted, false);
    throw new Refusal(error.message);
  }
  return { attempts: [attemptId], outputs: tasks.length };
}

/** A fault of the machine seldom strikes twice. One of the writer does, and must not hold up the other buckets. */
async function mergeUntilChecked(batch: Batch, files: LiveFile[], wanted: Task[]): Promise<Merged> {
  const { parts, context, order } = batch;
  for (let tries = 1; ; tries++) {
    try {
      return await mergeBucket(batch, files, wanted);
    } catch (error) {
      if (!(error instanceof FailedCheck)) throw error;
      if (tries === TRIES_AT_A_CHECK) {
        throw new Refusal(
          `The output of bucket ${wanted[0]!.bucket} failed its check ${tries} times, so the bucket keeps its files. ` +
            `${error.message} This is a fault of Dredge or of the storage: please report it.`,
        );
      }
      parts.count("failures");
      const where = { table: context.label, partition: order.partition };
      parts.log.warn({ ...where, reason: error.message }, "an output failed its check, and is merged again");
    }
  }
}

/** Merges nothing when the plan no longer holds; its commit then says so. */
export async function mergeBatch(parts: Parts, order: MergeOrder, control: Control): Promise<Merged> {
  const merged: Merged = { attempts: [], outputs: 0 };
  const head = await readHead(parts.pool, order);
  const context = await loadContext(parts.pool, parts.layers, order.tableId, order.conf);
  const shape = context && (await readShape(parts.pool, context.table));
  if (!shape || context.lake.isCopy || !stillHolds(order.basis, head)) return merged;

  const byBucket = groupBy(order.tasks, (task) => task.bucket);
  const buckets = bucketsOf(context.table, replay(head.commits.slice(0, order.basis.commits)).live, byBucket.keys());
  await withLease(parts, order.commitId, async () => {
    for (const [bucket, tasks] of byBucket) {
      try {
        const { attempts, outputs } = await mergeUntilChecked(
          { parts, control, order, context, shape },
          buckets.get(bucket)!,
          tasks,
        );
        merged.attempts.push(...attempts);
        merged.outputs += outputs;
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        merged.problem ??= error.message;
      }
    }
  });
  if (order.hasOtherBatches) await extendLease(parts.pool, order.commitId);
  return merged;
}
