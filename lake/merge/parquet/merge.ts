/**
 * Merges Parquet files. It reads the keys, lets the row choice decide once, and moves each column's chosen values from
 * page to page as bytes, one column at a time.
 */
import { Heap, HeapFull } from "../heap/heap.js";
import type { PassJob, PassResult } from "../job.js";
import { resumeOptimizer } from "../process/optimizer.js";
import { Pass, type PassOptions } from "./pass.js";
import { openInputFiles } from "./read/input-file.js";
import { Spool } from "./read/spool.js";
import { Misjudged } from "./sizes.js";
import type { ParquetSource } from "./source.js";
import { SpreadFailed } from "./spread/work-queue.js";
import { Sink } from "./write/sink.js";

/**
 * Row groups are planned before their values are read, by the averages that the inputs' footers give. Where the values
 * turn out to be far larger, the merge starts again, and this time measures every row before it plans. It also starts
 * again when a helper fails.
 */
export async function mergeParquet(job: PassJob<ParquetSource>, options: PassOptions = {}): Promise<PassResult> {
  const wanted = withoutSkippedGroups(job);
  try {
    return await attempt(wanted, options);
  } catch (error) {
    if (error instanceof SpreadFailed) return mergeParquet(job, { ...options, staysAlone: true });
    if (!(error instanceof Misjudged || error instanceof HeapFull)) throw error;
    resumeOptimizer();
    return attempt(wanted, { ...options, measuresRows: true });
  }
}

async function attempt(job: PassJob<ParquetSource>, options: PassOptions): Promise<PassResult> {
  const heap = Heap.borrow();
  const sink = new Sink(await job.store.create(job.output, job.like));
  const spool = new Spool();
  try {
    return await new Pass({ job, files: openInputFiles(job.inputs, spool), heap, sink }, options).run();
  } catch (error) {
    await sink.abort().catch(() => {});
    throw error;
  } finally {
    Heap.giveBack(heap);
    await spool.close();
  }
}

/** The row groups before the range of rows are not read. */
function withoutSkippedGroups(job: PassJob<ParquetSource>): PassJob<ParquetSource> {
  if (!job.rows) return job;
  const first = job.inputs[0]!;
  const rowGroups = [...first.footer.rowGroups];
  let skipped = 0;
  while (rowGroups[0] && skipped + rowGroups[0].rows <= job.rows.from) skipped += rowGroups.shift()!.rows;
  return {
    ...job,
    inputs: job.inputs.with(0, { ...first, footer: { ...first.footer, rowGroups } }),
    rows: { from: job.rows.from - skipped, to: job.rows.to - skipped },
  };
}
