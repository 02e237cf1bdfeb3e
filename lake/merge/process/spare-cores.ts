/** The idle cores that the pool has lent to a job's threads. Each goes back as soon as it is wanted. */
import { Borrowing } from "./borrowing.js";
import type { Context, CoreLoan } from "../context.js";

/** Beyond this, they wait for the one thread that hands them their work. */
const MOST_LOANS = 3;

export class SpareCores {
  private readonly loans = new Set<CoreLoan>();
  private readonly borrowing: Borrowing;

  constructor(borrowCore: Context["borrowCore"]) {
    this.borrowing = new Borrowing(borrowCore, "thread");
  }

  get count(): number {
    return this.loans.size;
  }

  async borrow(wanted = MOST_LOANS): Promise<void> {
    while (this.loans.size < Math.min(wanted, MOST_LOANS)) {
      const loan = await this.borrowing.next();
      if (!loan) return;
      this.loans.add(loan);
      void loan.recalled.then(() => this.giveBack(loan));
    }
  }

  close(): void {
    for (const loan of this.loans) this.giveBack(loan);
  }

  private giveBack(loan: CoreLoan): void {
    if (this.loans.delete(loan)) loan.giveBack();
  }
}
