import { remember } from "../catalog/tables.js";
import { formatDuration } from "../../../util/units.js";
import type { Control } from "../../dependencies.js";
import type { HudiParts } from "../dependencies.js";
import { type StepOrder, type StepResult, takeStep } from "./step.js";

/** Runs the plans that are pending at its start, oldest first. Later ones wait, or a busy table would keep the pool. */
export function compactHudi(parts: HudiParts, order: StepOrder, control: Control): Promise<StepResult> {
  return takeStep(parts, order, control, async (step) => {
    let look = await step.look();
    for (const { instant, plannedAt } of look.work.plans) {
      if (!look.work.compact.isDue) break;
      if (!look.work.plans.some((plan) => plan.instant === instant)) continue;
      await remember(parts.pool, order.tableId, { begun: instant });
      const result = await step.run(look, "compact", instant);
      if (result.instant) {
        await step.record(look, {
          kind: "compaction",
          cause: `planned ${formatDuration(look.now - plannedAt)} before`,
          ...result,
        });
        parts.count("compactions");
        parts.count("rewrittenBytes", result.bytesOut ?? 0);
      }
      look = await step.look();
      if (look.work.plans.some((plan) => plan.instant === instant))
        throw new Error(
          `The plan ${instant} is still pending after its job. Does Spark see the same ${look.table.path}?`,
        );
    }
    return look.work.compact;
  });
}
