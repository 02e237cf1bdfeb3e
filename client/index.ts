/** For users' own programs: signal and query Dredge's workflows through a Temporal client. */
import { type Client, WorkflowNotFoundError } from "@temporalio/client";
import { type Named, workflowIdOf } from "../formats/lakesoul/workflow-id.js";
import { type PartitionName, UNPARTITIONED } from "../policy/address.js";
import {
  commitSignal,
  compactSignal,
  EXPIRY_SCHEDULE,
  PARTITION_WORKFLOW,
  type PartitionStatus,
  pauseSignal,
  resumeSignal,
  statusQuery,
} from "../workflows/messages.js";
import { startOptions } from "./addressing.js";

export type { PartitionStatus, WorkflowState } from "../workflows/messages.js";
export type { LevelSummary, Trigger } from "../policy/compaction.js";
export { commitSignal, compactSignal, pauseSignal, resumeSignal, statusQuery };

export interface CompactOptions {
  /** `false` merges only what is due. */
  full?: boolean;
  /** Replaces every live file, a bucket's lone one too. */
  rewrite?: boolean;
  /** Settings for this request alone. */
  conf?: Record<string, string>;
}

/** Each signal starts the partition's workflow if it is not running, and resolves once Temporal has taken it. */
export interface PartitionHandle {
  readonly workflowId: string;
  compact(options?: CompactOptions): Promise<void>;
  /** Has the workflow inspect the partition now. */
  commit(): Promise<void>;
  pause(): Promise<void>;
  resume(): Promise<void>;
  /** Undefined for a quiet partition, which has no workflow. */
  status(): Promise<PartitionStatus | undefined>;
}

function namedBy({ table, partition }: PartitionName): Named {
  if (table.includes("/")) return { namespace: "default", name: "", path: table, partition };
  const dot = table.indexOf(".");
  return { namespace: dot < 0 ? "default" : table.slice(0, dot), name: table.slice(dot + 1), path: "", partition };
}

export class DredgeClient {
  constructor(private readonly temporal: Client) {}

  /**
   * @param table `namespace.name`; `name` in the default namespace; or the path of a table that has no name.
   * @param partition LakeSoul's `partition_desc`, such as `day=2026-01-31`. Leave it out without range columns.
   */
  partition(table: string, partition = UNPARTITIONED): PartitionHandle {
    const { workflow } = this.temporal;
    const named = namedBy({ table, partition });
    const workflowId = workflowIdOf(named);
    const target: PartitionName = { table: named.name ? `${named.namespace}.${named.name}` : table, partition };
    const send = async (signal: { name: string }, ...signalArgs: unknown[]): Promise<void> => {
      await workflow.signalWithStart(PARTITION_WORKFLOW, {
        ...startOptions(named, false),
        args: [target],
        signal: signal.name,
        signalArgs,
      });
    };
    return {
      workflowId,
      compact: (options = {}) => send(compactSignal, options),
      commit: () => send(commitSignal),
      pause: () => send(pauseSignal),
      resume: () => send(resumeSignal),
      status: () =>
        workflow
          .getHandle(workflowId)
          .query(statusQuery)
          .catch((error: unknown) => {
            if (error instanceof WorkflowNotFoundError) return undefined;
            throw error;
          }),
    };
  }

  /** Runs the expiry workflow now, as its Schedule would. */
  triggerExpiry(): Promise<void> {
    return this.temporal.schedule.getHandle(EXPIRY_SCHEDULE).trigger();
  }
}
