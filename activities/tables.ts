/** The activities of tables that are maintained in rounds. The steps run on the table's pool, and the rest on any worker. */
import type { Dependencies } from "../formats/dependencies.js";
import type { RoundFormat } from "../formats/format.js";
import type { RoundWorker, TableAssessment } from "../formats/rounds.js";
import { pauseTable } from "../operations/pause.js";
import { activityNamesOf, type RoundStep, type StepOrder, type StepResult } from "../policy/round.js";
import { supervise } from "./supervise.js";

export type StepActivities = Record<RoundStep, (order: StepOrder) => Promise<StepResult>>;

export interface TableActivities {
  assess(tableId: string): Promise<TableAssessment>;
  conclude(tableId: string, problem?: string | null): Promise<void>;
  setPaused(tableId: string, paused: boolean): Promise<void>;
}

export interface OpenRounds {
  format: RoundFormat;
  worker: RoundWorker;
}

function namedFor({ name }: RoundFormat, activities: StepActivities | TableActivities): object {
  const names: Record<string, string> = activityNamesOf(name);
  return Object.fromEntries(Object.entries(activities).map(([role, activity]) => [names[role], activity]));
}

export function createStepActivities(deps: Dependencies, stop: AbortSignal, { format, worker }: OpenRounds): object {
  const supervised = (step: RoundStep) => (order: StepOrder) =>
    supervise(deps, stop, (control) => worker.takeStep(step, order, control));
  return namedFor(format, {
    compact: supervised("compact"),
    plan: supervised("plan"),
    clean: supervised("clean"),
    archive: supervised("archive"),
  });
}

export function createTableActivities(deps: Dependencies, stop: AbortSignal, { format, worker }: OpenRounds): object {
  const run = <T>(work: () => Promise<T>): Promise<T> => supervise(deps, stop, work);
  return namedFor(format, {
    assess: (tableId) => run(() => worker.assess(tableId)),
    conclude: (tableId, problem) => run(() => worker.conclude(tableId, problem ?? undefined)),
    setPaused: (tableId, paused) => run(() => pauseTable(deps, format, tableId, paused)),
  });
}
