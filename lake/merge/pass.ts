/** Runs one pass on the path that suits it, and checks what it wrote. */
import { messageOf } from "../../policy/refusal.js";
import type { ReadJob } from "./general/merged-batches.js";
import type { PassJob, PassResult } from "./job.js";
import type { MergeResult } from "./merger.js";
import { openSource } from "./source.js";
import { resumeOptimizer } from "./process/optimizer.js";

export type PassOutcome = PassResult & Pick<MergeResult, "engine">;

export async function runPass(job: PassJob & ReadJob): Promise<PassOutcome> {
  const outcome = await dispatch(job);
  await checkOutput(job, outcome);
  return outcome;
}

/** Each path is loaded only when it is needed, since loading costs more than a small merge. */
async function dispatch(job: PassJob & ReadJob): Promise<PassOutcome> {
  const { tunedMerge } = await import("./parquet/merge.js");
  const tuned = await tunedMerge(job);
  if (tuned) return { ...tuned, engine: "tuned" };
  resumeOptimizer();
  const { generalMerge } = await import("./general/index.js");
  return { ...(await generalMerge(job)), engine: "general" };
}

/** A failure here is the fault of this attempt and not of the inputs, so it is never a `Refusal`. */
async function checkOutput({ store, output, columns }: PassJob, { rowsOut, bytes }: PassResult): Promise<void> {
  try {
    const written = await openSource(store, output);
    await written.close();
    const names = (fields: { name: string }[]): string => JSON.stringify(fields.map(({ name }) => name));
    if (written.reader.size !== bytes) throw new Error(`it has ${written.reader.size} bytes, not ${bytes}`);
    if (written.rows !== rowsOut) throw new Error(`it has ${written.rows} rows, not ${rowsOut}`);
    if (names(written.fields) !== names(columns)) throw new Error(`it has the columns ${names(written.fields)}`);
  } catch (cause) {
    throw new Error(`The merge's output ${output} failed its check: ${messageOf(cause)}`, { cause });
  }
}
