/**
 * The tuned path. It reads the keys, lets the row choice decide once, and moves each column's chosen values from page
 * to page as bytes, one column at a time. No value is turned into an object. coverage.ts says what it takes on.
 */
import type { PassJob, PassResult } from "../job.js";
import { Heap, HeapFull } from "../heap/heap.js";
import { cover, Uncovered } from "./leaves.js";
import { openInputFiles } from "./read/input-file.js";
import { Pass } from "./pass.js";
import { Sink } from "./write/sink.js";
import type { Sizes } from "./sizes.js";
import { Spool } from "./read/spool.js";

/** Undefined when the job is not covered; nothing is left at its output then. */
export async function tunedMerge(job: PassJob, sizes: Partial<Sizes> = {}): Promise<PassResult | undefined> {
  const coverage = cover(job);
  if (!coverage) return undefined;

  const sink = new Sink(await job.store.create(job.output, job.like));
  const spool = new Spool();
  try {
    const heap = Heap.borrow();
    const files = openInputFiles(job.inputs, spool);
    const rowsOut = await new Pass({ job, files, coverage, heap, sink, sizes }).run();
    Heap.giveBack(heap);
    return { rowsOut, bytes: await sink.finish() };
  } catch (error) {
    if (!(error instanceof Uncovered || error instanceof HeapFull)) {
      await sink.abort().catch(() => {});
      throw error;
    }
    await sink.abort();
    return undefined;
  } finally {
    await spool.close();
  }
}
