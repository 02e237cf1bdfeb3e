/** Writes batches as Parquet through parquet-wasm, which is built on the same writer as LakeSoul's. */
import { createRequire } from "node:module";
import type * as ParquetWasm from "parquet-wasm/node";
import { encodeIpc } from "../columns/arrow.js";
import type { Batch } from "../columns/column.js";
import { MiB } from "../limits.js";
import type { Field } from "../schema/types.js";

const wasm = createRequire(import.meta.url)("parquet-wasm/node") as typeof ParquetWasm;

/** As in LakeSoul. */
const ROW_GROUP_ROWS = 250_000;
/** The writer holds a row group in memory, compressed. */
const ROW_GROUP_BYTES = 32 * MiB;

export async function writeParquet(
  fields: Field[],
  batches: AsyncIterator<Batch>,
  write: (bytes: Uint8Array) => Promise<void>,
): Promise<void> {
  let step = await batches.next();
  // The streaming writer learns the schema from its first batch.
  if (step.done) return write(wasm.writeParquet(wasm.Table.fromIPCStream(encodeIpc(fields)), properties()));

  // It also takes a failed source for one that has ended, and would close a valid file that lacks rows.
  let failure: { error: unknown } | undefined;
  const pull = async (controller: ReadableStreamDefaultController): Promise<void> => {
    try {
      if (step.done) return controller.close();
      const table = wasm.Table.fromIPCStream(encodeIpc(fields, step.value));
      const batch = table.recordBatch(0);
      table.free();
      step = await batches.next();
      controller.enqueue(batch);
    } catch (error) {
      failure = { error };
      controller.close();
    }
  };
  const source = new ReadableStream({ pull }, { highWaterMark: 0 });
  try {
    for await (const bytes of await wasm.transformParquetStream(source, properties())) {
      if (!failure) await write(bytes as Uint8Array);
    }
  } catch (error) {
    // A source that fails before its first batch makes the writer fail too, with less to say.
    failure ??= { error };
  }
  if (failure) throw failure.error;
}

function properties(): ParquetWasm.WriterProperties {
  return new wasm.WriterPropertiesBuilder()
    .setCompression(wasm.Compression.ZSTD)
    .setDictionaryEnabled(false)
    .setStatisticsEnabled(wasm.EnabledStatistics.Page)
    .setMaxRowGroupSize(ROW_GROUP_ROWS)
    .setMaxRowGroupBytes(ROW_GROUP_BYTES)
    .build();
}
