import { Entries } from "../heap/entries.js";
import { Scratch } from "../heap/heap.js";
import type { Workspace } from "../heap/workspace.js";
import type { Window } from "../rows/types.js";
import type { LeafLayout } from "./layout.js";
import type { Cursor } from "./read/cursor.js";
import { blame, Unfit } from "./read/errors.js";
import { type Allowance, ENTRY_BYTES } from "./sizes.js";
import type { ChunkWriter } from "./write/chunk-writer.js";

export interface Column {
  layout: LeafLayout;
  /** Which of a window's picks are this column's. */
  group: number;
  /** By input. */
  cursors: (Cursor | undefined)[];
  writer: ChunkWriter;
}

/** Collects the values that the row choice picked. */
export class Gatherer {
  /** What the next page of the output will hold. NULLs have no slot here. */
  readonly page: Entries;
  /** A window's taken rows of all inputs, end to end. */
  private readonly taken: Entries;
  private readonly picks: Scratch;
  /** Of a nested column: each taken row's first entry. */
  private readonly starts: Scratch;

  constructor(
    private readonly space: Workspace,
    private readonly allowance: Allowance,
  ) {
    this.page = new Entries(space.heap);
    this.taken = new Entries(space.heap);
    this.picks = new Scratch(space.heap);
    this.starts = new Scratch(space.heap);
  }

  async add(column: Column, window: Window): Promise<void> {
    this.taken.clear();
    await (column.layout.isNested ? this.addNested(column, window) : this.addFlat(column, window));
    this.page.rows += window.rows;
  }

  private async addFlat({ cursors, layout, group }: Column, window: Window): Promise<void> {
    const { page, taken } = this;
    const { slot } = layout;
    page.reserve(window.rows, false);
    const sole = window.only === undefined ? undefined : cursors[window.only];
    if (sole) {
      page.count += await sole.read(window.rows, page.slots + slot * page.count, page.valid + page.length, true);
      page.length += window.rows;
      return;
    }
    taken.reserve(rowsTaken(window), false);
    for (let input = 0; input < cursors.length; input++) {
      const cursor = cursors[input];
      const rows = window.taken[input]!;
      if (cursor && rows > 0) {
        const slots = taken.slots + slot * taken.length;
        taken.count += await cursor.read(rows, slots, taken.valid + taken.length);
        if (cursor.heldBytes > 0) {
          if (layout.isSpan) cursor.shedPages([page, { slots, count: rows }]);
          else cursor.settle();
        }
      }
      taken.length += rows;
    }
    this.addPicked(this.placePicks(window.picks[group]!), window.rows, slot, taken.count < taken.length);
  }

  private async addNested({ cursors, layout, group }: Column, window: Window): Promise<void> {
    const { page, taken, space } = this;
    const { kernel, heap } = space;
    const starts = this.starts.reserve(4 * (rowsTaken(window) + 2)) + 4;
    taken.reserve(0, true);
    for (const [input, rows] of window.taken.entries()) {
      const cursor = cursors[input];
      const at = starts + 4 * taken.rows;
      if (cursor && rows > 0) await this.takeEntries(cursor, rows, at);
      else heap.i32.fill(taken.length, at >> 2, (at >> 2) + rows);
      heap.i32[(at >> 2) + rows] = taken.length;
      taken.rows += rows;
    }
    heap.i32[(starts >> 2) - 1] = -1;
    const rowPicks = this.placePicks(window.picks[group]!);
    const picks = space.indices.reserve(4 * (taken.length + window.rows));
    const length = kernel.pickEntries(rowPicks, window.rows, starts, picks);
    page.reserve(length, true);
    kernel.gather(picks, length, taken.repetitions, 4, page.repetitions + 4 * page.length);
    kernel.gather(picks, length, taken.definitions, 4, page.definitions + 4 * page.length);
    this.addPicked(picks, length, layout.slot, true);
  }

  /** Writes at `starts` the number of each row's first entry. */
  private async takeEntries(cursor: Cursor, rows: number, starts: number): Promise<void> {
    const { taken, allowance } = this;
    const { kernel, results } = this.space;
    const { layout, source } = cursor.pages;
    const first = taken.length;
    await cursor.readEntries(rows, taken, () => allowance.checkHeld(ENTRY_BYTES * taken.length));
    const repetitions = taken.repetitions + 4 * first;
    const count = taken.length - first;
    kernel.findRows(repetitions, count, rows, first, starts, results);
    for (const { depth, empty, size } of layout.fixedLists) {
      if (!kernel.listsHaveSize(repetitions, taken.definitions + 4 * first, count, depth, empty, size)) {
        throw blame(new Unfit(source.misfit), source);
      }
    }
  }

  private placePicks(picks: Int32Array): number {
    const address = this.picks.reserve(picks.byteLength);
    this.space.heap.i32.set(picks, address >> 2);
    return address;
  }

  private addPicked(picks: number, length: number, slot: number, mayBeNull: boolean): void {
    const { page, taken } = this;
    const { kernel, heap } = this.space;
    const to = page.slots + slot * page.count;
    const toValid = page.valid + page.length;
    page.length += length;
    if (mayBeNull) {
      page.count += kernel.gatherNullable(picks, length, taken.slots, taken.valid, slot, to, toValid);
      return;
    }
    kernel.gather(picks, length, taken.slots, slot, to);
    heap.u8.fill(1, toValid, toValid + length);
    page.count += length;
  }
}

function rowsTaken({ taken }: Window): number {
  return taken.reduce((sum, rows) => sum + rows, 0);
}
