import { once } from "node:events";
import { expect, test } from "vitest";
import { holding } from "../../../formats/hudi/steps/hold.js";
import { newLake } from "../../support/lake.js";
import { stepsOn } from "../../support/steps.js";
import { until } from "../../support/wait.js";

test("one job holds a table at a time, and one that loses its lease is stopped", async () => {
  const lake = await newLake();
  const { deps } = await stepsOn(lake);
  const hold = (place: string, work: any, control = {}) =>
    holding(deps as any, { name: "t", place } as any, control, work);
  const events: string[] = [];

  const first = hold("/t", async ({ signal, vouch }: any) => {
    events.push(`first, vouched for under the lease: ${vouch() > 0 && vouch() <= 25_000}`);
    await once(signal, "abort");
    return signal.reason.message;
  });
  await until("the first has begun", () => events.length);
  let refusals = 0;
  const second = hold("/t", async () => events.push("second") && first, { report: () => refusals++ });
  await hold("/other", async () => events.push("other"));
  await until("the second has been turned away twice", () => refusals > 1);
  expect(events).toEqual(["first, vouched for under the lease: true", "other"]);

  await until("the second has taken the lapsed lease", async () => {
    if (events.includes("second")) return true;
    await lake.sql.query("update dredge.hudi_leases set held_until = 0");
  });
  expect(await second).toContain("lease on the table lapsed");
  expect((await lake.sql.query("select from dredge.hudi_leases")).rowCount).toBe(0);
});
