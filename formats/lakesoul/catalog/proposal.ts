/** What Dredge asks to have done to a partition's versions, and the SQL that does it in one round trip. */
import { literal, type PartitionKey, type Statement } from "../../../lake/database/database.js";
import type { ObservedHead } from "./quiescence.js";
import { digestOf } from "./snapshots.js";
import type { EntryDetails, EntryKind } from "./timeline.js";

export interface Proposal {
  /**
   * `commit` adds a compaction and its seal, both stamped with the newest version's time. Appends that land after the
   * observed moment follow `snapshot` in them. `seal` adds only a seal. `take-out` moves every version into `dredge`.
   */
  action: "commit" | "seal" | "take-out";
  snapshot: string[];
  /** What goes on the timeline. */
  entry?: { kind: EntryKind; details: EntryDetails };
  steps: Statement[];
  /** Asked just before each try, outside any transaction. It may answer with a reason to give up. */
  lastCheck?: () => Promise<string | undefined>;
}

export interface CommitAttempt {
  key: PartitionKey;
  observed: ObservedHead;
  proposal: Proposal;
}

/** A refusal that only means "observe again". */
export const BUSY_SIGN = "busy";

function proposalsOf(attempts: CommitAttempt[]): string {
  const rows = attempts.map(({ key, observed, proposal }) => ({
    table_id: key.tableId,
    partition_desc: key.partition,
    base_version: observed.version,
    base_length: observed.snapshot.length,
    base_digest: digestOf(observed.snapshot),
    row_count: observed.rowCount,
    row_hash: observed.rowHash,
    action: proposal.action,
    snapshot: proposal.snapshot,
    kind: proposal.entry?.kind,
    details: proposal.entry?.details,
  }));
  return `array(select p from jsonb_populate_recordset(null::dredge.proposal, ${literal(rows)}) p)`;
}

const USUAL_TIMEOUT = "set local statement_timeout = '30s'";

/** Moving thousands of old versions takes a while, so all but the newest go ahead of the lock. */
function stepsOf({ key, observed, proposal }: CommitAttempt, place: number): Statement[] {
  if (proposal.action !== "take-out") return proposal.steps;
  const takeOutOlder = `select dredge.take_out(${literal(key.tableId)}, ${literal(key.partition)}, ${observed.version - 1}, ${place})`;
  return [...proposal.steps, () => `set local statement_timeout = '9min'; ${takeOutOlder}; ${USUAL_TIMEOUT}`];
}

function beforeTheLock(attempts: CommitAttempt[]): string[] {
  return [
    "set transaction isolation level read committed",
    USUAL_TIMEOUT,
    "set local dredge.own_commit = 'on'",
    ...attempts.flatMap((attempt, index) =>
      stepsOf(attempt, index + 1).map((step) =>
        step((condition, reason) => `dredge.require(${condition}, ${literal(reason)}, ${index + 1})`),
      ),
    ),
  ];
}

const UNDER_THE_LOCK = ["set local lock_timeout = '20ms'", "set local statement_timeout = '1s'"];

/** Its last result is one row of `versions` and `held`, the milliseconds for which it held the table lock. */
export function guardedTrip(attempts: CommitAttempt[]): string {
  const proposals = proposalsOf(attempts);
  return [
    ...beforeTheLock(attempts),
    // The lock is then not held across a flush. Ending the turn flushes, before anyone hears of success.
    "set local synchronous_commit = off",
    `select dredge.await_lull(${proposals})`,
    ...UNDER_THE_LOCK,
    `select versions, extract(epoch from clock_timestamp() - locked_at)::float8 * 1000 as held from dredge.commit_guarded(${proposals})`,
  ].join(";\n");
}

/** Its last result is one row of `versions`. */
export function fencedTrip(attempt: CommitAttempt): string {
  const commit = `select array[dredge.commit_fenced((${proposalsOf([attempt])})[1])] as versions`;
  return [...beforeTheLock([attempt]), ...UNDER_THE_LOCK, commit].join(";\n");
}
