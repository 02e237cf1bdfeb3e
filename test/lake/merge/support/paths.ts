import { Bucket as Files } from "../../../../lake/merge/bucket.js";
import { generalMerge } from "../../../../lake/merge/general/index.js";
import type { MergeRequest } from "../../../../lake/merge/merger.js";
import { tunedMerge } from "../../../../lake/merge/parquet/merge.js";
import type { Sizes } from "../../../../lake/merge/parquet/sizes.js";
import { openStore } from "../../../../lake/storage/index.js";

/** One pass in this process, on the given path: the general one, or the tuned one with these sizes. */
export function mergeOn(path: "general" | Partial<Sizes>, request: MergeRequest, store = openStore({})) {
  const nothing = async () => {};
  const context = { store, scratch: "", passMemory: Infinity, report() {}, reserve: nothing, announceWriting: nothing };
  return Files.with(context, request.table, request.inputs, (files) =>
    files.lastPass(request.dropDeletes, 0, (read) => {
      const job = { ...read, output: request.output, outputFormat: "parquet" as const };
      return path === "general" ? generalMerge(job) : tunedMerge(job, path);
    }),
  );
}
