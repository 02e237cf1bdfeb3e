/**
 * Puts the output's chunks into the sink, in order. Alone, a merge writes each straight there. With helpers it chooses
 * rows ahead, so that they always have work, and takes every chunk that none has claimed; what is ready early waits on
 * the work queue.
 */
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Columns, Written } from "./columns.js";
import type { OutputGroup } from "./row-groups.js";
import { Misjudged } from "./sizes.js";
import type { Helpers } from "./spread/helpers.js";
import { type Delivery, MOST_POSTED } from "./spread/work-queue.js";
import type { Sink } from "./write/sink.js";

/** Row groups that helpers can take from, and those that are unfinished in all. */
const SPREAD = { open: 2, pending: MOST_POSTED };

export interface AssemblyDependencies {
  columns: Columns;
  sink: Sink;
  helpers: Helpers | undefined;
  allowed: number;
  /** Undefined after the last. */
  nextGroup(): Promise<OutputGroup | undefined>;
  endGroup(group: OutputGroup, written: Written[]): void;
}

interface Pending {
  index: number;
  group: OutputGroup;
  isPosted: boolean;
  /** The columns before this one have been written or claimed. */
  next: number;
  /** Those that are in the sink, and what they took of the allowance. */
  written: Written[];
  spent: number;
  waiting: Map<number, Delivery>;
}

export class Assembly {
  private readonly pending: Pending[] = [];
  private planned = 0;
  private isAllPlanned = false;

  constructor(private readonly deps: AssemblyDependencies) {}

  async run(): Promise<void> {
    const { helpers, columns } = this.deps;
    for (;;) {
      await this.storeWhatIsReady();
      const open = this.pending.filter(({ next }) => next < columns.all.length);
      const hasRoom = open.length < (helpers?.isWorking ? SPREAD.open : 1) && this.pending.length < SPREAD.pending;
      if (hasRoom && !this.isAllPlanned) await this.plan();
      else if (open[0]) await this.takeNextColumn(open[0]);
      else if (this.pending.length > 0) await helpers!.untilNews();
      else return;
    }
  }

  private async plan(): Promise<void> {
    const { helpers, nextGroup } = this.deps;
    const group = await nextGroup();
    this.isAllPlanned = !group;
    if (!group) return;
    const index = this.planned++;
    // One that comes after a shared one may be ready before its turn, even when the helpers have left.
    const isPosted = Boolean(helpers?.isWorking) || this.pending.some((earlier) => earlier.isPosted);
    if (isPosted) helpers!.post(index, group);
    this.pending.push({ index, group, isPosted, next: 0, written: [], spent: 0, waiting: new Map() });
  }

  private async takeNextColumn(pending: Pending): Promise<void> {
    const { columns, sink, helpers } = this.deps;
    const { group, isPosted } = pending;
    const column = pending.next++;
    const place = { group: pending.index, column };
    if (isPosted && !helpers!.queue!.claim(place)) return;
    columns.prefetch(column, group);
    columns.prefetch(column + 1, group);
    if (pending === this.pending[0] && column === pending.written.length) {
      this.add(pending, await columns.write(column, group, sink));
    } else {
      pending.waiting.set(column, await helpers!.queue!.deliver(place, (early) => columns.write(column, group, early)));
    }
    // The helpers' messages come in between turns.
    if (isPosted) await nextTurn();
  }

  private async storeWhatIsReady(): Promise<void> {
    const { columns, sink, helpers, endGroup } = this.deps;
    for (const delivery of helpers?.takeDeliveries() ?? []) {
      this.pending.find(({ index }) => index === delivery.group)!.waiting.set(delivery.column, delivery);
    }
    for (let oldest = this.pending[0]; oldest; oldest = this.pending[0]) {
      const delivery = oldest.waiting.get(oldest.written.length);
      if (delivery) this.add(oldest, await helpers!.queue!.collect(delivery, sink));
      else if (oldest.written.length < columns.all.length) return;
      else {
        this.pending.shift();
        if (oldest.isPosted) helpers!.queue!.takeDown(oldest.index);
        endGroup(oldest.group, oldest.written);
      }
    }
  }

  private add(pending: Pending, written: Written): void {
    pending.written.push(written);
    pending.spent += written.spent;
    if (pending.spent > this.deps.allowed) throw new Misjudged();
  }
}
