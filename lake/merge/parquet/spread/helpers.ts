/** One merge's helpers: one for each core that the pool lends it, until the pool wants that back. */
import { isRemote, locationOf } from "../../../paths.js";
import type { CoreLoan } from "../../context.js";
import type { PassJob } from "../../job.js";
import { Borrowing } from "../../process/borrowing.js";
import { removeScratch } from "../../process/scratch.js";
import type { ColumnsPlan } from "../columns.js";
import type { InputFile } from "../read/range-reader.js";
import type { OutputGroup } from "../row-groups.js";
import type { ParquetSource } from "../source.js";
import { type HelperHandle, type StartHelper, startHelperProcess } from "./helper-process.js";
import type { FromHelper, SharedJob } from "./messages.js";
import { type Delivery, SpreadFailed, WorkQueue } from "./work-queue.js";

/** Beyond this, the row choice is what everybody waits for. */
const MOST_HELPERS = 7;

export class Helpers {
  /** Undefined until the first helper starts. */
  queue: WorkQueue | undefined;
  private readonly helpers = new Set<HelperHandle>();
  private readonly borrowing: Borrowing;
  private deliveries: Delivery[] = [];
  private failure: Error | undefined;
  private closing: Promise<void> | undefined;
  private wake = (): void => {};

  constructor(
    private readonly job: PassJob<ParquetSource>,
    private readonly plan: ColumnsPlan,
    private readonly files: InputFile[],
    private readonly startHelper: StartHelper = startHelperProcess,
  ) {
    this.borrowing = new Borrowing(job.borrowCore, "process");
  }

  get isWorking(): boolean {
    return this.helpers.size > 0;
  }

  /** Takes on as many helpers as this share of the inputs is worth, if there are idle cores. */
  async hire(shareLeft: number): Promise<void> {
    const { job, plan } = this;
    const bytesLeft = shareLeft * job.inputs.reduce((sum, { reader }) => sum + reader.size, 0);
    const offered = plan.isChoosing.filter((isChoosing) => !isChoosing).length;
    const wanted = Math.min(MOST_HELPERS, offered, Math.floor(bytesLeft / plan.sizes.bytesAHelper));
    while (this.helpers.size < wanted) {
      const loan = await this.borrowing.next();
      if (!loan) return;
      await this.start(loan);
    }
  }

  post(index: number, group: OutputGroup): void {
    this.queue!.post(index, group);
    for (const helper of this.helpers) helper.send({ type: "posted", group: index });
  }

  /** Those that have come since the last call. */
  takeDeliveries(): Delivery[] {
    if (this.failure) throw this.failure;
    const { deliveries } = this;
    this.deliveries = [];
    return deliveries;
  }

  async untilNews(): Promise<void> {
    if (!this.failure && this.deliveries.length === 0) await new Promise<void>((wake) => (this.wake = wake));
  }

  close(): Promise<void> {
    return (this.closing ??= this.dismiss());
  }

  private async dismiss(): Promise<void> {
    for (const helper of this.helpers) helper.kill();
    await Promise.all([...this.helpers].map(({ ended }) => ended));
    if (this.queue) await removeScratch(this.queue.folder);
  }

  private async start(loan: CoreLoan): Promise<void> {
    let hasStopped = false;
    let helper: HelperHandle;
    try {
      helper = this.startHelper((this.queue ?? (await this.openQueue())).folder, (message) => {
        hasStopped ||= message.type === "stopped";
        this.receive(helper, message);
      });
    } catch (cause) {
      loan.giveBack();
      throw new SpreadFailed("A helper could not start.", { cause });
    }
    this.helpers.add(helper);
    void loan.recalled.then(() => helper.send({ type: "stop" }));
    void helper.ended.then(() => {
      this.helpers.delete(helper);
      loan.giveBack();
      if (!hasStopped) this.fail(new SpreadFailed("A helper failed."));
    });
  }

  private async openQueue(): Promise<WorkQueue> {
    const { inputs, columns, keyColumns, encodings, scratch } = this.job;
    const { picksOf, isChoosing, sizes, allowed } = this.plan;
    const described = inputs.map(({ name, fields, footer }) => ({ name, fields, footer }));
    this.queue = new WorkQueue(await scratch.newPath("queue"));
    this.queue.open({
      job: { inputs: described, columns, keyColumns, encodings },
      plan: { picksOf, isChoosing, sizes, allowed },
      locations: inputs.map(({ path }) => (isRemote(path) ? undefined : locationOf(path))),
    } satisfies SharedJob);
    return this.queue;
  }

  private receive(helper: HelperHandle, message: FromHelper): void {
    if (message.type === "stopped") return helper.kill();
    if (message.type === "delivered") {
      this.deliveries.push(message.delivery);
      return this.wake();
    }
    const file = this.files[message.input]!;
    file.read(message.start, message.length).then(
      (bytes) => {
        helper.send({ type: "bytes", id: message.id, bytes });
        file.release(bytes);
      },
      (error: Error) => this.fail(error),
    );
  }

  private fail(error: Error): void {
    this.failure ??= error;
    this.wake();
  }
}
