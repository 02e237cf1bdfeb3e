/** The version rows that `partition.ttl` has taken out of LakeSoul's table, and keeps for `restore` during the grace. */
import {
  IN_PARTITION,
  inPartition,
  keyOf,
  type PartitionKey,
  type Queryable,
  select,
  type Statement,
} from "../../../lake/database/database.js";

export interface TakenOutVersion {
  version: number;
  op: string;
  committedAt: number;
}

export interface TakenOut {
  at: number;
  /** Of the version that was the newest. */
  snapshot: string[];
  restored: boolean;
}

export function versionsTakenOutBy(db: Queryable, key: PartitionKey, time: number): Promise<TakenOutVersion[]> {
  return select(
    db,
    `select version, commit_op as op, timestamp as "committedAt" from dredge.expired_versions
     where ${IN_PARTITION} and expired_at <= $3 order by expired_at, version`,
    [...keyOf(key), time],
  );
}

export async function lastTakenOut(db: Queryable, key: PartitionKey): Promise<TakenOut | undefined> {
  const [last] = await select<TakenOut>(
    db,
    `select expired_at as at, snapshot, restored from dredge.expired_versions
     where ${IN_PARTITION} order by expired_at desc, version desc limit 1`,
    keyOf(key),
  );
  return last;
}

/** The rows stay until the grace has passed, since the fence may need them for a writer that read one. */
export function markRestored(key: PartitionKey, { at }: TakenOut): Statement {
  return (require) =>
    `with marked as (
       update dredge.expired_versions set restored = true where ${inPartition(key)} and expired_at = ${at} and not restored returning 1)
     select ${require("count(*) > 0", "It has just been removed or restored.")} from marked`;
}
