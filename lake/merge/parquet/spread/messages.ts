/** What passes between a merge and its helpers. */
import type { ColumnsPlan } from "../columns.js";
import type { LeafJob } from "../leaves.js";
import type { Delivery } from "./work-queue.js";

/** In the work queue. A plan's leaves hold functions, so each helper works them out again. */
export interface SharedJob {
  job: LeafJob;
  plan: Omit<ColumnsPlan, "leaves">;
  /** Of each input that is on a disk. The others are read through the merge, which has fetched them already. */
  locations: (string | undefined)[];
}

export type ToHelper =
  | { type: "posted"; group: number }
  | { type: "bytes"; id: number; bytes: Buffer }
  /** After the chunk that it is writing. */
  | { type: "stop" };

export type FromHelper =
  | { type: "delivered"; delivery: Delivery }
  | { type: "read"; id: number; input: number; start: number; length: number }
  | { type: "stopped" };
