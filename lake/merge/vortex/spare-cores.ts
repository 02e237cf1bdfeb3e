/** The idle cores that the pool has lent to the converter's threads. Each goes back as soon as it is wanted. */
import { ASK_AGAIN_AFTER_MS, type Context, type CoreLoan } from "../context.js";

/** Beyond this, the writer waits for the one thread that decodes and gathers. */
const MOST_LOANS = 3;

export class SpareCores {
  private readonly loans = new Set<CoreLoan>();
  private askAt = 0;

  constructor(private readonly borrowCore: Context["borrowCore"]) {}

  get count(): number {
    return this.loans.size;
  }

  async borrow(): Promise<void> {
    while (this.loans.size < MOST_LOANS && performance.now() >= this.askAt) {
      const loan = await this.borrowCore("thread");
      if (!loan) this.askAt = performance.now() + ASK_AGAIN_AFTER_MS;
      else {
        this.loans.add(loan);
        void loan.recalled.then(() => this.giveBack(loan));
      }
    }
  }

  close(): void {
    for (const loan of this.loans) this.giveBack(loan);
  }

  private giveBack(loan: CoreLoan): void {
    this.askAt = performance.now() + ASK_AGAIN_AFTER_MS;
    if (this.loans.delete(loan)) loan.giveBack();
  }
}
