import type { StepOrder, StepResult } from "../../../policy/round.js";
import { formatDuration } from "../../../util/units.js";
import type { Control } from "../../dependencies.js";
import type { HudiEvent } from "../catalog/history.js";
import { remember } from "../catalog/tables.js";
import type { HudiDependencies } from "../dependencies.js";
import { takeStep } from "./step.js";

/** Runs the plans that are pending at its start, oldest first. Later ones wait, or a busy table would keep the pool. */
export function compactHudi(
  deps: HudiDependencies,
  order: StepOrder,
  control: Control,
): Promise<StepResult<HudiEvent>> {
  return takeStep(deps, order, control, async (step) => {
    let inspection = await step.inspect();
    for (const { instant, plannedAt } of inspection.work.plans) {
      if (!inspection.work.compact.isDue) break;
      if (!inspection.work.plans.some((plan) => plan.instant === instant)) continue;
      await remember(deps.postgres, order.tableId, { begun: instant });
      const result = await step.run(inspection, "compact", instant);
      if (result.instant) {
        await step.record(inspection, {
          kind: "compaction",
          cause: `planned ${formatDuration(inspection.now - plannedAt)} before`,
          ...result,
        });
        deps.count("compactions");
        deps.count("rewrittenBytes", result.bytesOut ?? 0);
      }
      inspection = await step.inspect();
      if (inspection.work.plans.some((plan) => plan.instant === instant))
        throw new Error(
          `The plan ${instant} is still pending after its job. Does Spark see the same ${inspection.table.path}?`,
        );
    }
    return inspection.work.compact;
  });
}
