import { expect } from "vitest";
import { Bucket } from "../../../../lake/merge/bucket.js";
import type { MergeRequest } from "../../../../lake/merge/merger.js";
import { mergeParquet } from "../../../../lake/merge/parquet/merge.js";
import type { PassOptions } from "../../../../lake/merge/parquet/pass.js";
import { isParquet } from "../../../../lake/merge/parquet/source.js";
import { openStore, type Store } from "../../../../lake/storage/index.js";

/** One pass over Parquet files in this process. */
export function mergeHere(request: MergeRequest, options: PassOptions = {}, store = openStore({})) {
  const nothing = async () => {};
  const context = { store, scratch: "", passMemory: Infinity, report() {}, reserve: nothing, announceWriting: nothing };
  return Bucket.with(context, request.table, request.inputs, async (bucket) => ({
    rowsIn: bucket.rows,
    columns: bucket.columns.map(({ name }) => name),
    ...(await bucket.write(request, (job) => mergeParquet({ ...job, inputs: job.inputs.filter(isParquet) }, options))),
  }));
}

export const readerOf = (bytes: Uint8Array, beforeRead = () => {}) => ({
  size: bytes.length,
  async read(start: number, length: number, into: Uint8Array = new Uint8Array(length)) {
    beforeRead();
    expect(start >= 0 && start + length <= bytes.length).toBe(true);
    into.set(bytes.subarray(start, start + length));
    return into;
  },
  async close() {},
});

/** Every input is these bytes. The output is only counted. */
export function storeOf(bytes: Uint8Array, beforeRead?: () => void) {
  const create = async () => {
    let size = 0;
    return {
      write: async (part: Uint8Array) => void (size += part.length),
      finish: async () => size,
      async abort() {},
    };
  };
  return { open: async () => readerOf(bytes, beforeRead), create } as unknown as Store;
}
