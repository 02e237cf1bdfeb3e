/** How a Hudi table's workflow is addressed. It also takes the signals `commit`, `compact`, `pause` and `resume`. */
import { defineQuery } from "@temporalio/workflow";
import type { TableAssessment } from "../formats/hudi/inspect.js";

export const HUDI_WORKFLOW = "hudiTableWorkflow";

export function hudiWorkflowId(name: string): string {
  return `hudi:${name}`;
}

export function hudiQueue(pool: string): string {
  return `dredge-hudi-${pool}`;
}

export interface TableAddress {
  tableId: string;
  name: string;
}

export interface TableStatus {
  table: string;
  state: TableAssessment["state"] | "starting" | "compacting" | "cleaning";
  paused: boolean;
  why: string;
  timeline?: TableAssessment["timeline"];
  nextLookAt?: string;
  lastRound?: { at: string; did: string; problem?: string };
}

export const hudiStatusQuery = defineQuery<TableStatus>("status");
