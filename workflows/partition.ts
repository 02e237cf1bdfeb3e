/** One workflow for each partition that has anything to wait for. PostgreSQL is the truth; this is the clock. */
import { allHandlersFinished, condition, continueAsNew, log, sleep } from "@temporalio/workflow";
import type { Outlook } from "../activities/compaction/plan.js";
import { runPlan, serveRequest } from "./compaction-steps.js";
import type { PartitionAddress, PartitionName } from "../policy/address.js";
import { type Carried, PartitionState } from "./partition-state.js";
import { MINUTE, SECOND } from "../policy/quantities.js";
import { briefly, patiently, reasonOf } from "./proxies.js";

export async function partitionWorkflow(target: PartitionAddress | PartitionName, carried?: Carried): Promise<void> {
  const address = "tableId" in target ? target : await patiently("Find the table").locate(target);
  const state = new PartitionState(address, carried);
  state.listen();

  for (let fresh: Outlook | undefined; ;) {
    const asked = state.takeRequest();
    if (asked) {
      const result = await serveRequest(state, asked.request);
      if (asked.reply) asked.reply(result);
      else if (result.problem) log.warn(`The compact signal failed: ${result.problem}`);
      fresh = undefined;
      state.mustLook = true;
    } else if (state.isDone || (state.isLong && !fresh)) {
      await condition(() => allHandlersFinished() || state.hasRequest);
      if (state.isDone) return;
      if (state.isLong && !state.hasRequest)
        return continueAsNew<typeof partitionWorkflow>(state.address, state.carried);
      if (!state.hasRequest) state.mustLook = true;
    } else if (fresh || state.mustLook) {
      fresh = await maintain(state, state.mustLook ? await look(state) : fresh!);
      if (fresh && state.isLong) {
        fresh = undefined;
        state.mustLook = true;
      }
    } else {
      await condition(() => state.mustLook || state.hasRequest);
    }
  }
}

function look(state: PartitionState): Promise<Outlook> {
  state.mustLook = false;
  return patiently("Look at the partition").assess(state.key);
}

/** Does what is due, or sets the alarm. Returns the next outlook if the work brought one along. */
async function maintain(state: PartitionState, outlook: Outlook): Promise<Outlook | undefined> {
  const { undo, plan, clean, sweep } = outlook;
  if (!state.watching || !(undo || plan || clean || sweep)) {
    state.setbacks = 0;
    state.rest(outlook);
    return undefined;
  }

  const { version, levels, triggers, cleanup } = outlook;
  state.status = { ...state.status, version, levels, triggers, cleanup, paused: outlook.state === "paused" };
  let after: Outlook | undefined;
  let gotNowhere = false;
  try {
    if (undo) await briefly("Undo for a late DELETE").undo(state.key);
    else {
      if (sweep) await briefly("Remove abandoned outputs").sweep(state.key);
      if (clean) {
        state.show({ state: "cleaning", why: cleanup });
        await briefly("Expire and delete").clean(state.key);
      }
      const outcome = plan && (await runPlan(state, plan));
      after = outcome?.after;
      gotNowhere = outcome?.conflict !== undefined;
    }
  } catch (error) {
    await patiently("Park").park(state.key, reasonOf(error));
    gotNowhere = true;
  }

  // The first setback is retried at once. A run of them must not spin.
  state.setbacks = gotNowhere || undo ? state.setbacks + 1 : 0;
  if (state.setbacks > 1) {
    await sleep(Math.min(MINUTE, (SECOND / 4) * 2 ** state.setbacks), { summary: "Back off" });
    after = undefined;
  }
  if (!after) state.mustLook = true;
  return after;
}
