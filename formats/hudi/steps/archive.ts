import type { Control } from "../../dependencies.js";
import { remember } from "../catalog/tables.js";
import type { HudiDependencies } from "../dependencies.js";
import { completedCommits } from "../policy/timeline.js";
import { type StepOrder, type StepResult, takeStep } from "./step.js";

/** Has Hudi move the oldest commits off the active timeline. */
export function archiveHudi(deps: HudiDependencies, order: StepOrder, control: Control): Promise<StepResult> {
  return takeStep(deps, order, control, async (step) => {
    const inspection = await step.inspect();
    const { archive } = inspection.work;
    if (inspection.uncleanable || !archive.isDue) return { why: inspection.uncleanable ?? archive.why };
    await step.run(inspection, "archive");
    await remember(deps.postgres, order.tableId, { archived: archive.mark });
    const after = await step.inspect();
    const left = new Set(after.facts.timeline.map(({ time }) => time));
    const commits = completedCommits(inspection.facts.timeline).filter(({ time }) => !left.has(time)).length;
    if (commits) await step.record(inspection, { kind: "archive", commits, cause: archive.why });
    return after.work.archive;
  });
}
