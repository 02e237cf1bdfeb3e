/** What Dredge has done to a Hudi table. */
import { column, type Queryable } from "../../../lake/database/database.js";

export interface HudiEvent {
  kind: "compaction" | "plan" | "clean" | "archive";
  cause: string;
  durationMs: number;
  instant?: string;
  /** The log files that a compaction read, or the files that a clean deleted. */
  filesIn?: number;
  bytesIn?: number;
  filesOut?: number;
  bytesOut?: number;
  /** How many left the active timeline. */
  commits?: number;
}

export async function addHudiEvent(db: Queryable, id: string, event: HudiEvent, lifetime: number): Promise<void> {
  await db.query(
    `insert into dredge.timeline (table_id, partition_desc, kind, details, expires_at)
     values ($1, '-5', $2, $3, dredge.now_ms() + $4)`,
    [id, event.kind, JSON.stringify(event), lifetime],
  );
}

/** The newest `limit`, oldest first. */
export async function readHudiEvents(
  db: Queryable,
  id: string,
  limit?: number,
): Promise<(HudiEvent & { at: number })[]> {
  const events = await column<HudiEvent & { at: number }>(
    db,
    "select details || jsonb_build_object('at', at) from dredge.timeline where table_id = $1 order by id desc limit $2",
    [id, limit ?? null],
  );
  return events.reverse();
}
