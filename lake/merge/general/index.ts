/** The general path: any types, encodings and casts, in either format. It reads, chooses rows and writes in a stream. */
import type { PassJob, PassResult } from "../job.js";
import { type ReadJob, mergedBatches } from "./merged-batches.js";

type Write = (bytes: Uint8Array) => Promise<void>;

export async function generalMerge(job: PassJob & ReadJob): Promise<PassResult> {
  const writeAll = job.outputFormat === "vortex" ? (await import("../vortex/writer.js")).mergeToVortex : mergeToParquet;
  const file = await job.store.create(job.output, job.like);
  try {
    const rowsOut = await writeAll(job, (bytes) => file.write(bytes));
    return { rowsOut, bytes: await file.finish() };
  } catch (error) {
    await file.abort().catch(() => {});
    throw error;
  }
}

/** Returns the number of rows. */
async function mergeToParquet(job: ReadJob, write: Write): Promise<number> {
  const { writeParquet } = await import("./parquet-writer.js");
  let rowsOut = 0;
  async function* counted(): ReturnType<typeof mergedBatches> {
    for await (const batch of mergedBatches(job)) {
      rowsOut += batch.rows;
      yield batch;
    }
  }
  await writeParquet(job.columns, counted(), write);
  return rowsOut;
}
