import { remember } from "../catalog/tables.js";
import type { Control } from "../../dependencies.js";
import type { HudiParts } from "../dependencies.js";
import { type StepOrder, type StepResult, takeStep } from "./step.js";

/** Has Hudi delete the file versions that retention no longer keeps. */
export function cleanHudi(parts: HudiParts, order: StepOrder, control: Control): Promise<StepResult> {
  return takeStep(parts, order, control, async (step) => {
    const look = await step.look();
    const { clean } = look.work;
    if (look.uncleanable || !clean.isDue) return { why: look.uncleanable ?? clean.why };
    const { filesIn = 0 } = await step.run(look, "clean");
    await remember(parts.pool, order.tableId, { cleaned: clean.mark });
    if (filesIn) await step.record(look, { kind: "clean", filesIn, cause: clean.why });
    parts.count("deletedFiles", filesIn);
    return { why: "No other file version is old enough." };
  });
}
