import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { messageOf } from "../util/errors.js";

const REST_PER_WORK = 3;

/** Ends early, and without an error, when the signal is aborted. */
async function pauseFor(milliseconds: number, signal: AbortSignal): Promise<void> {
  await sleep(milliseconds, undefined, { signal }).catch(() => undefined);
}

export function aborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) =>
    signal.aborted ? resolve() : signal.addEventListener("abort", () => resolve(), { once: true }),
  );
}

/** Says once that something has begun to fail, and once that it works again. */
export class Outage {
  private isFailing = false;

  constructor(
    private readonly log: Logger,
    private readonly what: string,
  ) {}

  failed(error: unknown): void {
    if (!this.isFailing) this.log.warn({ reason: messageOf(error) }, `${this.what} failed; trying again`);
    this.isFailing = true;
  }

  /** Returns whether this ends an outage. */
  worked(): boolean {
    const wasFailing = this.isFailing;
    if (wasFailing) this.log.info(`${this.what} works again`);
    this.isFailing = false;
    return wasFailing;
  }
}

/** Cuts a rest short, though never to less than a few times what the work took: a busy lake rings all the time. */
export class Wakeup {
  private isRung = false;
  private onRing = (): void => {};

  ring(): void {
    this.isRung = true;
    this.onRing();
  }

  async rest(longest: number, worked: number): Promise<void> {
    const shortest = Math.min(longest, REST_PER_WORK * worked);
    await sleep(shortest);
    if (!this.isRung) {
      await new Promise<void>((resolve) => {
        const timer = setTimeout(resolve, longest - shortest);
        this.onRing = () => {
          clearTimeout(timer);
          resolve();
        };
      });
    }
    this.isRung = false;
  }
}

/** Runs the work, rests, and again until the signal is aborted. No failure ends it. */
export async function repeat(
  outage: Outage,
  rest: number,
  signal: AbortSignal,
  work: () => Promise<void>,
  bell?: Wakeup,
): Promise<void> {
  while (!signal.aborted) {
    const startedAt = performance.now();
    try {
      await work();
      outage.worked();
      await (bell?.rest(rest, performance.now() - startedAt) ?? pauseFor(rest, signal));
    } catch (error) {
      if (!signal.aborted) outage.failed(error);
      await pauseFor(rest, signal);
    }
  }
}
