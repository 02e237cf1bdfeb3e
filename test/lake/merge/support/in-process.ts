import { readFileSync } from "node:fs";
import { expect } from "vitest";
import { Bucket } from "../../../../lake/merge/bucket.js";
import { Heap } from "../../../../lake/merge/heap/heap.js";
import type { MergeRequest } from "../../../../lake/merge/merger.js";
import { readFooter } from "../../../../lake/merge/parquet/format/footer.js";
import { readPageHeader } from "../../../../lake/merge/parquet/format/page-header.js";
import { mergeParquet } from "../../../../lake/merge/parquet/merge.js";
import type { PassOptions } from "../../../../lake/merge/parquet/pass.js";
import { isParquet } from "../../../../lake/merge/parquet/source.js";
import { newScratchPath } from "../../../../lake/merge/process/scratch.js";
import { openStore } from "../../../../lake/storage/index.js";
import type { Store } from "../../../../lake/storage/store.js";

// A freed block is overwritten, so that whatever still points into it gives wrong rows.
const { allocate, free } = Heap.prototype;
const blockSizes = new WeakMap<Heap, Map<number, number>>();
Heap.prototype.allocate = function (bytes) {
  const address = allocate.call(this, bytes);
  blockSizes.set(this, (blockSizes.get(this) ?? new Map()).set(address, bytes));
  return address;
};
Heap.prototype.free = function (address) {
  this.u8.fill(0xa5, address, address + (blockSizes.get(this)?.get(address) ?? 0));
  free.call(this, address);
};

/** One pass over Parquet files in this process. */
export function mergeHere(request: MergeRequest, options: PassOptions = {}, store = openStore({})) {
  const nothing = async () => {};
  const context = {
    store,
    scratch: newScratchPath(),
    passMemory: Infinity,
    scratchBudget: Infinity,
    report() {},
    reserve: nothing,
    announceWriting: nothing,
    borrowCore: async () => options.startHelper && { recalled: new Promise<void>(() => {}), giveBack() {} },
  };
  return Bucket.with(context, request, (bucket) =>
    bucket.write(request, (job) => mergeParquet({ ...job, inputs: job.inputs.filter(isParquet) }, options)),
  );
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

/** Every input is these bytes. The last output stays in memory. */
export function storeOf(bytes: Uint8Array, beforeRead?: () => void) {
  let parts: Buffer[] = [];
  const written = () => Buffer.concat(parts);
  const writer = {
    write: async (part: Uint8Array) => void parts.push(Buffer.from(part)),
    finish: async () => written().length,
    abort: async () => void (parts = []),
  };
  const store = { open: async () => readerOf(bytes, beforeRead), create: async () => writer };
  return { ...(store as unknown as Store), written };
}

/** Every page's header, and where it starts. */
export async function pagesOf(path: string) {
  const bytes = readFileSync(path);
  const { rowGroups } = await readFooter(readerOf(bytes), path);
  return rowGroups.flatMap(({ columns }) =>
    columns.flatMap((chunk) => {
      const pages = [];
      for (let start = chunk.start; start < chunk.start + chunk.compressedSize;) {
        const header = readPageHeader(bytes.subarray(start));
        pages.push({ ...header, start });
        start += header.length + header.compressedSize;
      }
      return pages;
    }),
  );
}
