/** What a user can ask of a table, in any format. */

export interface OfPartition {
  /** LakeSoul's `partition_desc`. Undefined is the whole table. */
  partition?: string;
}

export interface StatusRequest {
  /** List every partition. */
  all?: boolean;
  /** Give totals, and only so many partitions. */
  limit?: number;
  /** Report as a problem each table that is overdue or cannot be cleaned. */
  check?: boolean;
  /** A program reads it, and expects every partition unless the lake is very large. */
  forProgram?: boolean;
}

export interface ExplainRequest extends OfPartition {
  /** Have the summary list every setting. */
  all?: boolean;
}

export interface HistoryRequest extends OfPartition {
  archived?: boolean;
  limit?: number;
  /** Have the summary list each deleted file. */
  files?: boolean;
}

export interface CompactTableRequest extends OfPartition {
  full?: boolean;
  rewrite?: boolean;
  cleanOld?: boolean;
  dryRun?: boolean;
  planOnly?: boolean;
  planned?: boolean;
}

/** These are among the context's settings already. They are named here so that a format can reject them. */
interface RetentionFlags {
  retain?: string;
  dataExpiredTime?: string;
}

/** A time, or so many milliseconds after the database's present. */
export type When = { time: number } | { ahead: number };

export function timeOf(when: When, now: number): number {
  return "time" in when ? when.time : now + when.ahead;
}

export interface CleanTablesRequest extends RetentionFlags {
  orphans?: boolean;
  dryRun?: boolean;
  /** Of a dry run. */
  at?: When;
}

export interface MaintainRequest extends RetentionFlags {
  full?: boolean;
}

export interface SettingsChange {
  set: [key: string, value: string][];
  unset: string[];
}

export interface VerifyRequest extends OfPartition {
  deep?: boolean;
}

/** In days. Null cancels one, and undefined leaves it as it is. */
export interface TtlChange {
  partition?: string | null;
  compaction?: string | null;
}
