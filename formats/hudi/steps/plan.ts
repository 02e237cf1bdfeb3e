import type { StepOrder, StepResult } from "../../../policy/round.js";
import type { Control } from "../../dependencies.js";
import type { HudiEvent } from "../catalog/history.js";
import { remember } from "../catalog/tables.js";
import type { HudiDependencies } from "../dependencies.js";
import { completedCommits, positionOf, writesInFlight } from "../policy/timeline.js";
import { type ReadableInspection, takeStep } from "./step.js";

function newestCommit({ facts }: ReadableInspection): string | undefined {
  return completedCommits(facts.timeline).map(positionOf).sort().at(-1);
}

/** Makes a plan for the writes that the writer's plans leave out. */
export function planHudi(deps: HudiDependencies, order: StepOrder, control: Control): Promise<StepResult<HudiEvent>> {
  return takeStep(deps, order, control, async (step) => {
    const inspection = await step.inspect();
    const { plan } = inspection.work;
    if (!plan.isDue) return plan;
    const { instant, isOverlapped } = await step.run(inspection, "plan");
    if (instant && isOverlapped) await remember(deps.postgres, order.tableId, { overlapped: instant });
    if (instant) await step.record(inspection, { kind: "plan", instant, cause: order.full ? "requested" : plan.why });

    // Hudi leaves out the file groups of other plans and of clusterings. In 0.x, it declines for a write that began.
    const after = await step.inspect();
    const writes = writesInFlight(after.facts.timeline);
    const hasMoved = newestCommit(after) !== newestCommit(inspection) || writes.length !== plan.terms?.inFlight.length;
    if (!instant && (isOverlapped || (hasMoved && inspection.facts.config.version === 6)))
      return { isBlocked: true, why: "A write began as Dredge was about to plan, so it made no plan. It tries again." };
    const others = [...inspection.work.plans, ...after.work.plans].filter((other) => other.instant !== instant);
    if (others.length) return instant ? plan : { why: "The pending plans hold all that can be planned." };
    const isClustering = writes.some(({ action }) => action !== "deltacommit");
    const isEmpty = !instant && !isClustering;
    await remember(deps.postgres, order.tableId, {
      plannedAllAt: after.now,
      ...(isEmpty && { mergedThrough: newestCommit(inspection) }),
    });
    if (instant) return plan;
    return {
      why: isEmpty ? "The writes left no log file to merge." : "A pending clustering or overwrite holds the rest.",
    };
  });
}
