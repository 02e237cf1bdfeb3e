/** The activities of the partitions' workflows and of the expiry workflow. */
import { Context } from "@temporalio/activity";
import type { Control, Dependencies } from "../formats/dependencies.js";
import { cleanIfDue } from "../formats/lakesoul/cleanup/clean.js";
import { deleteLeftovers } from "../formats/lakesoul/cleanup/delete-leftovers.js";
import { type CommitOrder, concludePlan, type Outcome } from "../formats/lakesoul/compaction/commit.js";
import { mergeBatch, type Merged, type MergeOrder } from "../formats/lakesoul/compaction/merge.js";
import {
  type Assessment,
  assessPartition,
  planRequest,
  type RequestedPlan,
} from "../formats/lakesoul/compaction/plan.js";
import type { CompactRequest } from "../formats/lakesoul/compaction/request.js";
import { undoIfDue } from "../formats/lakesoul/compaction/undo.js";
import {
  type ExpiryScope,
  inspectChangedTables,
  signalDue,
  type Signaller,
} from "../formats/lakesoul/discovery/signal-due.js";
import { locatePartition, parkUnlessDropped, sealAndAssess, setPartitionPaused } from "../formats/lakesoul/service.js";
import type { PartitionKey } from "../lake/database/database.js";
import { tidyUpAll } from "../operations/clean.js";
import type { PartitionAddress, PartitionName } from "../policy/address.js";
import { supervise } from "./supervise.js";

export interface MergeActivities {
  merge(order: MergeOrder): Promise<Merged>;
}

/** Running workflows call these by name, so the names are fixed: `assess` inspects, and `sweep` deletes leftovers. */
export interface ControlActivities {
  locate(name: PartitionName): Promise<PartitionAddress>;
  assess(key: PartitionKey): Promise<Assessment>;
  planRequest(key: PartitionKey, request: CompactRequest): Promise<RequestedPlan>;
  /** Also inspects the partition again, which saves an activity on every compaction. */
  commit(order: CommitOrder): Promise<Outcome & { after?: Assessment }>;
  undo(key: PartitionKey): Promise<void>;
  clean(key: PartitionKey): Promise<void>;
  sweep(key: PartitionKey): Promise<void>;
  park(key: PartitionKey, reason: string): Promise<void>;
  setPaused(key: PartitionKey, paused: boolean): Promise<void>;
  reweighChangedTables(scope: ExpiryScope): Promise<{ tables: number; more: boolean }>;
  signalDue(scope: ExpiryScope, after?: PartitionKey): Promise<{ signalled: number; next?: PartitionKey }>;
  tidyUp(): Promise<void>;
}

const TRIES_TO_INSPECT = 4;

export function createMergeActivities(deps: Dependencies, stop: AbortSignal): MergeActivities {
  return { merge: (order) => supervise(deps, stop, (control) => mergeBatch(deps, order, control)) };
}

export function createControlActivities(
  deps: Dependencies,
  stop: AbortSignal,
  signaller: Signaller,
): ControlActivities {
  const run = <T>(work: (control: Control) => Promise<T>): Promise<T> =>
    supervise(deps, stop, (control) => work({ ...control, yields: true }));
  return {
    locate: (name) => run(() => locatePartition(deps, name)),
    assess: (key) =>
      run((control) => sealAndAssess(deps, key, control, Context.current().info.attempt >= TRIES_TO_INSPECT)),
    planRequest: (key, request) => run(() => planRequest(deps, key, request)),
    commit: (order) =>
      run(async (control) => {
        const outcome = await concludePlan(deps, order, control);
        return outcome.waiting ? outcome : { ...outcome, after: await assessPartition(deps, order) };
      }),
    undo: (key) => run((control) => undoIfDue(deps, key, control)),
    clean: (key) => run((control) => cleanIfDue(deps, key, control)),
    sweep: (key) => run(async () => void (await deleteLeftovers(deps, key))),
    park: (key, reason) => run(() => parkUnlessDropped(deps, key, reason)),
    setPaused: (key, paused) => run(() => setPartitionPaused(deps, key, paused)),
    reweighChangedTables: (scope) => run((control) => inspectChangedTables(deps, scope, control)),
    signalDue: (scope, after) => run(() => signalDue(deps, signaller, scope, after)),
    tidyUp: () => run(() => tidyUpAll(deps)),
  };
}
