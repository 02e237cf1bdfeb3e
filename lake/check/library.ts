/** parquet-wasm, which is Arrow's Rust reader, as LakeSoul's is. */
import { createRequire } from "node:module";
import { setFlagsFromString } from "node:v8";
import type * as ParquetWasm from "parquet-wasm/node";
import { messageOf } from "../../policy/refusal.js";
import type { Field } from "../merge/schema/types.js";
import { ArrowMemory, type Retyped, type Vector } from "./vector.js";

/** V8's own value: about how many bytes of a function's code run before it is optimized. */
export const USUAL_TIERING_BUDGET = 1_800_000;

/**
 * A sample runs the library's hot functions just long enough for V8 to optimize them, which costs 0.15 to 0.4 CPU
 * seconds and so more than the sample itself. With a larger budget, only a process that reads a lot pays for that.
 * Validating only the functions that run saves 0.02 seconds more. That flag stays, since they are validated later.
 */
function loadLibrary(): typeof ParquetWasm {
  setFlagsFromString(`--wasm-tiering-budget=${200 * USUAL_TIERING_BUDGET}`);
  setFlagsFromString("--wasm-lazy-validation");
  try {
    return createRequire(import.meta.url)("parquet-wasm/node") as typeof ParquetWasm;
  } finally {
    setFlagsFromString(`--wasm-tiering-budget=${USUAL_TIERING_BUDGET}`);
  }
}

export const library = loadLibrary();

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

export function fieldsOf(schema: ParquetWasm.Schema, retyped: Retyped): Field[] {
  const exported = schema.intoFFI();
  const layout = new ArrowMemory(library.wasmMemory()).layoutAt(exported.addr(), retyped);
  exported.free();
  return layout.children.map(({ field }) => field);
}

/** Hands over the table's one batch without copying it, and frees the table. */
export function withColumns<T>(
  table: ParquetWasm.Table,
  retyped: Retyped,
  use: (columns: Vector[], rows: number, bytes: number) => T,
): T {
  const bytes = table.getArrayMemorySize();
  const exported = table.intoFFI();
  try {
    if (exported.numArrays() === 0) return use([], 0, 0);
    const schema = exported.schemaAddr();
    const array = exported.arrayAddr(0);
    const memory = new ArrowMemory(library.wasmMemory());
    const batch = memory.vectorAt(array, memory.layoutAt(schema, retyped));
    return use(batch.children, batch.length, bytes);
  } finally {
    exported.free();
  }
}
