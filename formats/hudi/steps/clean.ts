import type { StepOrder, StepResult } from "../../../policy/round.js";
import type { Control } from "../../dependencies.js";
import type { HudiEvent } from "../catalog/history.js";
import { remember } from "../catalog/tables.js";
import type { HudiDependencies } from "../dependencies.js";
import { takeStep } from "./step.js";

/** Has Hudi delete the file versions that retention no longer keeps. */
export function cleanHudi(deps: HudiDependencies, order: StepOrder, control: Control): Promise<StepResult<HudiEvent>> {
  return takeStep(deps, order, control, async (step) => {
    const inspection = await step.inspect();
    const { clean } = inspection.work;
    if (inspection.blocked.cleanup || !clean.isDue) return { why: inspection.blocked.cleanup?.message ?? clean.why };
    const { filesIn = 0 } = await step.run(inspection, "clean");
    await remember(deps.postgres, order.tableId, { cleaned: clean.mark });
    if (filesIn) await step.record(inspection, { kind: "clean", filesIn, cause: clean.why });
    deps.count("deletedFiles", filesIn);
    return { why: "No other file version is old enough." };
  });
}
