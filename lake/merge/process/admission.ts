/** Decides when a job may run: within a number of slots and one memory budget, first come first served. */

export interface Ticket {
  /** Waits until the job may hold this many bytes in all. */
  grow(bytes: number): Promise<void>;
  /** Charges what the job was seen to hold, where that is more than its estimate. */
  observe(bytes: number): void;
  release(): void;
}

interface Claim {
  held: number;
  wanted: number;
  wake: () => void;
}

export class Admission {
  private readonly running = new Set<Claim>();
  /** Running jobs that stand still until they get more memory. They go before new jobs, which would starve them. */
  private readonly growing = new Set<Claim>();
  private readonly waiting = new Set<Claim>();

  constructor(
    private readonly slots: number,
    private readonly budget: number,
  ) {}

  async enter(bytes: number, signal: AbortSignal): Promise<Ticket> {
    signal.throwIfAborted();
    const claim: Claim = { held: 0, wanted: bytes, wake: () => {} };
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
      grow: (wanted) =>
        new Promise((wake) => {
          if (wanted <= claim.held || !this.running.has(claim)) return wake();
          claim.wanted = wanted;
          claim.wake = wake;
          this.growing.add(claim);
          this.admit();
        }),
    };
  }

  private admit(): void {
    for (const queue of [this.growing, this.waiting]) {
      for (const claim of queue) {
        if (queue === this.waiting && this.running.size >= this.slots) return;
        let total = Math.max(claim.wanted - claim.held, 0);
        for (const other of this.running) total += other.held;
        // One job may always run, however large: nothing else would ever free memory for it.
        if (total > this.budget && this.running.size > this.growing.size) return;
        queue.delete(claim);
        this.running.add(claim);
        claim.held = Math.max(claim.held, claim.wanted);
        claim.wake();
      }
    }
  }
}
