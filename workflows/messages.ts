/** Everything by which the outside addresses the workflows. These names are fixed. */
import { defineSearchAttributeKey } from "@temporalio/common";
import { defineQuery, defineSignal, defineUpdate } from "@temporalio/workflow";
import type { Compaction, CompactRequest, CompactResult } from "../formats/lakesoul/compaction/request.js";
import type { LevelSummary, Trigger } from "../policy/compaction.js";
import type { MaintenanceState } from "../policy/next-step.js";

export const PARTITION_WORKFLOW = "partitionWorkflow";
export const EXPIRY_WORKFLOW = "expiryWorkflow";
export const EXPIRY_SCHEDULE = "dredge-expiry";
/** Workflows and all light activities. Every worker polls it. */
export const CONTROL_QUEUE = "dredge";

export function mergeQueue(pool: string): string {
  return `dredge-merge-${pool}`;
}

export const NAMESPACE_ATTRIBUTE = defineSearchAttributeKey("DredgeNamespace", "KEYWORD");
export const TABLE_ATTRIBUTE = defineSearchAttributeKey("DredgeTable", "KEYWORD");
export const STATE_ATTRIBUTE = defineSearchAttributeKey("DredgeState", "KEYWORD");

export type WorkflowState = MaintenanceState | "starting" | "compacting" | "cleaning";

export interface PartitionStatus {
  table: string;
  partition: string;
  state: WorkflowState;
  paused: boolean;
  /** What happens next about compaction, and why. */
  why: string;
  /** The same about cleanup. */
  cleanup?: string;
  /** The newest version at the last inspection. */
  version?: number;
  levels: LevelSummary[];
  triggers: Trigger[];
  /** When the workflow inspects it again by itself. */
  nextLookAt?: string;
  /** Of the running plan's merge activities. */
  progress?: { done: number; total: number };
  lastCompaction?: Compaction & { at: string };
}

/** A workflow's id holds the table's name, so this says which table bears it now: it may have been made again. */
export interface TableHint {
  tableId?: string;
  /** The table's pool now. Merges that wait for another are given up and planned again. */
  pool?: string;
}

/** Says only that the partition changed, so duplicates and losses are harmless. */
export const commitSignal = defineSignal<[TableHint?]>("commit");
/** With no input, a full compaction. */
export const compactSignal = defineSignal<[CompactRequest?]>("compact");
export const pauseSignal = defineSignal("pause");
export const resumeSignal = defineSignal("resume");
export const statusQuery = defineQuery<PartitionStatus>("status");
/** The `compact` signal for callers who wait for the result. */
export const compactUpdate = defineUpdate<CompactResult, [CompactRequest & TableHint]>("compactAndWait");
