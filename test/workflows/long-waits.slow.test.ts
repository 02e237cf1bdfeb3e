import { beforeAll, describe, expect, test } from "vitest";
import { MINUTE, SECOND } from "../../util/units.js";
import { DAY } from "../support/tables.js";
import { ADDRESS, AT_REST, bundleWithClock, DONE, IDLE, inTurn, MERGED, PLAN, startWorkflow } from "./support/stage.js";

let bundle: { code: string };
beforeAll(async () => void (bundle = await bundleWithClock()));

describe("a partition's workflow", () => {
  const start = (script: Parameters<typeof startWorkflow>[3]) =>
    startWorkflow(bundle, "partitionWorkflow", ADDRESS, script);

  test("ends a day after it last had anything to wait for, and not before", async () => {
    const { workflow, advance, status } = await start({ assess: () => IDLE });
    await advance("End unless a commit comes", DAY - MINUTE);
    await status();
    expect((await workflow.describe()).status.name).toBe("RUNNING");
    await advance("End unless a commit comes", MINUTE);
    await expect(workflow.result()).resolves.toBeUndefined();
  });

  test("outlives that day while versions wait to expire, and cleans when they do", async () => {
    const assess = inTurn({ ...IDLE, wakeIn: 3 * DAY }, { ...IDLE, clean: true }, IDLE);
    const { advance, calls, status, untilCalled } = await start({ assess, clean: () => undefined });
    await advance("Expire old versions", 3 * DAY - MINUTE);
    await status();
    expect(calls).toEqual(["assess"]);
    await advance("Expire old versions", MINUTE);
    await untilCalled("clean");
  });

  test("backs off while its plans get nowhere, for a minute at most", async () => {
    const script = {
      assess: () => ({ ...IDLE, plan: PLAN }),
      merge: () => MERGED,
      commit: () => ({ conflict: "overtaken" }),
    };
    const { advance, count, untilCalled } = await start(script);
    for (let commits = 2; commits < 12; commits++) {
      await untilCalled("commit", commits);
      await advance("Back off", MINUTE);
    }
    await untilCalled("commit", 12);
    expect(count("merge")).toBeLessThan(16);
  });

  test("waits to commit without merging again", async () => {
    const commit = inTurn(...Array(12).fill({ waiting: "A vacuum runs." }), { after: IDLE });
    const { advance, count, status, untilCalled } = await start({
      assess: inTurn({ ...IDLE, plan: PLAN }, IDLE),
      merge: () => MERGED,
      commit,
    });
    for (let tries = 1; tries < 10; tries++) {
      await untilCalled("commit", tries);
      await advance("Wait to commit", 10 * SECOND);
    }
    expect((await status()).why).toBe("Waiting to commit. A vacuum runs.");
    expect(count("merge")).toBe(1);
  });

  test("commits nothing, and parks nothing, when no worker of its pool takes the merge", async () => {
    const orders: object[] = [];
    const assess = inTurn({ ...IDLE, plan: { ...PLAN, pool: "unserved" } }, IDLE);
    const { untilCalled } = await start({
      assess,
      commit: (order) => (orders.push(order), { conflict: "No worker." }),
    });
    await untilCalled("assess", 2);
    expect(orders).toMatchObject([{ outputs: 0 }]);
    expect(orders[0]).not.toHaveProperty("problem");
  });
});

describe("a table's workflow", () => {
  const start = (script: Parameters<typeof startWorkflow>[3]) =>
    startWorkflow(bundle, "hudiTableWorkflow", { tableId: "id", name: "t" }, script);

  test("inspects the table every ten minutes, however far off its next round is", async () => {
    const { advance, count, status, untilCalled } = await start({ lookAtHudi: () => ({ ...AT_REST, wakeIn: DAY }) });
    await advance("Wait for the next inspection", 9 * MINUTE);
    await status();
    expect(count("lookAtHudi")).toBe(1);
    await advance("Wait for the next inspection", MINUTE);
    await untilCalled("lookAtHudi", 2);
  });

  test("keeps a request that no worker took, until the table has a pool with one", async () => {
    let pool = "unserved";
    const steps = { compactHudi: () => DONE, planHudi: () => DONE, concludeHudiRound: () => undefined };
    const { workflow, count, untilCalled } = await start({
      lookAtHudi: () => ({ ...AT_REST, upkeep: [], pool }),
      ...steps,
    });
    await workflow.signal("compact");
    await untilCalled("lookAtHudi", 3);
    expect(count("concludeHudiRound")).toBe(0);
    pool = "default";
    await untilCalled("concludeHudiRound");
    expect(count("planHudi")).toBe(1);
  });
});
