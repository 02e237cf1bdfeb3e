import type { Scratch } from "../heap/heap.js";
import type { Workspace } from "../heap/workspace.js";
import type { KeyBatch, ResidentColumn } from "../rows/types.js";
import type { Cursor } from "./read/cursor.js";
import type { RowSizes } from "./read/row-sizes.js";

export interface InputGroup {
  rows: number;
  /** Large enough to be copied whole, should no other input's key fall into it. */
  isWorthKeeping: boolean;
}

/** Feeds one input's keys and CDC deletes to the row choice, with the size of their rows. */
export class Batches {
  private group = 0;
  private done = 0;

  constructor(
    private readonly space: Workspace,
    /** Shared by all inputs, since the row choice copies each batch at once. */
    private readonly buffer: Scratch,
    private readonly groups: InputGroup[],
    private readonly rowSizes: RowSizes,
    private readonly keys: Cursor[],
    private readonly change: Cursor | undefined,
  ) {}

  async next(): Promise<KeyBatch | undefined> {
    const cursors = this.change ? [...this.keys, this.change] : this.keys;
    const group = this.groups[this.group];
    if (!group) {
      for (const cursor of cursors) cursor.park();
      return undefined;
    }
    for (const cursor of cursors) cursor.settle();

    const { rows, bytes } = await this.rowSizes.nextBatch(this.group, group.rows - this.done);
    // Slots, validity bytes, and room for the kernel to overrun them.
    const stride = (9 * rows + 79) & ~15;
    const start = this.buffer.reserve(stride * cursors.length);
    const keys: ResidentColumn[] = [];
    for (const cursor of cursors) {
      const address = start + stride * keys.length;
      const valid = address + 8 * rows + 32;
      keys.push({ address, valid: (await cursor.read(rows, address, valid)) < rows ? valid : 0 });
    }
    const opensWindow = group.isWorthKeeping && this.done === 0;
    this.done += rows;
    const closesWindow = group.isWorthKeeping && this.done === group.rows;
    if (this.done === group.rows) {
      this.group++;
      this.done = 0;
    }
    const deleted = this.change && this.deletesIn(keys.pop()!.address, rows);
    return { rows, bytes, keys, deleted, opensWindow, closesWindow };
  }

  private deletesIn(spans: number, rows: number): Uint8Array {
    const flags = this.space.bytes.reserve(rows);
    this.space.kernel.markDeletes(spans, rows, flags);
    return this.space.heap.u8.slice(flags, flags + rows);
  }
}
