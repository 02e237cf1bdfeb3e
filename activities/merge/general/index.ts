/** The general path: any types, encodings and casts, in either format. It reads, chooses rows and writes in a stream. */
import type { Batch } from "../columns/column.js";
import type { PassJob, PassResult } from "../job.js";
import { type ReadJob, mergedBatches } from "./merged-batches.js";

export async function generalMerge(job: PassJob & ReadJob): Promise<PassResult> {
  const writeAll =
    job.outputFormat === "vortex"
      ? (await import("../vortex/writer.js")).writeVortex
      : (await import("./parquet-writer.js")).writeParquet;
  let rowsOut = 0;
  async function* counted(): AsyncGenerator<Batch, void> {
    for await (const batch of mergedBatches(job)) {
      rowsOut += batch.rows;
      yield batch;
    }
  }

  const file = await job.store.create(job.output);
  try {
    await writeAll(job.columns, counted(), (bytes) => file.write(bytes));
    return { rowsOut, bytes: await file.finish() };
  } catch (error) {
    await file.abort().catch(() => {});
    throw error;
  }
}
