/** One workflow for each table that is maintained in rounds, for as long as it is registered: inspect, run a round or wait, and again. */
import { allHandlersFinished, condition, continueAsNew } from "@temporalio/workflow";
import type { TableAssessment } from "../formats/rounds.js";
import { COMPACTING, phaseOf, type RoundStep, runRound, type StepResult } from "../policy/round.js";
import { formatTime, MINUTE } from "../util/units.js";
import { neverStarted, reasonOf } from "./proxies.js";
import type { TableAddress } from "./table-messages.js";
import { anywhere, onRoundPool } from "./table-proxies.js";
import { type CarriedByTable, type RoundRequest, TableWorkflowState } from "./table-state.js";

/** Nothing announces a commit to such a table, so this is how stale the state on show and the metrics can be. */
const INSPECT_EVERY = 10 * MINUTE;

const SUMMARIES = {
  compact: "Run the pending plans",
  plan: "Make a plan",
  clean: "Delete old file versions",
  archive: "Archive old commits",
};

export async function tableWorkflow(address: TableAddress, carried?: CarriedByTable): Promise<void> {
  const state = new TableWorkflowState(address, carried);
  state.listen();

  while (!state.isLong) {
    const assessment = await inspect(state);
    if (assessment.state === "gone") {
      await condition(allHandlersFinished);
      if (!state.mustInspect) return;
      continue;
    }
    const request = state.takeRequest();
    if (request) await work(state, assessment, [...COMPACTING, ...assessment.upkeep], request);
    else if (assessment.steps.length) await work(state, assessment, assessment.steps);
    else await rest(state, assessment);
  }
  await condition(allHandlersFinished);
  await continueAsNew<typeof tableWorkflow>(state.address, state.carried);
}

async function inspect(state: TableWorkflowState): Promise<TableAssessment> {
  state.mustInspect = false;
  const assessment = await anywhere(state.address, "Inspect the timeline").assess(state.address.tableId);
  state.show({
    state: assessment.state,
    why: assessment.why,
    timeline: assessment.timeline,
    paused: assessment.state === "paused",
  });
  return assessment;
}

async function rest(state: TableWorkflowState, { wakeIn = INSPECT_EVERY }: TableAssessment): Promise<void> {
  const wait = Math.max(1, Math.min(wakeIn, INSPECT_EVERY));
  state.show({ nextLookAt: formatTime(Date.now() + wait) });
  await condition(() => state.mustInspect, wait, { summary: "Wait for the next inspection" });
}

async function work(
  state: TableWorkflowState,
  { pool, why }: TableAssessment,
  steps: RoundStep[],
  request?: RoundRequest,
): Promise<void> {
  const { address } = state;
  const takeStep = (step: RoundStep): Promise<StepResult> => {
    state.show({
      state: phaseOf(step),
      why: `${SUMMARIES[step]}, on the pool ${pool}. ${request ? "Requested." : why}`,
    });
    return onRoundPool(address, pool, SUMMARIES[step])[step]({ tableId: address.tableId, ...request });
  };
  let round;
  try {
    round = await runRound(steps, takeStep, (error) => {
      if (neverStarted(error)) throw error;
      return reasonOf(error);
    });
  } catch (error) {
    if (!neverStarted(error)) throw error;
    // No worker of the pool took it, so the request waits for the next inspection.
    state.request ??= request;
    return;
  }
  const { results, failures } = round;
  const problem = failures.join(" ") || undefined;
  const did =
    [...new Set(results.flatMap(({ events }) => events).map(({ kind }) => kind))].join(", ") || "nothing done";
  const blocked = results.findLast(({ isBlocked }) => isBlocked)?.why;
  state.show({ lastRound: { at: formatTime(Date.now()), did, problem: problem ?? blocked } });
  await anywhere(address, "End the round").conclude(address.tableId, problem);
}
