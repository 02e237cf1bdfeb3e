/** What a partition's workflow is asked for, and what it answers. */
import type { Conf } from "../../../policy/settings.js";
import type { CompactionSummary } from "../catalog/compactions.js";

export interface CompactRequest {
  /** Merge every bucket into one file, whatever is due. */
  full?: boolean;
  /** Replace every live file, a bucket's lone one too. */
  rewrite?: boolean;
  /** In the later rounds of a rewrite: the version whose files it replaces. Those written since are left alone. */
  rewriteOf?: number;
  /** Run the saved plan, if it still holds. */
  planned?: boolean;
  conf?: Conf;
}

export interface CompactResult {
  compactions: Compaction[];
  /** Why the request was not met in full. */
  problem?: string;
}

export interface Compaction extends CompactionSummary {
  version: number;
}
