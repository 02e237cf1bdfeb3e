import type { Borrower, Context, CoreLoan } from "../context.js";

/** A pool that said no, or took a core back, is busy. Helpers that come and go would only add their starts. */
const ASK_AGAIN_AFTER_MS = 3000;

/** One merge's requests for idle cores. */
export class Borrowing {
  private askAt = 0;

  constructor(
    private readonly borrowCore: Context["borrowCore"],
    private readonly borrower: Borrower,
  ) {}

  /** Undefined when the pool has none to spare, or lately had none. */
  async next(): Promise<CoreLoan | undefined> {
    if (performance.now() < this.askAt) return undefined;
    const loan = await this.borrowCore(this.borrower);
    if (loan) void loan.recalled.then(() => this.holdOff());
    else this.holdOff();
    return loan;
  }

  private holdOff(): void {
    this.askAt = performance.now() + ASK_AGAIN_AFTER_MS;
  }
}
