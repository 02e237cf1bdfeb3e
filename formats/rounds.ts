/** For a format that the service maintains in rounds. Each of its tables then gets a workflow, a queue and metrics. */
import type { Queryable } from "../lake/database/database.js";
import type { MaintenanceState } from "../policy/next-step.js";
import type { RoundStep, StepOrder, StepResult } from "../policy/round.js";
import type { Control } from "./dependencies.js";
import type { Session } from "./session.js";

/** What the listener polls. The revision rises whenever the table's workflow should inspect it again. */
export interface TableMark {
  id: string;
  name: string;
  revision: number;
  isPaused: boolean;
}

export interface TableGauges {
  state: string | null;
  pool: string | null;
  tables: number;
  longestWait: number;
  longestUnseen: number;
}

/** What the workflow sees of an inspection. */
export interface TableAssessment {
  state: MaintenanceState;
  why: string;
  steps: RoundStep[];
  /** What follows a compaction that was asked for. */
  upkeep: RoundStep[];
  pool: string;
  wakeIn?: number;
  timeline?: { pendingPlans: number; deltaCommits: number; commits: number; cleanup: string };
}

/** One worker's share of the rounds. */
export interface RoundWorker {
  assess(tableId: string): Promise<TableAssessment>;
  /** The order's `conf` comes from a signal, which anyone may have typed. */
  takeStep(step: RoundStep, order: StepOrder, control: Control): Promise<StepResult>;
  /** A round with a problem parks the table. */
  conclude(tableId: string, problem?: string): Promise<void>;
  close(): Promise<void>;
}

export interface Rounds {
  /** `tableWorkflow`, unless running workflows know it by another name. */
  workflowType?: string;
  listMarks(db: Queryable): Promise<TableMark[]>;
  poolsWithWork(db: Queryable): Promise<string[]>;
  readGauges(db: Queryable): Promise<TableGauges[]>;
  open(session: Session): RoundWorker;
}
