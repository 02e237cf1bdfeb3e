/** The activities of Hudi tables. The steps run on the table's pool, and the rest on any worker. */
import { requestRound } from "../formats/hudi/catalog/tables.js";
import type { HudiDependencies } from "../formats/hudi/dependencies.js";
import { assessTable, type TableAssessment } from "../formats/hudi/inspect.js";
import { archiveHudi } from "../formats/hudi/steps/archive.js";
import { cleanHudi } from "../formats/hudi/steps/clean.js";
import { compactHudi } from "../formats/hudi/steps/compact.js";
import { concludeRound } from "../formats/hudi/steps/conclude.js";
import { planHudi } from "../formats/hudi/steps/plan.js";
import type { StepOrder, StepResult } from "../formats/hudi/steps/step.js";
import { pause, resume } from "../lake/database/pauses.js";
import { supervise } from "./partitions.js";

export type HudiStepActivities = Record<
  "compactHudi" | "planHudi" | "cleanHudi" | "archiveHudi",
  (order: StepOrder) => Promise<StepResult>
>;

export interface HudiControlActivities {
  lookAtHudi(tableId: string): Promise<TableAssessment>;
  concludeHudiRound(tableId: string, problem?: string | null): Promise<void>;
  setHudiPaused(tableId: string, paused: boolean): Promise<void>;
}

export function createHudiStepActivities(deps: HudiDependencies, stop: AbortSignal): HudiStepActivities {
  const supervised = (step: typeof compactHudi) => (order: StepOrder) =>
    supervise(deps, stop, (control) => step(deps, order, control));
  return {
    compactHudi: supervised(compactHudi),
    planHudi: supervised(planHudi),
    cleanHudi: supervised(cleanHudi),
    archiveHudi: supervised(archiveHudi),
  };
}

export function createHudiControlActivities(deps: HudiDependencies, stop: AbortSignal): HudiControlActivities {
  const run = <T>(work: () => Promise<T>): Promise<T> => supervise(deps, stop, work);
  return {
    lookAtHudi: (tableId) => run(() => assessTable(deps, tableId)),
    concludeHudiRound: (tableId, problem) => run(() => concludeRound(deps, tableId, problem ?? undefined)),
    setHudiPaused: (tableId, paused) =>
      run(async () => {
        await (paused ? pause : resume)(deps.postgres, { tableId });
        await requestRound(deps.postgres, tableId);
      }),
  };
}
