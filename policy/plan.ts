/** A *plan* is the printable value that says what one compaction will merge. It names no file. */
import { groupBy } from "../util/collections.js";
import { MINUTE, sum } from "../util/units.js";
import type { Task } from "./tasks.js";

/** The snapshot that a plan read. The plan holds while that is a prefix of the newest and no later commit deletes. */
export interface Basis {
  version: number;
  commits: number;
  digest: string;
}

export interface Plan {
  basis: Basis;
  cause: string;
  /** The highest trigger's ratio to its limit. */
  urgency: number;
  pool: string;
  /** Its place in a busy pool: 1 goes first. */
  priority?: number;
  /** Each batch is one activity. */
  batches: Task[][];
}

/** About 100 bytes each, so a plan stays far below Temporal's 2 MiB. What is left over goes into the next plan. */
export const MAX_TASKS = 2000;
/** At about 6 events each, a plan stays far below Temporal's 51,200 for a run. */
const MAX_BATCHES = 256;
/** A batch should take about a second, which dwarfs the cost of an activity. */
const BATCH_BYTES = 16 * 2 ** 20;
/** Opening a file costs about as much as merging this many bytes. */
const FILE_COST = 32 * 2 ** 10;
/** Every batch reads the list of all the partition's files, at about this cost for each. That should be a small part. */
const LISTING_COST = 2 * 2 ** 10;
const UNKNOWN_FILE_BYTES = 2 ** 20;

function weightOf({ from, to, bytes }: Task): number {
  return bytes + (to - from) * (bytes ? FILE_COST : UNKNOWN_FILE_BYTES);
}

/** Small buckets share a batch. One bucket's tasks always do, since a merge may have to widen one into another. */
export function batchTasks(allTasks: Task[]): Task[][] {
  const tasks = allTasks.slice(0, MAX_TASKS);
  const target = Math.max(
    BATCH_BYTES,
    LISTING_COST * sum(tasks, ({ from, to }) => to - from),
    sum(tasks, weightOf) / (MAX_BATCHES - 1),
  );
  const batches: Task[][] = [];
  let weight = Infinity;
  for (const ofBucket of groupBy(tasks, (task) => task.bucket).values()) {
    if (weight >= target) {
      batches.push([]);
      weight = 0;
    }
    batches.at(-1)!.push(...ofBucket);
    weight += sum(ofBucket, weightOf);
  }
  return batches;
}

/** A table's share of a busy pool. Among plans of one priority it is bounded, so that no backlog can starve other tables. */
export function shareOf({ urgency }: Plan): number {
  return Math.min(8, Math.max(1, urgency));
}

/** Merged bytes for each file that a plan does away with, past which it drops a place. */
const COSTS_A_FILE = [2 ** 20, 16 * 2 ** 20, 256 * 2 ** 20];
/** A merge that no worker took in this time is planned again, and then moves up a place. */
export const WORKER_TIMEOUT = 10 * MINUTE;

/** The most gain for the least cost goes first. Whatever has been due for 40 minutes goes before all that has not. */
export function priorityOf(tasks: Task[], dueFor: number): number {
  const filesSaved = sum(tasks, ({ from, to }) => to - from - 1);
  const cost = sum(tasks, weightOf) / Math.max(1, filesSaved);
  const place = 2 + COSTS_A_FILE.filter((limit) => cost > limit).length;
  return Math.max(1, place - Math.floor(dueFor / WORKER_TIMEOUT));
}
