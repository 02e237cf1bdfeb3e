import { remember } from "../catalog/tables.js";
import { completedCommits } from "../policy/timeline.js";
import type { Control } from "../../dependencies.js";
import type { HudiParts } from "../dependencies.js";
import { type StepOrder, type StepResult, takeStep } from "./step.js";

/** Has Hudi move the oldest commits off the active timeline. */
export function archiveHudi(parts: HudiParts, order: StepOrder, control: Control): Promise<StepResult> {
  return takeStep(parts, order, control, async (step) => {
    const look = await step.look();
    const { archive } = look.work;
    if (look.uncleanable || !archive.isDue) return { why: look.uncleanable ?? archive.why };
    await step.run(look, "archive");
    await remember(parts.pool, order.tableId, { archived: archive.mark });
    const after = await step.look();
    const left = new Set(after.facts.timeline.map(({ time }) => time));
    const commits = completedCommits(look.facts.timeline).filter(({ time }) => !left.has(time)).length;
    if (commits) await step.record(look, { kind: "archive", commits, cause: archive.why });
    return after.work.archive;
  });
}
