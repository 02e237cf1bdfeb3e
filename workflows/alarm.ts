import { CancellationScope, isCancellation, sleep } from "@temporalio/workflow";

/** One durable timer. It is moved only to an earlier time: ringing early costs an inspection, re-arming costs history. */
export class Alarm {
  private at = Infinity;
  private scope?: CancellationScope;

  constructor(private readonly ring: () => void) {}

  setFor(at: number, summary: string): void {
    if (this.at <= at + 1000) return;
    this.scope?.cancel();
    this.at = at;
    this.scope = new CancellationScope();
    this.scope
      .run(() => sleep(Math.max(1, at - Date.now()), { summary }))
      .then(() => {
        this.at = Infinity;
        this.ring();
      })
      .catch((error: unknown) => {
        if (!isCancellation(error)) throw error;
      });
  }
}
