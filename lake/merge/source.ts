/** Opens a data file of either format, far enough to know its columns and rows. */
import type { Store } from "../storage/store.js";
import type { Source } from "./job.js";
import type { FileFormat } from "./merger.js";
import { openParquet } from "./parquet/source.js";

export function formatOf(path: string): FileFormat {
  return path.endsWith(".vortex") ? "vortex" : "parquet";
}

export async function openSource(store: Store, path: string): Promise<Source> {
  const reader = await store.open(path);
  try {
    if (formatOf(path) === "vortex") return await (await import("./vortex/source.js")).openVortex(reader, path);
    return await openParquet(reader, path);
  } catch (error) {
    await reader.close();
    throw error;
  }
}
