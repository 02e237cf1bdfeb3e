/** parquet-wasm, which is Arrow's Rust reader, as LakeSoul's is. */
import { createRequire } from "node:module";
import type * as ParquetWasm from "parquet-wasm/node";
import { messageOf } from "../../util/errors.js";
import type { Field } from "../merge/schema/types.js";
import { ArrowMemory, type Retyped, type Vector } from "./vector.js";

export const library = createRequire(import.meta.url)("parquet-wasm/node") as typeof ParquetWasm;

const CRASHES = ["uncaughtException", "unhandledRejection"] as const;

let hasCrashed = false;

/**
 * At a corrupt page the library panics outside its promise, which then never settles. The job must fail after that,
 * so that its process ends: the library's memory can no longer be trusted.
 */
export async function guarded<T>(call: () => Promise<T>, failure: (detail: string) => Error): Promise<T> {
  let onCrash: (error: unknown) => void = () => {};
  const crash = new Promise<never>((_, reject) => {
    onCrash = (error) => {
      hasCrashed = true;
      reject(error);
    };
  });
  if (hasCrashed) throw failure("");
  for (const event of CRASHES) process.on(event, onCrash);
  try {
    return await Promise.race([call(), crash]);
  } catch (error) {
    throw failure(error instanceof WebAssembly.RuntimeError ? "" : ` (${messageOf(error).slice(0, 300)})`);
  } finally {
    // One panic can set off more, which must not end the process before it has said why.
    if (!hasCrashed) for (const event of CRASHES) process.off(event, onCrash);
  }
}

/** The library crashes in the same way at a corrupt page and at a lack of memory. After a crash, this tells which. */
export function hasRoomFor(bytes: number): boolean {
  try {
    return library.wasmMemory().grow(Math.ceil(bytes / 2 ** 16)) >= 0;
  } catch {
    return false;
  }
}

export function fieldsOf(schema: ParquetWasm.Schema, retyped: Retyped): Field[] {
  const exported = schema.intoFFI();
  const layout = new ArrowMemory(library.wasmMemory()).layoutAt(exported.addr(), retyped);
  exported.free();
  return layout.children.map(({ field }) => field);
}

/**
 * Decodes a row group's rows from `start` up to `to`, and keeps one batch: the rows from `from` on, after `skipped`
 * earlier ones.
 */
export async function readRows(
  file: ParquetWasm.ParquetFile,
  group: number,
  start: number,
  from: number,
  to: number,
): Promise<{ table: ParquetWasm.Table; skipped: number }> {
  const limit = to - start;
  const lastOf = (size: number): number => ((limit - 1) % size) + 1;
  let batchSize = to - from;
  while (lastOf(batchSize) < to - from) batchSize++;
  const options = { rowGroups: [group], offset: start, limit, batchSize };
  const skipped = lastOf(batchSize) - (to - from);
  if (batchSize === limit) return { table: await file.read(options), skipped };
  let last: ParquetWasm.RecordBatch | undefined;
  let rows = 0;
  for await (const batch of (await file.stream(options)) as ReadableStream<ParquetWasm.RecordBatch>) {
    last?.free();
    last = batch;
    rows += batch.numRows;
  }
  if (rows !== limit) throw new Error("it ends too early");
  return { table: library.Table.fromIPCStream(last!.intoIPCStream()), skipped };
}

/** Hands over the table's one batch, less its first `skipped` rows, without copying it. It frees the table. */
export function withColumns<T>(
  table: ParquetWasm.Table,
  retyped: Retyped,
  skipped: number,
  use: (columns: Vector[], rows: number, bytes: number) => T,
): T {
  const bytes = table.getArrayMemorySize();
  const exported = table.intoFFI();
  try {
    if (exported.numArrays() === 0) return use([], 0, 0);
    const schema = exported.schemaAddr();
    const array = exported.arrayAddr(0);
    const memory = new ArrowMemory(library.wasmMemory());
    const batch = memory.vectorAt(array, memory.layoutAt(schema, retyped), undefined, skipped);
    return use(batch.children, batch.length, bytes);
  } finally {
    exported.free();
  }
}
