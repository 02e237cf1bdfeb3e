import { type Heap, Scratch } from "./heap.js";

/** Room before the first entry. A pick of -1 finds a NULL there. */
const LEAD = 16;

/** Growing arrays of entries: one for each row of a flat column, and one or more for each row of a nested one. */
export class Entries {
  rows = 0;
  length = 0;
  /** Those that have a value. */
  count = 0;
  /** Addresses, which `reserve` changes. */
  slots = 0;
  valid = 0;
  repetitions = 0;
  definitions = 0;
  private readonly buffers: Scratch[];

  constructor(private readonly heap: Heap) {
    this.buffers = Array.from({ length: 4 }, () => new Scratch(heap));
  }

  clear(): void {
    this.rows = 0;
    this.length = 0;
    this.count = 0;
  }

  /** Makes room for this many more. */
  reserve(more: number, withLevels: boolean): void {
    this.slots = this.grow(0, 8, more);
    this.valid = this.grow(1, 1, more);
    if (!withLevels) return;
    this.repetitions = this.grow(2, 4, more);
    this.definitions = this.grow(3, 4, more);
  }

  private grow(buffer: number, width: number, more: number): number {
    const kept = this.length && LEAD + width * this.length;
    const address = this.buffers[buffer]!.reserve(LEAD + width * (this.length + more), kept) + LEAD;
    this.heap.i32[(address >> 2) - 1] = 0;
    return address;
  }
}
