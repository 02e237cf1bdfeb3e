/** Opens a data file of either format, far enough to know its columns and rows. */
import type { Store } from "../storage/store.js";
import type { Source } from "./job.js";
import type { FileFormat } from "./merger.js";
import { readFooter } from "./parquet/format/footer.js";
import { memoryToRead } from "./parquet/read/memory.js";
import { shapesOf } from "./parquet/format/fields.js";

export function formatOf(path: string): FileFormat {
  return path.endsWith(".vortex") ? "vortex" : "parquet";
}

export async function openSource(store: Store, path: string): Promise<Source> {
  const reader = await store.open(path);
  try {
    if (formatOf(path) === "vortex") return await (await import("./vortex/source.js")).openVortex(reader, path);
    const footer = await readFooter(reader, path);
    return {
      path,
      reader,
      footer,
      format: "parquet",
      rows: footer.rows,
      fields: shapesOf(footer).map(({ field }) => field),
      memory: memoryToRead(footer),
      async *batches(fields) {
        yield* (await import("./read/parquet-batches.js")).readParquetBatches(reader, path, footer, fields);
      },
      close: () => reader.close(),
    };
  } catch (error) {
    await reader.close();
    throw error;
  }
}
