/** A *round* maintains a whole table at once: it compacts, cleans and archives. The service and commands run the same. */

export type RoundStep = "compact" | "plan" | "clean" | "archive";

/** The plans that are pending, then one for the writes that they leave out. */
export const COMPACTING: RoundStep[] = ["compact", "plan", "compact"];

export interface StepOrder {
  tableId: string;
  /** Also plan for the writes that have no plan, however young. */
  full?: boolean;
  conf?: Record<string, string>;
}

export interface StepResult<Event = { kind: string }> {
  events: Event[];
  /** Why it did nothing, or no more. */
  why: string;
  /** There is work that it must not do. */
  isBlocked?: boolean;
}

export function phaseOf(step: RoundStep): "compacting" | "cleaning" {
  return COMPACTING.includes(step) ? "compacting" : "cleaning";
}

/**
 * A failed compaction stops no cleaning. A failed clean does stop the archiving, which would hide its work from it.
 * `reasonOf` rethrows what must end the whole round.
 */
export async function runRound<Event>(
  steps: RoundStep[],
  takeStep: (step: RoundStep) => Promise<StepResult<Event>>,
  reasonOf: (error: unknown) => string,
): Promise<{ results: StepResult<Event>[]; failures: string[] }> {
  const results: StepResult<Event>[] = [];
  const failures = new Map<string, string>();
  for (const step of steps) {
    if (failures.has(phaseOf(step))) continue;
    try {
      results.push(await takeStep(step));
    } catch (error) {
      failures.set(phaseOf(step), reasonOf(error));
    }
  }
  return { results, failures: [...new Set(failures.values())] };
}

/** Running workflows call activities by name, so these are fixed. Hudi's are `lookAtHudi`, `compactHudi` and so on. */
export function activityNamesOf(format: string): Record<RoundStep | "assess" | "conclude" | "setPaused", string> {
  const name = format.replace(/^./, (letter) => letter.toUpperCase());
  return {
    assess: `lookAt${name}`,
    conclude: `conclude${name}Round`,
    setPaused: `set${name}Paused`,
    compact: `compact${name}`,
    plan: `plan${name}`,
    clean: `clean${name}`,
    archive: `archive${name}`,
  };
}
