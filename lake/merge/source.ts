/** Opens a data file of either format, far enough to know its columns and rows. */
import { PermanentError } from "../../util/errors.js";
import type { Store } from "../storage/store.js";
import type { Source } from "./job.js";
import type { FileFormat } from "./merger.js";
import { openParquet } from "./parquet/source.js";

export function formatOf(path: string): FileFormat {
  return path.endsWith(".vortex") ? "vortex" : "parquet";
}

/** A `recordedSize` of 0 is unknown. */
export async function openSource(store: Store, path: string, recordedSize = 0): Promise<Source> {
  const reader = await store.open(path);
  try {
    if (recordedSize > 0 && reader.size !== recordedSize) {
      throw new PermanentError(
        `${path} has ${reader.size} bytes, but its commit records ${recordedSize}, so it is not the file that was ` +
          `committed. Restore the file, or roll its partition back to before it.`,
      );
    }
    if (formatOf(path) === "vortex") return await (await import("./vortex/source.js")).openVortex(reader, path);
    return await openParquet(reader, path);
  } catch (error) {
    await reader.close();
    throw error;
  }
}
