/** Operations as a program calls them: plain data in and out, and errors with a code. */
import { expect, test } from "vitest";
import { FORMATS } from "../../formats/index.js";
import { compact } from "../../operations/compact.js";
import { explain } from "../../operations/explain.js";
import { maintain } from "../../operations/maintain.js";
import { setPaused } from "../../operations/pause.js";
import { addTable } from "../../operations/registry.js";
import { restore } from "../../operations/restore.js";
import { changeSettings } from "../../operations/settings.js";
import { status } from "../../operations/status.js";
import { verify } from "../../operations/verify.js";
import { whenTestEnds } from "../support/cleanup.js";
import { fixtureTable } from "../support/hudi.js";
import { newLake } from "../support/lake.js";
import { stepsOn } from "../support/steps.js";
import { keyedTable } from "../support/tables.js";

async function open() {
  const lake = await newLake();
  await keyedTable(lake, "orders", 1);
  const { session } = await stepsOn(lake);
  await addTable(session, "hudi", {
    name: "events",
    path: await fixtureTable("v6"),
    settings: [["dredge.hudi.timezone", "UTC"]],
  });
  return session;
}

test("a report is plain data, and a failure has a code", async () => {
  const session = await open();
  const report = await status(session, undefined);
  expect(structuredClone(report)).toMatchObject({
    data: { tables: [{ table: "default.orders" }, { table: "events" }] },
  });

  await expect(explain(session, "ordres")).rejects.toMatchObject({ code: "not-found" });
  await expect(explain(session, "orders", { partition: "day=1" })).rejects.toMatchObject({ code: "not-found" });
  await expect(explain(session, "events", { partition: "day=1" })).rejects.toMatchObject({ code: "invalid-request" });
  await expect(verify(session, "events")).rejects.toMatchObject({ code: "unsupported" });
  for (const name of ["orders", "events"]) {
    await changeSettings(session, name, { set: [["dredge.enabled", "false"]], unset: [] });
    await expect(compact(session, name), name).rejects.toMatchObject({ code: "blocked" });
  }
});

test("a third format is served once it is in the list of formats", async () => {
  const session = await open();
  const table = { id: "third_1", label: "clicks", namespace: "third", path: "/clicks" };
  const listing = async () => ({ data: [{ table: "clicks", problems: [] }], summary: ["clicks is well"] });
  const third = {
    name: "third",
    title: "Third",
    effectOfPause: "It rests.",
    list: async () => [table],
    find: async (_: unknown, text: string) => (text === "clicks" ? table : undefined),
    wake: async () => undefined,
    status: listing,
    maintain: listing,
  };
  FORMATS.push(third as never);
  whenTestEnds(() => void FORMATS.pop());

  expect((await status(session, undefined)).summary).toContain("clicks is well");
  expect((await maintain(session, ["clicks"])).summary).toEqual(["clicks is well", "1 table, 0 failed"]);
  expect((await setPaused(session, "clicks", true)).summary).toEqual(["Paused clicks. It rests."]);
  await expect(explain(session, "clikcs")).rejects.toThrow("Did you mean clicks?");
  await expect(restore(session, "clicks")).rejects.toThrow(
    "clicks is a Third table, and this command is for LakeSoul's.",
  );
});

test("a session's merges share a bounded scratch disk", async () => {
  const { session } = await stepsOn(await newLake());
  expect(session.capacity.scratchBudget).toBeGreaterThan(0);
});
