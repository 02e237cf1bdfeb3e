/** One workflow for each Hudi table, for as long as it is registered: look, run a round or wait, and again. */
import { allHandlersFinished, condition, continueAsNew } from "@temporalio/workflow";
import type { HudiEvent } from "../formats/hudi/catalog/history.js";
import type { HudiRequest, TableAssessment } from "../formats/hudi/inspect.js";
import type { Operation } from "../formats/hudi/policy/options.js";
import { formatTime, MINUTE } from "../util/units.js";
import { neverStarted, reasonOf } from "./proxies.js";
import type { TableAddress } from "./table-messages.js";
import { anywhere, onHudiPool } from "./table-proxies.js";
import { type CarriedByTable, TableWorkflowState } from "./table-state.js";

/** Nothing announces a Hudi commit, so this is how stale the state on show and the metrics can be. */
const INSPECT_EVERY = 10 * MINUTE;

const STEPS = {
  compact: { activity: "compactHudi", state: "compacting", summary: "Run the pending plans" },
  plan: { activity: "planHudi", state: "compacting", summary: "Make a plan" },
  clean: { activity: "cleanHudi", state: "cleaning", summary: "Delete old file versions" },
  archive: { activity: "archiveHudi", state: "cleaning", summary: "Archive old commits" },
} as const;

export async function hudiTableWorkflow(address: TableAddress, carried?: CarriedByTable): Promise<void> {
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
    if (request) await runRound(state, assessment, ["compact", "plan", "compact", ...assessment.upkeep], request);
    else if (assessment.steps.length) await runRound(state, assessment, assessment.steps);
    else await rest(state, assessment);
  }
  await condition(allHandlersFinished);
  await continueAsNew<typeof hudiTableWorkflow>(state.address, state.carried);
}

async function inspect(state: TableWorkflowState): Promise<TableAssessment> {
  state.mustInspect = false;
  const assessment = await anywhere("Look at the timeline").lookAtHudi(state.address.tableId);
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
  await condition(() => state.mustInspect, wait, { summary: "Wait for the next look" });
}

/** A failed compaction stops no cleaning. A failed clean does stop the archiving, which would hide its work from it. */
async function runRound(
  state: TableWorkflowState,
  { pool, why }: TableAssessment,
  steps: Operation[],
  request?: HudiRequest,
): Promise<void> {
  const { tableId } = state.address;
  const events: HudiEvent[] = [];
  const failures = new Map<string, string>();
  let blocked: string | undefined;
  for (const step of steps) {
    const { activity, summary, state: phase } = STEPS[step];
    if (failures.has(phase)) continue;
    state.show({ state: phase, why: `${summary}, on the pool ${pool}. ${request ? "Requested." : why}` });
    try {
      const result = await onHudiPool(pool, summary)[activity]({ tableId, ...request });
      events.push(...result.events);
      if (result.isBlocked) blocked = result.why;
    } catch (error) {
      if (!neverStarted(error)) failures.set(phase, reasonOf(error));
      else {
        state.request ??= request;
        return;
      }
    }
  }
  const problem = [...new Set(failures.values())].join(" ") || undefined;
  const kinds = [...new Set(events.map(({ kind }) => kind))];
  const did = kinds.join(", ") || "nothing done";
  state.show({ lastRound: { at: formatTime(Date.now()), did, problem: problem ?? blocked } });
  await anywhere("End the round").concludeHudiRound(tableId, problem);
}
