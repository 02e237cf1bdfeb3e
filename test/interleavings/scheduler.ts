/** Holds each actor back before every statement and store call, and lets one go at a time. */
import { setTimeout as delay } from "node:timers/promises";
import type pg from "pg";

/** Longer than any of Dredge's own lock timeouts, so that such a statement fails by itself before another actor moves. */
const WAITS_FOR_A_LOCK_AFTER = 300;

export interface Call {
  label: string;
  /** It may change what others see. */
  writes: boolean;
}

export class Actor {
  /** What it is about to do. Calls that it makes side by side go together. */
  private held: { call: Call; release: () => void }[] = [];
  /** The connection of each call that is under way; 0 for the store. */
  private readonly running = new Set<{ pid: number; since: number }>();
  private onChange = () => {};
  isDone = true;
  private isFree = true;

  constructor(
    readonly name: string,
    private readonly sql: pg.Pool,
    private readonly timeout = 0,
  ) {}

  static forDredge(name: string, sql: pg.Pool) {
    return new Actor(name, sql, WAITS_FOR_A_LOCK_AFTER);
  }

  get next(): Call | undefined {
    return this.running.size ? undefined : this.held[0]?.call;
  }

  /** From now on its calls are held. The work must not throw. */
  begin(work: () => Promise<void>) {
    Object.assign(this, { isFree: false, isDone: false });
    void work().then(() => {
      Object.assign(this, { isFree: true, isDone: true });
      this.step();
      this.onChange();
    });
  }

  async call<T>(call: Call, pid: number, work: () => Promise<T>): Promise<T> {
    if (this.isFree) return work();
    const running = { pid, since: 0 };
    await new Promise<void>((resolve) => {
      const release = () => {
        this.running.add(Object.assign(running, { since: Date.now() }));
        resolve();
      };
      this.held.push({ call, release });
      this.onChange();
    });
    try {
      return await work();
    } finally {
      this.running.delete(running);
      this.onChange();
    }
  }

  step() {
    for (const { release } of this.held.splice(0)) release();
  }

  /** Until it is held again, is done, or waits for a lock that another actor holds. */
  async settle() {
    while (!this.isDone && !this.next) {
      const changed = await Promise.race([new Promise((resolve) => (this.onChange = () => resolve(true))), delay(8)]);
      const slow = [...this.running].filter(({ since }) => Date.now() >= since + this.timeout).map(({ pid }) => pid);
      const text = "select from unnest($1::int[]) pid where pg_blocking_pids(pid) <> '{}'";
      if (!changed && slow.length && (await this.sql.query(text, [slow])).rowCount) return;
    }
  }
}
