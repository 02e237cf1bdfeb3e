import { remember } from "../../lake/catalog/hudi-tables.js";
import { completedCommits, writesInFlight } from "../../policy/hudi/timeline.js";
import type { Control } from "../parts.js";
import type { HudiParts } from "./parts.js";
import { type FitLook, type StepOrder, type StepResult, takeStep } from "./step.js";

function newestCommit({ facts }: FitLook): string | undefined {
  return completedCommits(facts.timeline)
    .map(({ time, completionTime }) => completionTime ?? time)
    .sort()
    .at(-1);
}

/** Makes a plan where the writer has made none. */
export function planHudi(parts: HudiParts, order: StepOrder, control: Control): Promise<StepResult> {
  return takeStep(parts, order, control, async (step) => {
    const look = await step.look();
    if (!look.work.plan.isDue) return look.work.plan;
    const { instant } = await step.run(look, "plan");
    if (instant) {
      await step.record(look, { kind: "plan", instant, cause: order.full ? "requested" : look.work.plan.why });
      return look.work.plan;
    }

    // Hudi makes no plan when there is no log file, but also when another plan or, in 0.x, a write is in the way.
    const after = await step.look();
    if (after.work.plans.length) return { why: "The pending plans hold all that can be planned." };
    const hasMoved = writesInFlight(after.facts.timeline).length > 0 || newestCommit(after) !== newestCommit(look);
    if (hasMoved && look.facts.config.version === 6) throw new Error("Hudi made no plan, since a write was in flight.");
    await remember(parts.pool, order.tableId, { compactedThrough: newestCommit(look), uncompactedSince: undefined });
    return { why: "The writes left no log file to merge." };
  });
}
