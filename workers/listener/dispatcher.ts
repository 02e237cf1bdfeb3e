/** Sends the signals: a burst becomes one, the most urgent go first, and tables take turns. */
import type { Call } from "../../formats/lakesoul/discovery/find-work.js";
import type { Signaller } from "../../formats/lakesoul/discovery/signal-due.js";
import { groupBy } from "../../util/collections.js";
import { inParallel } from "../../util/concurrency.js";

/** A workflow that has been told of a backlog inspects the partition again when it is done, so it needs few reminders. */
const REMINDER_GAP = 5000;
const PRESSING_A_ROUND = 64;
/** Calls with nothing due soon only start a timer or freshen a status, and the expiry run stands in for any that are dropped. */
const CALM = { waiting: 200, aRound: 1 };
const SIGNALS_AT_ONCE = 8;

function keyOf({ address }: Call): string {
  return `${address.tableId}\0${address.partition}`;
}

function newsOf({ backlog, pool, urgency, dueIn }: Call): string {
  return `${backlog} ${pool} ${urgency > 0} ${dueIn > 0}`;
}

/** Each table's most urgent call, then each one's second, and so on. */
export function fairOrder(calls: Call[]): Call[] {
  const byUrgency = calls.toSorted((a, b) => (a.urgency === b.urgency ? 0 : a.urgency > b.urgency ? -1 : 1));
  const ranks = new Map(
    [...groupBy(byUrgency, ({ address }) => address.tableId).values()].flatMap((ofTable) =>
      ofTable.map((call, rank) => [call, rank] as const),
    ),
  );
  return byUrgency.sort((a, b) => ranks.get(a)! - ranks.get(b)!);
}

export class Dispatcher {
  private readonly pressing = new Map<string, Call>();
  private readonly calm = new Map<string, Call>();
  private readonly told = new Map<string, { at: number; news: string }>();

  /** `horizon` is the time until the next expiry run: what is due sooner cannot be left to it. */
  constructor(
    private readonly signal: Signaller,
    private readonly horizon: number,
  ) {}

  offer(call: Call): void {
    const key = keyOf(call);
    this.pressing.delete(key);
    if (call.dueIn <= this.horizon) {
      this.calm.delete(key);
      this.pressing.set(key, call);
    } else if (this.calm.size < CALM.waiting) this.calm.set(key, call);
  }

  /** Sends all that presses, and a little of the rest. What fails to go stays on offer. */
  async dispatch(): Promise<void> {
    while (await this.send(this.pressing, PRESSING_A_ROUND));
    await this.send(this.calm, CALM.aRound);
  }

  private async send(queue: Map<string, Call>, most: number): Promise<boolean> {
    for (const [key, { at }] of this.told) if (at < Date.now() - REMINDER_GAP) this.told.delete(key);
    const ready = [...queue].filter(([key, call]) => this.told.get(key)?.news !== newsOf(call)).map(([, call]) => call);
    const calls = fairOrder(ready).slice(0, most);
    await inParallel(calls, SIGNALS_AT_ONCE, async (call) => {
      const key = keyOf(call);
      // Recorded first: a call that Temporal rejects then waits its turn, and cannot hold up the others.
      this.told.set(key, { at: Date.now(), news: newsOf(call) });
      await this.signal(call);
      if (queue.get(key) === call) queue.delete(key);
    });
    return calls.length > 0;
  }
}
