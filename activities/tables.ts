/** The activities of Hudi tables. The steps run on the table's pool, and the rest on any worker. */
import { nudgeHudi } from "../formats/hudi/catalog/tables.js";
import { pause, resume } from "../lake/database/pauses.js";
import { supervise } from "./partitions.js";
import { archiveHudi } from "../formats/hudi/steps/archive.js";
import { cleanHudi } from "../formats/hudi/steps/clean.js";
import { compactHudi } from "../formats/hudi/steps/compact.js";
import { concludeRound } from "../formats/hudi/steps/conclude.js";
import { type HudiOutlook, hudiOutlookOf } from "../formats/hudi/inspect.js";
import type { HudiParts } from "../formats/hudi/dependencies.js";
import { planHudi } from "../formats/hudi/steps/plan.js";
import type { StepOrder, StepResult } from "../formats/hudi/steps/step.js";

export type HudiStepActivities = Record<
  "compactHudi" | "planHudi" | "cleanHudi" | "archiveHudi",
  (order: StepOrder) => Promise<StepResult>
>;

export interface HudiControlActivities {
  lookAtHudi(tableId: string): Promise<HudiOutlook>;
  concludeHudiRound(tableId: string, problem?: string | null): Promise<void>;
  setHudiPaused(tableId: string, paused: boolean): Promise<void>;
}

export function createHudiStepActivities(parts: HudiParts, stop: AbortSignal): HudiStepActivities {
  const supervised = (step: typeof compactHudi) => (order: StepOrder) =>
    supervise(parts, stop, (control) => step(parts, order, control));
  return {
    compactHudi: supervised(compactHudi),
    planHudi: supervised(planHudi),
    cleanHudi: supervised(cleanHudi),
    archiveHudi: supervised(archiveHudi),
  };
}

export function createHudiControlActivities(parts: HudiParts, stop: AbortSignal): HudiControlActivities {
  const run = <T>(work: () => Promise<T>): Promise<T> => supervise(parts, stop, work);
  return {
    lookAtHudi: (tableId) => run(() => hudiOutlookOf(parts, tableId)),
    concludeHudiRound: (tableId, problem) => run(() => concludeRound(parts, tableId, problem ?? undefined)),
    setHudiPaused: (tableId, paused) =>
      run(async () => {
        await (paused ? pause : resume)(parts.pool, { tableId });
        await nudgeHudi(parts.pool, tableId);
      }),
  };
}
