import { inParallel } from "../../util/concurrency.js";
import type { CheckContext, DataFile, FileRole } from "./data-file.js";
import { ParquetFile } from "./parquet/file.js";

/** With more files than this, each is open only while it is being read. */
export const MOST_OPEN_FILES = 64;
const OPENS_AT_ONCE = 8;

async function openFile(context: CheckContext, path: string, role: FileRole): Promise<DataFile> {
  if (!path.endsWith(".vortex")) return ParquetFile.open(context, path, role);
  const { VortexFile } = await import("./vortex/file.js");
  return VortexFile.open(context, path);
}

export async function withFiles<T>(
  context: CheckContext,
  paths: string[],
  role: FileRole,
  use: (files: DataFile[]) => Promise<T>,
): Promise<T> {
  const files = await inParallel(paths, OPENS_AT_ONCE, async (path) => {
    const file = await openFile(context, path, role);
    if (paths.length > MOST_OPEN_FILES) await file.release();
    context.report();
    return file;
  });
  // A job that fails takes its process with it, so only one that succeeds has to tidy up.
  const result = await use(files);
  for (const file of files) await file.release();
  return result;
}
