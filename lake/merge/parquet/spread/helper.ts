/**
 * A helper takes a row group's columns from the last, while the merge takes them from the first. Changing hands costs
 * a column one more page of each input, so a helper keeps to its own as long as another row group is waiting.
 */
import { closeSync, openSync, readSync } from "node:fs";
import { setImmediate as nextTurn } from "node:timers/promises";
import { discard } from "../../heap/discard.js";
import { Heap } from "../../heap/heap.js";
import { Columns } from "../columns.js";
import { planLeaves } from "../leaves.js";
import type { InputFile } from "../read/range-reader.js";
import type { OutputGroup } from "../row-groups.js";
import type { FromHelper, SharedJob, ToHelper } from "./messages.js";
import type { Place, WorkQueue } from "./work-queue.js";

export class Helper {
  /** Those that the row choice does not read, last first. */
  readonly offered: number[];
  private readonly columns: Columns;
  private readonly descriptors: number[] = [];
  private readonly posted: number[] = [];
  private readonly reads = new Map<number, (bytes: Buffer) => void>();
  private own = new Set<number>();
  private readsAsked = 0;
  private isStopping = false;
  private wake = (): void => {};

  constructor(
    private readonly queue: WorkQueue,
    private readonly send: (message: FromHelper) => void,
  ) {
    const { job, plan, locations } = queue.job<SharedJob>();
    const files = locations.map((location, input) => (location ? this.onDisk(location) : this.throughMerge(input)));
    this.columns = new Columns({ ...plan, leaves: planLeaves(job).leaves }, files, Heap.borrow(), () => {});
    this.offered = [...plan.isChoosing.keys()].filter((column) => !plan.isChoosing[column]).reverse();
  }

  receive(message: ToHelper): void {
    if (message.type === "posted") this.posted.push(message.group);
    else if (message.type === "stop") this.isStopping = true;
    else {
      this.reads.get(message.id)!(message.bytes);
      this.reads.delete(message.id);
    }
    this.wake();
  }

  async run(): Promise<void> {
    while (!this.isStopping) {
      const index = this.posted.shift();
      if (index === undefined) await new Promise<void>((wake) => (this.wake = wake));
      else await this.helpWith(index);
    }
    this.close();
    this.send({ type: "stopped" });
  }

  /** A chunk that it has claimed. */
  async write(place: Place, group: OutputGroup): Promise<void> {
    this.columns.prefetch(place.column, group);
    const delivery = await this.queue.deliver(place, (sink) => this.columns.write(place.column, group, sink));
    this.send({ type: "delivered", delivery });
  }

  close(): void {
    for (const descriptor of this.descriptors.splice(0)) closeSync(descriptor);
  }

  private async helpWith(index: number): Promise<void> {
    const group = this.queue.group(index);
    if (!group) return;
    const { own, offered } = this;
    this.own = new Set();
    for (const column of [...own, ...offered.filter((column) => !own.has(column))]) {
      const hasBetterToDo = own.size > 0 && !own.has(column) && this.posted.length > 0;
      if (this.isStopping || hasBetterToDo) return;
      if (!this.queue.claim({ group: index, column })) continue;
      this.own.add(column);
      await this.write({ group: index, column }, group);
      await nextTurn();
    }
  }

  /** It has nothing else to do meanwhile, and a blocking read costs less. */
  private onDisk(location: string): InputFile {
    const descriptor = openSync(location, "r");
    this.descriptors.push(descriptor);
    const read = async (start: number, length: number): Promise<Buffer> => {
      const bytes = Buffer.allocUnsafeSlow(length);
      if (readSync(descriptor, bytes, 0, length, start) < length) throw new Error(`${location} has become shorter.`);
      return bytes;
    };
    return { read, release: discard, forgetBefore: () => {} };
  }

  private throughMerge(input: number): InputFile {
    const read = (start: number, length: number): Promise<Buffer> =>
      new Promise((resolve) => {
        const id = this.readsAsked++;
        this.reads.set(id, resolve);
        this.send({ type: "read", id, input, start, length });
      });
    return { read, release: () => {}, forgetBefore: () => {} };
  }
}
