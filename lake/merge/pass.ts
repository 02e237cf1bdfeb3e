/** Runs one pass, and checks what it wrote. */
import { messageOf } from "../../util/errors.js";
import type { PassJob, PassResult } from "./job.js";
import { mergeParquet } from "./parquet/merge.js";
import { isParquet } from "./parquet/source.js";
import { formatOf, openSource } from "./source.js";

export async function runPass(job: PassJob): Promise<PassResult> {
  const { inputs, output } = job;
  const result =
    inputs.every(isParquet) && formatOf(output) === "parquet"
      ? await mergeParquet({ ...job, inputs })
      : await (await import("./vortex/convert.js")).mergeWithVortex(job);
  await checkOutput(job, result);
  return result;
}

/** A failure here is the fault of this attempt and not of the inputs, so it is never a `PermanentError`. */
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
