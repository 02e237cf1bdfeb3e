/** The commit lock stalls every writer in the lake, so all Dredges take turns at it, with a rest between. */
import { setTimeout as sleep } from "node:timers/promises";
import { type Queryable, select } from "../../../lake/database/database.js";

/** A Dredge that dies in its turn holds the others up for this long. Overlapping turns are slower, never unsafe. */
const TURN_LEASE = 2000;
const SHORTEST_REST = 40;
const LONGEST_REST = 10_000;
/** Tries in a row that found the lock held. By then the rest between them is over half a second. */
const HELD_FOR_LONG = 4;
/** Keeps the lock's share of the time at about 2%. */
const REST_PER_HELD = 50;

/** False when the lock has not been to be had for a while, and the next try is still far off. */
export async function takeTurn(db: Queryable): Promise<boolean> {
  for (;;) {
    const [turn] = await select<{ wait: number; timeouts: number }>(
      db,
      `with taken as (
         update dredge.lake set next_turn_at = dredge.now_ms() + $1
         where next_turn_at <= dredge.now_ms() or next_turn_at > dredge.now_ms() + 2 * $2 -- or the clock was set back
         returning 1)
       select case when exists (select from taken) then 0 else greatest(1, next_turn_at - dredge.now_ms()) end as wait,
         lock_timeouts as timeouts from dredge.lake`,
      [TURN_LEASE, LONGEST_REST],
    );
    const { wait, timeouts } = turn!;
    if (!wait) return true;
    await sleep(Math.min(wait, 250));
    if (timeouts >= HELD_FOR_LONG && wait > 250) return false;
  }
}

/** A lock that could not be had, as during a vacuum, doubles the rest each time: every try stalls writers too. */
export async function endTurn(db: Queryable, heldFor: number, timedOut: boolean): Promise<void> {
  await db.query(
    `update dredge.lake set
       lock_timeouts = case when $2 then least(lock_timeouts + 1, 20) else 0 end,
       next_turn_at = dredge.now_ms() + case when $2 then least($3, 2 * $4 * 2 ^ lock_timeouts) else $1 end`,
    [
      Math.round(Math.min(1000, Math.max(SHORTEST_REST, heldFor * REST_PER_HELD))),
      timedOut,
      LONGEST_REST,
      SHORTEST_REST,
    ],
  );
}
