/** Failures, signals and cancellation. `RECORD=0.2.0 RELEASE=0.2` saves that release's histories of these courses. */
import { ApplicationFailure, Context } from "@temporalio/activity";
import { beforeAll, describe, expect, test } from "vitest";
import { DAY } from "../support/tables.js";
import { until } from "../support/wait.js";
import { ADDRESS, AT_REST, DONE, IDLE, inTurn, MERGED, PLAN, shippedBundle, startWorkflow } from "./support/stage.js";

let bundle: { code: string };
beforeAll(async () => void (bundle = await shippedBundle()));

const failing = (message: string) => () => Promise.reject(ApplicationFailure.nonRetryable(message));

/** An activity that runs until it is cancelled, and then says so. */
function endless(onCancelled: () => void) {
  return async () => {
    const context = Context.current();
    const beat = setInterval(() => context.heartbeat(), 20);
    await context.cancelled.finally(() => (clearInterval(beat), onCancelled()));
  };
}

describe("a partition's workflow", () => {
  const start = (script: Parameters<typeof startWorkflow>[3]) =>
    startWorkflow(bundle, "partitionWorkflow", ADDRESS, script);

  test.each([
    ["cleanup", { clean: true }, "The disk is gone."],
    ["commit", { plan: PLAN }, "The commit failed: The disk is gone."],
  ])("is parked with the reason when its %s fails for good", async (_, work, reason) => {
    const reasons: string[] = [];
    const fails = failing("The disk is gone.");
    const assess = inTurn({ ...IDLE, ...work }, { ...IDLE, state: "parked" });
    const { status } = await start({
      assess,
      clean: fails,
      merge: () => MERGED,
      commit: fails,
      park: (_, why) => void reasons.push(why),
    });
    await until("it is parked", async () => (await status()).state === "parked");
    expect(reasons).toEqual([reason]);
  });

  test("stops its merge when it is cancelled, and commits nothing", async () => {
    let isStopped = false;
    const merge = endless(() => (isStopped = true));
    const { workflow, calls, untilCalled } = await start({
      assess: () => ({ ...IDLE, plan: PLAN }),
      merge,
      commit: () => ({}),
      park: () => undefined,
    });
    await untilCalled("merge");
    await workflow.cancel();
    await until("the merge has stopped", () => isStopped);
    await until("it has ended", async () => (await workflow.describe()).status.name === "CANCELLED");
    expect(calls).toEqual(["assess", "merge"]);
  });

  test("ends when it is cancelled while it waits", async () => {
    const { workflow, status } = await start({ assess: () => ({ ...IDLE, wakeIn: DAY }) });
    await until("it waits", async () => (await status()).nextLookAt);
    await workflow.cancel();
    await until("it has ended", async () => (await workflow.describe()).status.name !== "RUNNING");
    expect((await workflow.describe()).status.name).toBe("CANCELLED");
  });
});

describe("a Hudi table's workflow", () => {
  const STEPS = { compactHudi: () => DONE, planHudi: () => DONE, cleanHudi: () => DONE, archiveHudi: () => DONE };
  const DUE = { ...AT_REST, state: "due", steps: ["compact", "plan", "compact", "clean", "archive"] };
  const start = (script: Parameters<typeof startWorkflow>[3]) =>
    startWorkflow(
      bundle,
      "hudiTableWorkflow",
      { tableId: "id", name: "t" },
      { ...STEPS, concludeHudiRound: () => undefined, ...script },
    );

  test.each([
    ["no step", "compact plan compact clean archive"],
    ["compactHudi", "compact clean archive"],
    ["cleanHudi", "compact plan compact clean"],
  ])("when %s fails, the round is: %s", async (name, steps) => {
    const { calls, status, untilCalled } = await start({
      lookAtHudi: inTurn(DUE, AT_REST),
      [name]: failing("Spark died."),
    });
    await untilCalled("lookAtHudi", 2);
    expect(calls.slice(1, -2)).toEqual(steps.split(" ").map((step) => `${step}Hudi`));
    expect((await status()).lastRound.problem).toBe(name in STEPS ? "Spark died." : undefined);
  });

  test("keeps a request through a pause, and ends once the table has been removed", async () => {
    let state = "idle";
    const setHudiPaused = (_: string, isPaused: boolean) => void (state = isPaused ? "paused" : "idle");
    const { workflow, count, status, untilCalled } = await start({
      lookAtHudi: () => ({ ...AT_REST, state }),
      setHudiPaused,
    });
    await workflow.signal("pause");
    await until("it is paused", async () => (await status()).paused);
    const inspections = count("lookAtHudi");
    await workflow.signal("compact");
    await untilCalled("lookAtHudi", inspections + 1);
    await status();
    expect(count("compactHudi")).toBe(0);

    await workflow.signal("resume");
    await untilCalled("concludeHudiRound");
    state = "gone";
    await workflow.signal("commit").catch(() => undefined);
    await expect(workflow.result()).resolves.toBeUndefined();
  });

  test("stops its job when it is cancelled, and takes no further step", async () => {
    let isStopped = false;
    const { workflow, calls, untilCalled } = await start({
      lookAtHudi: () => DUE,
      compactHudi: endless(() => (isStopped = true)),
    });
    await untilCalled("compactHudi");
    await workflow.cancel();
    await until("the job has stopped", () => isStopped);
    await until("it has ended", async () => (await workflow.describe()).status.name === "CANCELLED");
    expect(calls).toEqual(["lookAtHudi", "compactHudi"]);
  });
});
