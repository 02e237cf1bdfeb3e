import type { Store } from "../storage/store.js";
import type { Progress } from "./merger.js";

/** What is to run on an idle core. A process takes as much memory again as the job holds; a thread shares the job's. */
export type Borrower = "process" | "thread";

export interface CoreLoan {
  /** Resolves when other work has arrived. */
  recalled: Promise<void>;
  giveBack(): void;
}

/** What a job in a merge process may ask of its surroundings. */
export interface Context {
  store: Store;
  /** A local folder for this process alone, which does not exist until a job makes it. */
  scratch: string;
  /** A merge that would need more than this takes several passes. */
  passMemory: number;
  /** Shows that the job is alive. Cheap enough to call for every batch. */
  report(progress?: Progress): void;
  /** The scratch disk that all of the pool's jobs share. */
  scratchBudget: number;
  /** Waits until the pool's budgets have room for the job to hold this many bytes in all, in memory and on disk. */
  reserve(memory: number, scratch?: number): Promise<void>;
  /** Undefined when the pool has none to spare. */
  borrowCore(borrower: Borrower): Promise<CoreLoan | undefined>;
  /** From here on, the pool removes the output if the job fails. */
  announceWriting(): Promise<void>;
}
