import { Entries } from "./entries.js";
import { type Heap, Scratch } from "./heap.js";
import type { Kernel } from "./kernel.js";

/** The memory that all columns of one merge work in, one after another. */
export class Workspace {
  readonly kernel: Kernel;
  /** These hold nothing across an `await`. */
  readonly indices: Scratch;
  readonly spans: Scratch;
  readonly bytes: Scratch;
  readonly frame: Scratch;
  /** For rows that are read only to get past them. */
  readonly ignored: Entries;
  /** 32 bytes for the kernel's smaller results. */
  readonly results: number;

  constructor(readonly heap: Heap) {
    this.kernel = heap.kernel;
    this.indices = new Scratch(heap);
    this.spans = new Scratch(heap);
    this.bytes = new Scratch(heap);
    this.frame = new Scratch(heap);
    this.ignored = new Entries(heap);
    this.results = heap.allocate(32);
  }
}
