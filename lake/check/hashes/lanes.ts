/** Runs a check's queries on as many cores as it has: the job's own once the merge is done, and idle ones of the pool. */
import { SpareCores } from "../../merge/process/spare-cores.js";
import type { CheckContext } from "../data-file.js";

/** The pool is asked this often while the check has no core at all. It says no more often than that. */
const WAIT_MS = 3000;

export class Lanes {
  private readonly spare: SpareCores;
  private own = 0;
  private busy = 0;
  private readonly waiting: (() => void)[] = [];
  private readonly timer = setInterval(() => void this.borrow(), WAIT_MS);

  /** Until `ownCore` resolves, the merge runs on it, and shares the idle cores with the check. */
  constructor(context: CheckContext, ownCore: Promise<unknown>) {
    this.spare = new SpareCores(context.borrowCore);
    void ownCore.then(() => {
      this.own = 1;
      this.wake();
    });
  }

  get count(): number {
    return this.own + this.spare.count;
  }

  /** Takes on idle cores, for up to this many lanes. */
  async borrow(lanes = 1): Promise<void> {
    await this.spare.borrow(this.own ? lanes - 1 : 1);
    this.wake();
  }

  async untilAny(): Promise<void> {
    if (this.count === 0) await this.run(async () => {});
  }

  /** In the order of asking. */
  async run<T>(work: () => Promise<T>): Promise<T> {
    await new Promise<void>((resolve) => {
      this.waiting.push(resolve);
      this.wake();
    });
    try {
      return await work();
    } finally {
      this.busy--;
      this.wake();
    }
  }

  close(): void {
    clearInterval(this.timer);
    this.spare.close();
  }

  private wake(): void {
    for (; this.waiting.length > 0 && this.busy < this.count; this.busy++) this.waiting.shift()!();
  }
}
