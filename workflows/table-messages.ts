/** How a table's workflow is addressed. It also takes the signals `commit`, `compact`, `pause` and `resume`. */
import { defineQuery } from "@temporalio/workflow";
import type { TableAssessment } from "../formats/rounds.js";

export const TABLE_WORKFLOW = "tableWorkflow";

export function roundQueue(format: string, pool: string): string {
  return `dredge-${format}-${pool}`;
}

export interface TableAddress {
  tableId: string;
  name: string;
  /** Without it, the table is Hudi's. */
  format?: string;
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

export const tableStatusQuery = defineQuery<TableStatus>("status");
