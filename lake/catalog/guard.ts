/**
 * Every version that Dredge adds goes through this guard. LakeSoul's Python and Rust writer inserts its commit row,
 * reads the newest version N and inserts N+1. If we took N+1 in between, it would lose its commit and report success.
 *
 * 1. Unlocked, find a moment in which every commit row of the partition is accounted for: no writer is in between.
 * 2. In one round trip, lock `data_commit_info` against inserts, check that every row gained since that moment is an
 *    append that the newest version names, insert our version, and commit.
 *
 * Under the lock no writer is in between and none can start, so the next one reads our version. Nothing under the lock
 * waits, searches history or talks to us. If the check fails, we go back to 1; nothing is merged again.
 */
import pg from "pg";
import { literal, type PartitionKey, sqlState } from "./database.js";
import { type Moment, observe, WriterWatch } from "./lull.js";
import { digestOf } from "./snapshots.js";
import type { Step } from "./step.js";
import type { EntryDetails, EntryKind } from "./timeline.js";
import { endTurn, takeTurn } from "./turns.js";

export interface Proposal {
  op: "CompactionCommit" | "UpdateCommit" | "DeleteCommit";
  snapshot: string[];
  /** Whether appends that land after the observed moment may follow `snapshot` in the new version. */
  carriesAppends: boolean;
  kind: EntryKind;
  details: EntryDetails;
  steps: Step[];
}

export type Verdict = { version: number } | { refused: string };

export interface GuardOptions {
  signal?: AbortSignal;
  /** Told why the commit is taking long. */
  onWait?: (reason: string) => Promise<void>;
}

interface Entry {
  key: PartitionKey;
  moment: Moment;
  proposal: Proposal;
  /** One failed check fails a shared turn, so a partition that has failed one goes by itself. */
  alone: boolean;
  resolve: (outcome: Verdict | { retry: string }) => void;
  reject: (error: unknown) => void;
}

const REQUIREMENT_FAILED = "DR001";
const LOCK_NOT_AVAILABLE = "55P03";
/** A unique violation, a deadlock, a statement timeout. */
const LOST_A_RACE = new Set(["23505", "40P01", "57014"]);
const BUSY = "Writers have been committing at every try.";
const LOCKED =
  "Another session, perhaps a vacuum, holds a lock on data_commit_info. Dredge backs off rather than stall writers.";
/** Each partition costs about half a millisecond under the lock, and more for each 1,000 commit rows. */
const SHARED_TURN = { partitions: 4, commitRows: 5000 };
const GIVE_UP_AFTER = 5 * 60_000;

function roundTrip(entries: Entry[]): string {
  const rows = entries.map(({ key, moment, proposal }) => ({
    table_id: key.tableId,
    partition_desc: key.partition,
    base_version: moment.version,
    base_length: moment.snapshot.length,
    base_digest: digestOf(moment.snapshot),
    row_count: moment.rowCount,
    row_hash: moment.rowHash,
    commit_op: proposal.op,
    snapshot: proposal.snapshot,
    carries_appends: proposal.carriesAppends,
    kind: proposal.kind,
    details: proposal.details,
  }));
  const proposals = `array(select p from jsonb_populate_recordset(null::dredge.proposal, ${literal(rows)}) p)`;
  return [
    "set transaction isolation level read committed",
    // The lock is then not held across a flush. Ending the turn flushes, before anyone hears of success.
    "set local synchronous_commit = off",
    "set local statement_timeout = '30s'",
    ...entries.flatMap(({ proposal }, index) =>
      proposal.steps.map((step) =>
        step((condition, reason) => `dredge.require(${condition}, ${literal(reason)}, ${index + 1})`),
      ),
    ),
    `select dredge.await_lull(${proposals})`,
    "set local lock_timeout = '20ms'",
    "set local statement_timeout = '1s'",
    `select versions, extract(epoch from clock_timestamp() - locked_at)::float8 * 1000 as held from dredge.add_versions(${proposals})`,
  ].join(";\n");
}

export class CommitGuard {
  private readonly queue: Entry[] = [];
  private draining = false;

  constructor(
    private readonly pool: pg.Pool,
    /** Best a single lasting connection: on a fresh one, the statements under the lock must first be planned. */
    private readonly lockPool: pg.Pool = pool,
    /** Told for how many milliseconds each successful turn held the lock. */
    private readonly onHeld: (milliseconds: number) => void = () => undefined,
  ) {}

  /** `propose` sees each observed moment, and answers with the version to add or a reason to give up. */
  async addVersion(
    key: PartitionKey,
    propose: (moment: Moment) => Promise<Proposal | string> | Proposal | string,
    { signal, onWait }: GuardOptions = {},
  ): Promise<Verdict> {
    const startedAt = Date.now();
    const watch = new WriterWatch(this.pool, key);
    let told = "";
    let alone = false;
    for (;;) {
      signal?.throwIfAborted();
      const moment = await observe(this.pool, key);
      if (!moment) return { refused: "The partition was dropped." };
      const proposal = await propose(moment);
      if (typeof proposal === "string") return { refused: proposal };

      let reason: string;
      if (moment.waiting.length) {
        reason = (await watch.waitFor(moment.waiting)) ?? BUSY;
      } else {
        const outcome = await new Promise<Verdict | { retry: string }>((resolve, reject) => {
          this.queue.push({ key, moment, proposal, alone, resolve, reject });
          void this.drain();
        });
        if (!("retry" in outcome)) return outcome;
        reason = outcome.retry;
        alone = alone || outcome.retry === BUSY;
      }

      const waited = Date.now() - startedAt;
      if (waited > GIVE_UP_AFTER) throw new Error(`Found no moment to commit. ${reason}`);
      if (waited > 2000 && reason !== told) await onWait?.((told = reason));
    }
  }

  private async drain(): Promise<void> {
    if (this.draining) return;
    this.draining = true;
    while (this.queue.length) {
      let entries: Entry[] | undefined;
      try {
        await takeTurn(this.pool);
        entries = this.nextEntries();
        await this.commit(entries);
      } catch (error) {
        // The outcome may be unknown. Whoever retries looks for its own commit first.
        for (const entry of entries ?? this.queue.splice(0)) entry.reject(error);
      }
    }
    this.draining = false;
  }

  private nextEntries(): Entry[] {
    let count = 1;
    let rows = this.queue[0]!.moment.rowCount;
    for (const next of this.queue[0]!.alone ? [] : this.queue.slice(1, SHARED_TURN.partitions)) {
      if (next.alone || (rows += next.moment.rowCount) > SHARED_TURN.commitRows) break;
      count++;
    }
    return this.queue.splice(0, count);
  }

  private async commit(entries: Entry[]): Promise<void> {
    let added: { versions: number[]; held: number };
    // The pool would close the connection after a failed check, and with it the plans that keep the lock short.
    const client = await this.lockPool.connect();
    try {
      const results = (await client.query(roundTrip(entries))) as unknown as pg.QueryResult<typeof added>[];
      added = results.at(-1)!.rows[0]!;
      client.release();
    } catch (error) {
      const state = sqlState(error) ?? "";
      const isExpected = state === REQUIREMENT_FAILED || state === LOCK_NOT_AVAILABLE || LOST_A_RACE.has(state);
      client.release(!isExpected);
      await endTurn(this.pool, 0, state === LOCK_NOT_AVAILABLE);
      if (state === REQUIREMENT_FAILED) return this.dropCulprit(entries, error as pg.DatabaseError);
      // One partition's own fault, such as a row that it may not write, must not fail those that shared its turn.
      if (!isExpected && (entries.length === 1 || !state)) throw error;
      for (const entry of entries) entry.resolve({ retry: state === LOCK_NOT_AVAILABLE ? LOCKED : BUSY });
      return;
    }
    await endTurn(this.pool, added.held, false);
    this.onHeld(added.held);
    entries.forEach((entry, index) => entry.resolve({ version: added.versions[index]! }));
  }

  private dropCulprit(entries: Entry[], { message, detail }: pg.DatabaseError): void {
    const [culprit] = entries.splice(Number(detail) - 1, 1);
    culprit!.resolve(message === "busy" ? { retry: BUSY } : { refused: message });
    this.queue.unshift(...entries);
  }
}
