/** One workflow for each Hudi table, for as long as it is registered: look, run a round or wait, and again. */
import { allHandlersFinished, condition, continueAsNew } from "@temporalio/workflow";
import type { HudiOutlook, HudiRequest } from "../formats/hudi/inspect.js";
import type { HudiEvent } from "../formats/hudi/catalog/history.js";
import type { Operation } from "../formats/hudi/policy/options.js";
import { formatTime, MINUTE } from "../util/units.js";
import type { HudiAddress } from "./table-messages.js";
import { anywhere, onHudiPool } from "./table-proxies.js";
import { type HudiCarried, HudiState } from "./table-state.js";
import { neverStarted, reasonOf } from "./proxies.js";

/** Nothing announces a Hudi commit, so this is how stale the state on show and the metrics can be. */
const LOOK_EVERY = 10 * MINUTE;

const STEPS = {
  compact: { activity: "compactHudi", state: "compacting", summary: "Run the pending plans" },
  plan: { activity: "planHudi", state: "compacting", summary: "Make a plan" },
  clean: { activity: "cleanHudi", state: "cleaning", summary: "Delete old file versions" },
  archive: { activity: "archiveHudi", state: "cleaning", summary: "Archive old commits" },
} as const;

export async function hudiTableWorkflow(address: HudiAddress, carried?: HudiCarried): Promise<void> {
  const state = new HudiState(address, carried);
  state.listen();

  while (!state.isLong) {
    const outlook = await look(state);
    if (outlook.state === "gone") {
      await condition(allHandlersFinished);
      if (!state.mustLook) return;
      continue;
    }
    const request = state.takeRequest();
    if (request) await runRound(state, outlook, ["compact", "plan", "compact", ...outlook.upkeep], request);
    else if (outlook.steps.length) await runRound(state, outlook, outlook.steps);
    else await rest(state, outlook);
  }
  await condition(allHandlersFinished);
  await continueAsNew<typeof hudiTableWorkflow>(state.address, state.carried);
}

async function look(state: HudiState): Promise<HudiOutlook> {
  state.mustLook = false;
  const outlook = await anywhere("Look at the timeline").lookAtHudi(state.address.tableId);
  state.show({
    state: outlook.state,
    why: outlook.why,
    timeline: outlook.timeline,
    paused: outlook.state === "paused",
  });
  return outlook;
}

async function rest(state: HudiState, { wakeIn = LOOK_EVERY }: HudiOutlook): Promise<void> {
  const wait = Math.max(1, Math.min(wakeIn, LOOK_EVERY));
  state.show({ nextLookAt: formatTime(Date.now() + wait) });
  await condition(() => state.mustLook, wait, { summary: "Wait for the next look" });
}

/** A failed compaction stops no cleaning. A failed clean does stop the archiving, which would hide its work from it. */
async function runRound(
  state: HudiState,
  { pool, why }: HudiOutlook,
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
