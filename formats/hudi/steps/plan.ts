import { remember } from "../catalog/tables.js";
import { completedCommits, positionOf, writesInFlight } from "../policy/timeline.js";
import type { Control } from "../../dependencies.js";
import type { HudiParts } from "../dependencies.js";
import { type FitLook, type StepOrder, type StepResult, takeStep } from "./step.js";

function newestCommit({ facts }: FitLook): string | undefined {
  return completedCommits(facts.timeline).map(positionOf).sort().at(-1);
}

/** Makes a plan for the writes that the writer's plans leave out. */
export function planHudi(parts: HudiParts, order: StepOrder, control: Control): Promise<StepResult> {
  return takeStep(parts, order, control, async (step) => {
    const look = await step.look();
    const { plan } = look.work;
    if (!plan.isDue) return plan;
    const { instant, isOverlapped } = await step.run(look, "plan");
    if (instant && isOverlapped) await remember(parts.pool, order.tableId, { overlapped: instant });
    if (instant) await step.record(look, { kind: "plan", instant, cause: order.full ? "requested" : plan.why });

    // Hudi leaves out the file groups of other plans and of clusterings. In 0.x, it declines for a write that began.
    const after = await step.look();
    const writes = writesInFlight(after.facts.timeline);
    const hasMoved = newestCommit(after) !== newestCommit(look) || writes.length !== plan.terms?.inFlight.length;
    if (!instant && (isOverlapped || (hasMoved && look.facts.config.version === 6)))
      return { isBlocked: true, why: "A write began as Dredge was about to plan, so it made no plan. It tries again." };
    const others = [...look.work.plans, ...after.work.plans].filter((other) => other.instant !== instant);
    if (others.length) return instant ? plan : { why: "The pending plans hold all that can be planned." };
    const isClustering = writes.some(({ action }) => action !== "deltacommit");
    const isEmpty = !instant && !isClustering;
    await remember(parts.pool, order.tableId, {
      plannedAllAt: after.now,
      ...(isEmpty && { mergedThrough: newestCommit(look) }),
    });
    if (instant) return plan;
    return {
      why: isEmpty ? "The writes left no log file to merge." : "A pending clustering or overwrite holds the rest.",
    };
  });
}
