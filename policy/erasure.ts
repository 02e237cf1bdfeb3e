/**
 * On a CDC table a delete is a row that hides older ones, and those stay in their files until a merge reaches down to
 * them. Leveled merges may never do so, least of all on a quiet partition. So once per retention period, each bucket
 * is compacted fully, to purge deleted rows.
 */
import type { Choice, Layout, Trigger } from "./compaction.js";
import type { Settings } from "./setting-table.js";
import { type BucketFile, shapeTasks } from "./tasks.js";

export interface Erasure {
  /** When the oldest write was made that no merge has carried down to its bucket's oldest file. */
  since: number;
  /** The length of the retention period. */
  limit: number;
}

/** A lone level-0 file may hold delete rows with their values. */
export function mayHoldDeletedRows(files: readonly BucketFile[]): boolean {
  return files.length >= 2 || files[0]?.level === 0;
}

export function withErasure(choice: Choice, layout: Layout, erasure: Erasure, settings: Settings, now: number): Choice {
  const { since, limit } = erasure;
  if (now < since + limit) return choice;
  const trigger: Trigger = {
    name: "age of the oldest change that may hide deleted rows",
    setting: "compactionTtl",
    unit: "time",
    value: now - since,
    limit,
    // It is due, but never ahead of a partition whose files pile up.
    score: 1,
  };
  const buckets = [...layout.buckets].filter(([, files]) => mayHoldDeletedRows(files)).sort(([a], [b]) => a - b);
  const tasks = buckets.flatMap(([bucket, files]) =>
    shapeTasks(bucket, files, [{ from: 0, to: files.length }], true, settings),
  );
  return { ...choice, triggers: [...choice.triggers, trigger], tasks };
}
