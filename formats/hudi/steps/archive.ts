import type { StepOrder, StepResult } from "../../../policy/round.js";
import type { Control } from "../../dependencies.js";
import type { HudiEvent } from "../catalog/history.js";
import { remember } from "../catalog/tables.js";
import type { HudiDependencies } from "../dependencies.js";
import { completedCommits } from "../policy/timeline.js";
import { takeStep } from "./step.js";

/** Has Hudi move the oldest commits off the active timeline. */
export function archiveHudi(
  deps: HudiDependencies,
  order: StepOrder,
  control: Control,
): Promise<StepResult<HudiEvent>> {
  return takeStep(deps, order, control, async (step) => {
    const inspection = await step.inspect();
    const { archive } = inspection.work;
    if (inspection.blocked.cleanup || !archive.isDue)
      return { why: inspection.blocked.cleanup?.message ?? archive.why };
    await step.run(inspection, "archive");
    await remember(deps.postgres, order.tableId, { archived: archive.mark });
    const after = await step.inspect();
    const left = new Set(after.facts.timeline.map(({ time }) => time));
    const commits = completedCommits(inspection.facts.timeline).filter(({ time }) => !left.has(time)).length;
    if (commits) await step.record(inspection, { kind: "archive", commits, cause: archive.why });
    return after.work.archive;
  });
}
