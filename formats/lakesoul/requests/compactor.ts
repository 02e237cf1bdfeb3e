/** Compacting one table on request: what `compact` and `maintain` share. */
import type { Plan } from "../../../policy/plan.js";
import { inParallel } from "../../../util/concurrency.js";
import { messageOf, PermanentError } from "../../../util/errors.js";
import { counted, formatSize, sum } from "../../../util/units.js";
import type { Session, Workflows } from "../../session.js";
import { deleteLeftovers } from "../cleanup/delete-leftovers.js";
import { planFor } from "../compaction/plan.js";
import { describeDropped } from "../compaction/remarks.js";
import type { Compaction, CompactRequest } from "../compaction/request.js";
import { sealIfDue } from "../compaction/seal.js";
import { addressOf } from "../discovery/find-work.js";
import type { TableContext } from "../table-context.js";
import { inspectEach } from "./select.js";

export interface PartitionCompaction {
  partition: string;
  /** What was due when the command began. */
  plan?: Plan;
  compactions: Compaction[];
  /** Why nothing is due. */
  why?: string;
  problem?: string;
}

const PARTITIONS_AT_ONCE = 32;

export interface PlannedPartition extends PartitionCompaction {
  needsWorkflow: boolean;
  hasLeftovers: boolean;
  needsSeal: boolean;
}

export async function planTable(
  session: Session,
  context: TableContext,
  partitions: string[],
  request: CompactRequest,
): Promise<PlannedPartition[]> {
  const planned: PlannedPartition[] = [];
  for await (const inspection of inspectEach(session, context, partitions)) {
    const { key, step, partitionState, leftoversAt = Infinity } = inspection;
    const base = {
      partition: key.partition,
      compactions: [],
      hasLeftovers: leftoversAt <= context.lake.now,
      needsSeal: inspection.needsSeal,
    };
    try {
      const { plan, undo } = planFor(context, inspection, request);
      const unplanned = partitionState.saved_plan
        ? "The saved plan no longer holds: the partition has changed."
        : "No plan is saved.";
      const idle = step.state === "waiting" && !request.full ? step.why : "There is nothing to merge.";
      planned.push({
        ...base,
        plan,
        needsWorkflow: undo || plan !== undefined,
        why: plan ? undefined : request.planned ? unplanned : idle,
      });
    } catch (error) {
      if (!(error instanceof PermanentError)) throw error;
      planned.push({ ...base, needsWorkflow: false, problem: error.message });
    }
  }
  return planned;
}

/** Reaches Temporal only if there is something to merge, and then once for all tables. */
export class Compactor {
  private workflows?: Promise<Workflows>;

  constructor(
    private readonly session: Session,
    private readonly pools: string[],
  ) {}

  async run(context: TableContext, planned: PlannedPartition[], request: CompactRequest): Promise<void> {
    const { table, label, settings } = context;
    for (const { partition, hasLeftovers, needsSeal } of planned) {
      const key = { tableId: table.id, partition };
      if (hasLeftovers) await deleteLeftovers(this.session.deps, key);
      if (needsSeal) await sealIfDue(this.session.deps, key, {});
    }
    const due = planned
      .filter(({ needsWorkflow }) => needsWorkflow)
      .sort((a, b) => (b.plan?.urgency ?? 0) - (a.plan?.urgency ?? 0));
    if (!due.length) return;
    await this.session.track(`partitions of ${label} compacted`, due.length, async (advance) => {
      const workflows = await (this.workflows ??= this.session.openWorkflows([...new Set(this.pools)]));
      await inParallel(due, PARTITIONS_AT_ONCE, async (entry) => {
        try {
          Object.assign(
            entry,
            await workflows.compact(addressOf(table, entry.partition), settings.values.pool, request),
          );
        } catch (error) {
          if (error instanceof PermanentError) throw error;
          entry.problem = `${messageOf(error)}. Nothing is lost: run the command again.`;
        }
        advance();
      });
    });
  }

  async close(): Promise<void> {
    await (await this.workflows?.catch(() => undefined))?.close();
  }
}

export function describeCompactions(compactions: Compaction[]): string {
  const total = (field: "filesIn" | "filesOut" | "bytesIn" | "bytesOut"): number =>
    sum(compactions, (compaction) => compaction[field]);
  const dropped = compactions.flatMap(({ droppedColumns = [] }) => droppedColumns);
  const remark = dropped.length ? `, and ${describeDropped(dropped)}` : "";
  return `merged ${counted(total("filesIn"), "file")} (${formatSize(total("bytesIn"))}) into ${total("filesOut")} (${formatSize(total("bytesOut"))})${remark}`;
}
