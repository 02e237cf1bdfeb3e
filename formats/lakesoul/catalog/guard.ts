/**
 * Every change that Dredge makes to a partition's newest version goes through this guard. LakeSoul's Python and Rust
 * writer inserts its commit row, reads the newest version N and inserts N+1. If we took N+1 in between, it would lose
 * its commit and report success.
 *
 * 1. Unlocked, find a moment in which every commit row of the partition is accounted for: no writer is in between.
 * 2. In one round trip, lock LakeSoul's two tables against changes, check that every row gained since that moment is an
 *    append that the newest version names, insert our versions, and commit.
 *
 * Under the lock no writer is in between and none can start, so the next one reads our versions. Nothing under the lock
 * waits, searches history or talks to us. If the check fails, we go back to 1; nothing is merged again.
 *
 * Behind the fence (sql/fence/) a writer in between comes to no harm: the trigger moves its version on top of ours.
 * Then there is no wait and no table lock. We try the partition's advisory lock, which each inserting writer holds
 * shared, so either it sees our versions or we see its own.
 */
import { setTimeout as sleep } from "node:timers/promises";
import type pg from "pg";
import { type PartitionKey, sqlState } from "../../../lake/database/database.js";
import { BUSY_SIGN, type CommitAttempt, fencedTrip, guardedTrip, type Proposal } from "./proposal.js";
import { observe, type ObservedHead, observeWriters, WriterWatch } from "./quiescence.js";
import { endTurn, takeTurn } from "./turns.js";

export interface Refused {
  refused: string;
  /** Another commit has made the plan void. */
  isOvertaken?: boolean;
}

/** `waiting` says what is in the way, to a caller that `yields`. */
export type Verdict = { version: number } | Refused | { waiting: string };

export interface GuardOptions {
  signal?: AbortSignal;
  /** Told why the commit is taking long. */
  onWait?: (reason: string) => Promise<void>;
  /** Whether the caller would rather come back later than wait for a lock or a stalled writer. */
  yields?: boolean;
  /** Use the guard behind the fence too. The fence cannot take a change of rows back for a writer that did not see it. */
  changesRows?: boolean;
}

type Outcome = Verdict | { retry: string; isContended?: boolean; isLasting?: boolean };

interface Entry extends CommitAttempt {
  /** One failed check fails a shared turn, so a partition that has failed one goes by itself. */
  alone: boolean;
  resolve: (outcome: Outcome) => void;
  reject: (error: unknown) => void;
}

interface Added {
  versions: number[];
  held: number;
}

const REQUIREMENT_FAILED = "DR001";
const LOCK_NOT_AVAILABLE = "55P03";
/** Those two, a unique violation, a deadlock, a statement timeout. */
const EXPECTED = new Set([REQUIREMENT_FAILED, LOCK_NOT_AVAILABLE, "23505", "40P01", "57014"]);
const BUSY = "Writers have been committing at every try.";
const CONTENDED = { retry: BUSY, isContended: true };
const LOCKED =
  "Another session, perhaps a vacuum, holds a lock on partition_info or data_commit_info. Dredge backs off rather than stall writers.";
const LOCKED_FOR_LONG = `${LOCKED} With "dredge setup fence" it would not need that lock.`;
/** Each partition costs about half a millisecond under the lock, and more for each 1,000 commit rows. */
const SHARED_TURN = { partitions: 4, commitRows: 5000 };
const YIELD_AFTER = 5000;
const GIVE_UP_AFTER = 5 * 60_000;

async function roundTrip(postgres: pg.Pool, statements: string): Promise<Added> {
  // The pool would close the connection after a failed check, and with it the plans that keep the lock short.
  const client = await postgres.connect();
  try {
    const results = (await client.query(statements)) as unknown as pg.QueryResult<Added>[];
    client.release();
    return results.at(-1)!.rows[0]!;
  } catch (error) {
    client.release(!EXPECTED.has(sqlState(error) ?? ""));
    throw error;
  }
}

function outcomeOf({ message }: pg.DatabaseError): Outcome {
  return message === BUSY_SIGN ? CONTENDED : { refused: message };
}

/** Settles those that fail it, and returns the rest. */
async function passLastCheck(entries: Entry[]): Promise<Entry[]> {
  const passed = entries.map(async (entry) => {
    try {
      const refused = await entry.proposal.lastCheck?.();
      if (!refused) return [entry];
      entry.resolve({ refused });
    } catch (error) {
      entry.reject(error);
    }
    return [];
  });
  return (await Promise.all(passed)).flat();
}

export class CommitGuard {
  private readonly queue: Entry[] = [];
  private draining = false;

  constructor(
    private readonly postgres: pg.Pool,
    /** Best a single lasting connection: on a fresh one, the statements under the lock must first be planned. */
    private readonly lockConnection: pg.Pool = postgres,
    /** Told for how many milliseconds each successful turn held the lock. */
    private readonly onHeld: (milliseconds: number) => void = () => undefined,
  ) {}

  /** `propose` sees each observed moment, and answers with the change to make or a reason to give up. */
  async change(
    key: PartitionKey,
    propose: (observed: ObservedHead) => Promise<Proposal | Refused> | Proposal | Refused,
    { signal, onWait, yields, changesRows }: GuardOptions = {},
  ): Promise<Verdict> {
    const startedAt = Date.now();
    const watch = new WriterWatch(this.postgres, key);
    let told = "";
    let alone = false;
    for (;;) {
      signal?.throwIfAborted();
      const observed = await (changesRows ? observeWriters : observe)(this.postgres, key);
      const proposal = await propose(observed);
      if ("refused" in proposal) return proposal;

      let outcome: Outcome;
      if (observed.fenced) outcome = await this.commitFenced({ key, observed, proposal });
      else if (observed.waiting.length) outcome = { retry: (await watch.waitFor(observed.waiting)) ?? BUSY };
      else {
        outcome = await this.commitInTurn({ key, observed, proposal }, alone);
        alone ||= "retry" in outcome && outcome.isContended === true;
      }
      if (!("retry" in outcome)) return outcome;

      const waited = Date.now() - startedAt;
      if (yields && (outcome.isLasting || waited > YIELD_AFTER)) return { waiting: outcome.retry };
      if (waited > GIVE_UP_AFTER) throw new Error(`Found no moment to commit. ${outcome.retry}`);
      if (waited > 2000 && outcome.retry !== told) {
        told = outcome.retry;
        await onWait?.(told);
      }
    }
  }

  private async commitFenced(attempt: CommitAttempt): Promise<Outcome> {
    const refused = await attempt.proposal.lastCheck?.();
    if (refused) return { refused };
    try {
      return { version: (await roundTrip(this.postgres, fencedTrip(attempt))).versions[0]! };
    } catch (error) {
      const state = sqlState(error) ?? "";
      if (!EXPECTED.has(state)) throw error;
      // At random, so as not to fall into step with a writer.
      await sleep(1 + Math.random() * 20);
      return state === REQUIREMENT_FAILED ? outcomeOf(error as pg.DatabaseError) : CONTENDED;
    }
  }

  private commitInTurn(attempt: CommitAttempt, alone: boolean): Promise<Outcome> {
    return new Promise((resolve, reject) => {
      this.queue.push({ ...attempt, alone, resolve, reject });
      void this.drain();
    });
  }

  private async drain(): Promise<void> {
    if (this.draining) return;
    this.draining = true;
    while (this.queue.length) {
      let entries: Entry[] | undefined;
      try {
        if (!(await takeTurn(this.postgres))) {
          for (const entry of this.queue.splice(0)) entry.resolve({ retry: LOCKED_FOR_LONG, isLasting: true });
          break;
        }
        entries = await passLastCheck(this.nextEntries());
        await (entries.length ? this.commit(entries) : endTurn(this.postgres, 0, false));
      } catch (error) {
        // The outcome may be unknown. Whoever retries looks for its own commit first.
        for (const entry of entries ?? this.queue.splice(0)) entry.reject(error);
      }
    }
    this.draining = false;
  }

  private nextEntries(): Entry[] {
    let count = 1;
    let rows = this.queue[0]!.observed.rowCount!;
    for (const next of this.queue[0]!.alone ? [] : this.queue.slice(1, SHARED_TURN.partitions)) {
      rows += next.observed.rowCount!;
      if (next.alone || rows > SHARED_TURN.commitRows) break;
      count++;
    }
    return this.queue.splice(0, count);
  }

  private async commit(entries: Entry[]): Promise<void> {
    let added: Added;
    try {
      added = await roundTrip(this.lockConnection, guardedTrip(entries));
    } catch (error) {
      const state = sqlState(error) ?? "";
      await endTurn(this.postgres, 0, state === LOCK_NOT_AVAILABLE);
      if (state === REQUIREMENT_FAILED) return this.dropCulprit(entries, error as pg.DatabaseError);
      // One partition's own fault, such as a row that it may not write, must not fail those that shared its turn.
      if (!EXPECTED.has(state) && (entries.length === 1 || !state)) throw error;
      for (const entry of entries) entry.resolve(state === LOCK_NOT_AVAILABLE ? { retry: LOCKED } : CONTENDED);
      return;
    }
    await endTurn(this.postgres, added.held, false);
    this.onHeld(added.held);
    entries.forEach((entry, index) => entry.resolve({ version: added.versions[index]! }));
  }

  private dropCulprit(entries: Entry[], error: pg.DatabaseError): void {
    const [culprit] = entries.splice(Number(error.detail) - 1, 1);
    culprit!.resolve(outcomeOf(error));
    this.queue.unshift(...entries);
  }
}
