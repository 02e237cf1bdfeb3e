/** One workflow for each partition that has anything to wait for. PostgreSQL is the truth; this is the clock. */
import { continueAsNew } from "@temporalio/workflow";
import type { Outlook } from "../formats/lakesoul/compaction/plan.js";
import type { PartitionAddress, PartitionName } from "../policy/address.js";
import { runPlan, serveRequest } from "./compaction-steps.js";
import { type Carried, PartitionState } from "./partition-state.js";
import { briefly, patiently, reasonOf } from "./proxies.js";

export async function partitionWorkflow(target: PartitionAddress | PartitionName, carried?: Carried): Promise<void> {
  const address = "tableId" in target ? target : await patiently("Find the table").locate(target);
  const state = new PartitionState(address, carried);
  state.listen();

  for (;;) {
    const next = await state.wait();
    if (next === "end") return;
    if (next === "continue as new") return continueAsNew<typeof partitionWorkflow>(state.address, state.carried);
    if (next === "request") {
      await serveRequest(state);
      continue;
    }

    const outlook = await look(state);
    if (state.hasWorkIn(outlook)) await work(state, outlook);
    else state.setTimer(outlook);
  }
}

/** A commit brings the next outlook along, which saves an activity. */
async function look(state: PartitionState): Promise<Outlook> {
  return state.takeOutlook() ?? patiently("Look at the partition").assess(state.key);
}

/** Cleaning goes first: it takes half a minute at most, while a merge can take hours and its commit ends the round. */
async function work(state: PartitionState, outlook: Outlook): Promise<void> {
  state.beginRound(outlook);
  try {
    if (outlook.undo) await undo(state);
    else {
      await clean(state, outlook);
      await compact(state, outlook);
    }
  } catch (error) {
    await patiently("Park").park(state.key, reasonOf(error));
    state.noteSetback();
  }
  await state.endRound();
}

async function undo(state: PartitionState): Promise<void> {
  // So that an undo that does not take cannot spin.
  state.noteSetback();
  await briefly("Undo for a late DELETE").undo(state.key);
}

async function clean(state: PartitionState, outlook: Outlook): Promise<void> {
  if (outlook.sweep) await briefly("Delete leftovers").sweep(state.key);
  if (!outlook.clean) return;
  state.show({ state: "cleaning", why: outlook.cleanup });
  await briefly("Expire and delete").clean(state.key);
}

async function compact(state: PartitionState, { plan }: Outlook): Promise<void> {
  if (!plan) return;
  const { conflict, after } = await runPlan(state, plan);
  if (conflict !== undefined) state.noteSetback();
  state.keepOutlook(after);
}
