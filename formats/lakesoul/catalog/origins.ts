/** Where a snapshot's first commit came in. */
import { column, IN_PARTITION, keyOf, type PartitionKey, type Queryable } from "../../../lake/database/database.js";

/** The snapshot of the version before the first that starts with this commit. Undefined once that has expired. */
export async function snapshotBefore(
  db: Queryable,
  key: PartitionKey,
  commitId: string,
): Promise<string[] | undefined> {
  const text = `select coalesce(snapshot, '{}') from partition_info where ${IN_PARTITION} and version = (
    select min(version) - 1 from partition_info where ${IN_PARTITION} and snapshot[1] = $3)`;
  return (await column<string[]>(db, text, [...keyOf(key), commitId]))[0];
}
