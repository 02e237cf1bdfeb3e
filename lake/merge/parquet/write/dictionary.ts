import { Scratch } from "../../heap/heap.js";
import type { Workspace } from "../../heap/workspace.js";
import { MiB } from "../../limits.js";
import { Physical } from "../format/types.js";
import type { LeafLayout } from "../layout.js";

/** A reader holds one for each column of each file that it merges. */
export const DICTIONARY_BYTES = 2 * MiB;
/** Hash tables by size, in bits. Small ones are kept nearly empty, since a collision is a mispredicted branch. */
const TABLES = [
  { bits: 11, entries: 128 },
  { bits: 14, entries: 1024 },
  { bits: 16, entries: 8192 },
  { bits: 18, entries: 98_304 },
];
export const DICTIONARY_ENTRIES = TABLES.at(-1)!.entries;

/** Words of the state in kernel/dictionary.ts. */
const TABLE = 0;
const BITS = 1;
const ARENA = 2;
const USED = 3;
const CAPACITY = 4;
const ENTRIES = 5;
const MOST_ENTRIES = 6;

/** The dictionary of the chunk being written. */
export class Dictionary {
  private readonly state: number;
  private readonly indexBuffer: Scratch;
  private form = 0;
  private size = 0;

  constructor(private readonly space: Workspace) {
    const { heap } = space;
    this.state = heap.allocate(28) >> 2;
    this.indexBuffer = new Scratch(heap);
    const arena = heap.allocate(DICTIONARY_BYTES);
    heap.i32.fill(0, this.state, this.state + 7);
    this.set(ARENA, arena);
    this.set(CAPACITY, DICTIONARY_BYTES);
  }

  get entries(): number {
    return this.get(ENTRIES);
  }

  /** The address of the last `add`'s indices. */
  get indices(): number {
    return this.indexBuffer.address;
  }

  /** Its entries, PLAIN encoded. Good until the next allocation. */
  get page(): Buffer {
    return this.space.heap.view(this.get(ARENA), this.get(USED));
  }

  clear({ isSpan, physical, slot }: LeafLayout, expectedEntries = 0): void {
    this.form = isSpan ? Number(physical === Physical.BYTE_ARRAY) : slot;
    this.space.heap.free(this.get(TABLE));
    this.newTable(TABLES.findIndex(({ entries }) => entries >= expectedEntries));
    this.set(USED, 0);
    this.set(ENTRIES, 0);
  }

  /** Finds the indices of slots `from` to `count`, keeping those before. False when it is full. */
  add(slots: number, count: number, slot: number, from = 0): boolean {
    const { kernel, heap } = this.space;
    const indices = this.indexBuffer.reserve(4 * count, 4 * from);
    for (let done = from; ;) {
      done += kernel.addToDictionary(4 * this.state, slots + done * slot, count - done, this.form, indices + 4 * done);
      if (done === count) return true;
      const table = this.get(TABLE);
      const bits = this.get(BITS);
      if (this.size === TABLES.length - 1) return false;
      kernel.rehash(table, bits, this.newTable(this.size + 1), this.get(BITS));
      heap.free(table);
    }
  }

  private newTable(size: number): number {
    const { bits, entries } = TABLES[size]!;
    this.size = size;
    this.set(MOST_ENTRIES, entries);
    const table = this.space.heap.allocate(8 << bits);
    this.space.heap.u8.fill(0, table, table + (8 << bits));
    this.set(TABLE, table);
    this.set(BITS, bits);
    return table;
  }

  private get(word: number): number {
    return this.space.heap.i32[this.state + word]!;
  }

  private set(word: number, value: number): void {
    this.space.heap.i32[this.state + word] = value;
  }
}
