/** One workflow for each partition that has anything to wait for. PostgreSQL is the truth; this is the clock. */
import { continueAsNew } from "@temporalio/workflow";
import type { Assessment } from "../formats/lakesoul/compaction/plan.js";
import type { PartitionAddress, PartitionName } from "../policy/address.js";
import { runPlan, serveRequest } from "./compaction-steps.js";
import { type Carried, PartitionWorkflowState } from "./partition-state.js";
import { reasonOf, retryBounded, retryForever } from "./proxies.js";

export async function partitionWorkflow(target: PartitionAddress | PartitionName, carried?: Carried): Promise<void> {
  const address = "tableId" in target ? target : await retryForever("Find the table").locate(target);
  const state = new PartitionWorkflowState(address, carried);
  state.listen();

  for (;;) {
    const next = await state.wait();
    if (next === "end") return;
    if (next === "continue as new") return continueAsNew<typeof partitionWorkflow>(state.address, state.carried);
    if (next === "request") {
      await serveRequest(state);
      continue;
    }

    const assessment = await inspect(state);
    if (state.hasWorkIn(assessment)) await work(state, assessment);
    else state.setTimer(assessment);
  }
}

/** A commit brings the next assessment along, which saves an activity. */
async function inspect(state: PartitionWorkflowState): Promise<Assessment> {
  return state.takeAssessment() ?? retryForever("Inspect the partition").assess(state.key);
}

/** Cleaning goes first: it takes half a minute at most, while a merge can take hours and its commit ends the round. */
async function work(state: PartitionWorkflowState, assessment: Assessment): Promise<void> {
  state.beginRound(assessment);
  try {
    if (assessment.undo) await undo(state);
    else {
      await clean(state, assessment);
      await compact(state, assessment);
    }
  } catch (error) {
    await retryForever("Park").park(state.key, reasonOf(error));
    state.recordSetback();
  }
  await state.endRound();
}

async function undo(state: PartitionWorkflowState): Promise<void> {
  // So that an undo that does not take cannot spin.
  state.recordSetback();
  await retryBounded("Undo for a late DELETE").undo(state.key);
}

async function clean(state: PartitionWorkflowState, assessment: Assessment): Promise<void> {
  if (assessment.sweep) await retryBounded("Delete leftovers").sweep(state.key);
  if (!assessment.clean) return;
  state.show({ state: "cleaning", why: assessment.cleanup });
  await retryBounded("Expire and delete").clean(state.key);
}

async function compact(state: PartitionWorkflowState, { plan }: Assessment): Promise<void> {
  if (!plan) return;
  const { conflict, after } = await runPlan(state, plan);
  if (conflict !== undefined) state.recordSetback();
  state.keepAssessment(after);
}
