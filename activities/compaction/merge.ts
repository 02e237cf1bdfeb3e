/** Runs one batch of a plan's tasks. The files are looked up here, so that no workflow's history holds them. */
import { randomUUID } from "node:crypto";
import { groupBy } from "../../policy/grouping.js";
import type { Basis } from "../../policy/plan.js";
import { mayDropDeletes, shapeTasks, type Task } from "../../policy/tasks.js";
import type { PartitionKey } from "../../lake/catalog/database.js";
import { bucketsOf, type LiveFile, outputPath, replay } from "../../lake/catalog/files.js";
import { finishOutput, recordOutput } from "../../lake/catalog/outputs.js";
import { readHead, stillHolds } from "../../lake/catalog/snapshots.js";
import { readShape } from "../../lake/catalog/tables.js";
import { withLease } from "../cleanup/delete-leftovers.js";
import { PartialColumns, type TableShape } from "../../lake/merge/merger.js";
import type { Control, Parts } from "../parts.js";
import { Refusal } from "../../policy/refusal.js";
import { type Conf, loadContext, type TableContext } from "../table-context.js";

export interface MergeOrder extends PartitionKey {
  commitId: string;
  basis: Basis;
  tasks: Task[];
  conf: Conf;
}

export interface Merged {
  /** One for each bucket that was merged. The outputs are recorded under these ids. */
  attempts: string[];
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

async function mergeTask(batch: Batch, attemptId: string, files: LiveFile[], task: Task): Promise<void> {
  const { parts, control, order, context, shape } = batch;
  const inputs = files.slice(task.from, task.to).map(({ entry }) => entry.path);
  const output = outputPath(context.table, order.partition, task, inputs.at(-1)!);
  await recordOutput(parts.pool, { ...order, attemptId }, context.table.path, output);
  const result = await parts.merger.merge(
    {
      table: shape,
      inputs,
      output,
      dropDeletes: shape.changeColumn !== undefined && shape.keyColumns.length > 0 && mayDropDeletes(files, task),
      encodings: context.settings.values.encodings,
      olderColumns: [...new Set(files.slice(0, task.from).flatMap((file) => file.columns ?? []))],
    },
    { signal: control.signal, onProgress: (progress) => control.report?.({ bucket: task.bucket, ...progress }) },
  );
  if (await finishOutput(parts.pool, { ...result, path: output, task })) return;
  await parts.store.remove([output], context.table.path);
  throw new Error(`The output of bucket ${task.bucket} was deleted as a leftover while it was being written.`);
}

async function mergeBucket(batch: Batch, files: LiveFile[], wanted: Task[], trustsMetadata = true): Promise<Merged> {
  const keyed = batch.shape.keyColumns.length > 0;
  const relevant = keyed ? files : wanted.flatMap(({ from, to }) => files.slice(from, to));
  await askFiles(
    batch,
    relevant.filter((file) => !trustsMetadata || !file.size || (keyed && !file.columns)),
  );
  // The plan was made from the metadata alone. What the files say can widen a task, or earn it another level.
  const tasks = shapeTasks(wanted[0]!.bucket, files, wanted, keyed, batch.context.settings.values);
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

/** Merges nothing when the plan no longer holds; its commit then says so. */
export async function mergeBatch(parts: Parts, order: MergeOrder, control: Control): Promise<Merged> {
  const merged: Merged = { attempts: [], outputs: 0 };
  const head = await readHead(parts.pool, order);
  const context = await loadContext(parts.pool, parts.layers, order.tableId, order.conf);
  const shape = context && (await readShape(parts.pool, context.table));
  if (!shape || !stillHolds(order.basis, head)) return merged;

  const byBucket = groupBy(order.tasks, (task) => task.bucket);
  const buckets = bucketsOf(context.table, replay(head.commits.slice(0, order.basis.commits)).live, byBucket.keys());
  await withLease(parts, order.commitId, async () => {
    for (const [bucket, tasks] of byBucket) {
      try {
        const { attempts, outputs } = await mergeBucket(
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
  return merged;
}
