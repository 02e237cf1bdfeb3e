/**
 * Decides when a job may run: within a number of slots and budgets of memory and scratch disk, first come first served. A running job may
 * borrow idle slots. A new job does not wait for those to come back, but it does wait for their memory.
 */

import { sum } from "../../../util/units.js";
import type { Borrower } from "../context.js";

export interface Ticket {
  /** Waits until the job may hold this many bytes in all, in memory and on the scratch disk. */
  grow(bytes: number, scratch?: number): Promise<void>;
  /** Charges what the job was seen to hold, where that is more than its estimate. */
  observe(bytes: number): void;
  /** The number of a loan of one slot and the memory for it, if nobody else wants them. */
  borrow(recall: (loan: number) => void, borrower?: Borrower): number | undefined;
  giveBack(loan: number): void;
  release(): void;
}

interface Claim {
  held: number;
  wanted: number;
  scratch: { held: number; wanted: number };
  wake: () => void;
  loans: Map<number, Loan>;
}

interface Loan {
  /** Undefined once it has been recalled. */
  recall: (() => void) | undefined;
  /** How many times the job's memory it takes. */
  shares: number;
}

export class Admission {
  private readonly running = new Set<Claim>();
  /** Running jobs that stand still until they get more memory. They go before new jobs, which would starve them. */
  private readonly growing = new Set<Claim>();
  private readonly waiting = new Set<Claim>();
  private loansMade = 0;

  constructor(
    private readonly slots: number,
    private readonly budget: number,
    private readonly scratchBudget = Infinity,
  ) {}

  async enter(bytes: number, signal: AbortSignal): Promise<Ticket> {
    signal.throwIfAborted();
    const claim: Claim = { held: 0, wanted: bytes, scratch: { held: 0, wanted: 0 }, wake: () => {}, loans: new Map() };
    const release = (): void => {
      for (const set of [this.running, this.growing, this.waiting]) set.delete(claim);
      this.admit();
    };
    await new Promise<void>((resolve, reject) => {
      const giveUp = (): void => {
        release();
        reject(signal.reason);
      };
      signal.addEventListener("abort", giveUp, { once: true });
      claim.wake = () => {
        signal.removeEventListener("abort", giveUp);
        resolve();
      };
      this.waiting.add(claim);
      this.admit();
    });
    return {
      release,
      observe: (seen) => {
        claim.held = Math.max(claim.held, seen);
      },
      borrow: (recall, borrower = "process") => this.lend(claim, recall, borrower === "process" ? 1 : 0),
      giveBack: (loan) => {
        claim.loans.delete(loan);
        this.admit();
      },
      grow: (wanted, scratch = 0) =>
        new Promise((wake) => {
          if ((wanted <= claim.held && scratch <= claim.scratch.held) || !this.running.has(claim)) return wake();
          claim.wanted = wanted;
          claim.scratch.wanted = Math.max(scratch, claim.scratch.held);
          claim.wake = wake;
          this.growing.add(claim);
          this.admit();
        }),
    };
  }

  private get held(): number {
    return sum(this.running, ({ held, loans }) => held * (1 + sum(loans.values(), ({ shares }) => shares)));
  }

  private get isAnyoneWaiting(): boolean {
    return this.growing.size + this.waiting.size > 0;
  }

  private lend(claim: Claim, recall: (loan: number) => void, shares: number): number | undefined {
    const busy = sum(this.running, ({ loans }) => 1 + loans.size);
    if (this.isAnyoneWaiting || busy >= this.slots || this.held + shares * claim.held > this.budget) return undefined;
    const loan = this.loansMade++;
    claim.loans.set(loan, { recall: () => recall(loan), shares });
    return loan;
  }

  private admit(): void {
    this.wakeThoseThatFit();
    let idle = this.isAnyoneWaiting ? 0 : this.slots - this.running.size;
    for (const { loans } of this.running) {
      for (const loan of loans.values()) {
        const { recall } = loan;
        if (!recall || idle-- > 0) continue;
        loan.recall = undefined;
        recall();
      }
    }
  }

  private wakeThoseThatFit(): void {
    for (const queue of [this.growing, this.waiting]) {
      for (const claim of queue) {
        if (queue === this.waiting && this.running.size >= this.slots) return;
        const fillsMemory = claim.wanted > claim.held && this.held + claim.wanted - claim.held > this.budget;
        const more = claim.scratch.wanted - claim.scratch.held;
        const fillsDisk = more > 0 && sum(this.running, ({ scratch }) => scratch.held) + more > this.scratchBudget;
        // One job may always run, however large: nothing else would ever free memory for it.
        if ((fillsMemory || fillsDisk) && this.running.size > this.growing.size) return;
        queue.delete(claim);
        this.running.add(claim);
        claim.held = Math.max(claim.held, claim.wanted);
        claim.scratch.held = claim.scratch.wanted;
        claim.wake();
      }
    }
  }
}
