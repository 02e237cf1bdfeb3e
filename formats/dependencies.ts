import type pg from "pg";
import type { Logger } from "pino";
import type { Checker } from "../lake/check/checker.js";
import type { Merger } from "../lake/merge/merger.js";
import type { Store } from "../lake/storage/store.js";
import type { Layer } from "../policy/settings.js";
import type { CommitGuard } from "./lakesoul/catalog/guard.js";
import type { NameIndexer } from "./lakesoul/catalog/name-indexer.js";

export type Counter =
  | "compactions"
  | "rewrittenBytes"
  | "reclaimedBytes"
  | "deletedFiles"
  | "conflicts"
  | "failures"
  | "lostMerges"
  | "refusals";

/** What the work on a lake is handed. Activities and commands share it. */
export interface Dependencies {
  postgres: pg.Pool;
  store: Store;
  merger: Merger;
  checker: Checker;
  guard: CommitGuard;
  names: NameIndexer;
  /** This process's own settings. Those that the service has saved are stronger. */
  layers: Layer[];
  log: Logger;
  count: (counter: Counter, amount?: number) => void;
  /** Resolves when this process may delete so many more files, at a rate in files a second. */
  paceDeletes: (files: number, rate: number) => Promise<void>;
}

/** How a long piece of work is stopped, and tells how far it is. */
export interface Control {
  signal?: AbortSignal;
  /** Set in an activity: its slot must not be held while a commit only waits. */
  yields?: boolean;
  report?: (progress: Record<string, unknown>) => void;
}
