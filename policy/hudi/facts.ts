/** What a decision about a Hudi table rests on, and what it comes to. */
import type { TableConfig } from "./table.js";
import type { Instant } from "./timeline.js";

/** What Dredge remembers of a table, where the timeline cannot tell. */
export interface Memory {
  /** The plan that Dredge last began. Any other that is in flight is someone else's. */
  begun?: string;
  /** No write up to this instant needs compacting. */
  compactedThrough?: string;
  /** The oldest write after it, which may have been archived since. */
  uncompactedSince?: number;
  /** The `mark` of the last clean and the last archiving. With the same mark, Hudi would do nothing more. */
  cleaned?: string;
  archived?: string;
}

export interface Facts {
  config: TableConfig;
  timeline: Instant[];
  /** By instant, when its newest marker was written: the sign of life of whoever runs it. */
  markedAt: Map<string, number>;
  zone: string;
  now: number;
}

export interface Need {
  isDue: boolean;
  why: string;
  /** It is wanted, but would do harm. `why` has the mend. */
  isBlocked?: boolean;
  /** When it falls due with no further commit. */
  at?: number;
  mark?: string;
  /** Options of Hudi's that hold for this one job. */
  options?: Record<string, string>;
}
