/** What a decision about a Hudi table rests on, and what it comes to. */
import type { TableConfig } from "./table.js";
import type { Instant } from "./timeline.js";

/** The file groups whose logs wait for a compaction, as of some point on the timeline. See backlog.ts. */
export interface Ledger {
  /** It holds the writes up to the first instant, and the compactions and replacements up to the second. */
  writesThrough: string;
  mergesThrough: string;
  /** `groups` have a space between them. `since` is their oldest such write, and `newest` the place of their last. */
  open: { since: number; newest: string; groups: string }[];
  /** When it was found that commits had been archived unseen. */
  doubtSince?: number;
}

/** What Dredge remembers of a table, where the timeline cannot tell. */
export interface Memory {
  /** The plan that Dredge last began. Any other that is in flight is someone else's. */
  begun?: string;
  /** The path as it was given, which is how the writer spells it. */
  spelling?: string;
  ledger?: Ledger;
  /** Hudi itself found no log file to merge among the writes up to this instant. */
  mergedThrough?: string;
  /** When Hudi was last asked to plan for the whole table, with no other plan in the way. */
  plannedAllAt?: number;
  /** A plan of Dredge's during which an idle write woke. */
  overlapped?: string;
  /** Only from Dredge 0.2, which took every write before this instant for compacted. */
  compactedThrough?: string;
  /** The oldest write that has not been compacted, which may have been archived since. */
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
  /** By instant, the file groups that it wrote logs to, merges or replaces, as far as they could be read. */
  contents?: Map<string, string[]>;
  hasArchive?: boolean;
  /** On version 6, how many commits the metadata table has had since its own last compaction. */
  metadataCommits?: number;
  zone: string;
  now: number;
}

/** What must still hold when Spark gets to make a plan. */
export interface PlanTerms {
  /** Exactly these writes are in flight. */
  inFlight: string[];
  /** The plan's time, if it must lie before theirs. */
  instant?: string;
}

export interface Need {
  isDue: boolean;
  why: string;
  /** It is wanted, but would do harm. `why` has the fix. */
  isBlocked?: boolean;
  /** When it falls due with no further commit. */
  at?: number;
  mark?: string;
  /** Options of Hudi's that hold for this one job. */
  options?: Record<string, string>;
  terms?: PlanTerms;
  /** Waiting would fail the writer, so neither the interval nor the compaction hours hold it. */
  isUrgent?: boolean;
}
