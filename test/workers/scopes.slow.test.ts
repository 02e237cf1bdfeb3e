/** Several services on one lake, each with settings that decide what is deleted. */
import { expect, test } from "vitest";
import { type Lake, newLake } from "../support/lake.js";
import { stepsOn } from "../support/steps.js";
import { conf, DAY, keyedTable, refusal, report, startService, versionNumbers } from "../support/tables.js";
import { newTemporal } from "../support/temporal.js";
import { until } from "../support/wait.js";

const EAGER = conf({ "dredge.expiry.interval": "1s" });
const statesOf = async (lake: Lake) =>
  Object.fromEntries(
    (await report(lake, ["scopes", "list"])).scopes.map(({ namespaces, lapsed }: any) => [
      namespaces.join(),
      lapsed ? "lapsed" : "claimed",
    ]),
  );

test("a namespace that a restart leaves out is left alone, also after kill -9", async () => {
  const [lake, temporal] = await Promise.all([newLake(), newTemporal()]);
  for (const namespace of ["sales", "logs"]) await keyedTable(lake, "t", 1, { namespace });
  const start = (namespaces: string) =>
    startService(lake, ["run", "--database", namespaces, ...EAGER, ...conf({ "partition.ttl": 30 })], temporal.env);
  await (await start("sales,logs")).stop("SIGKILL");

  await start("sales");

  for (const table of ["logs.t", "sales.t"]) await lake.metadata.backdate(table, 31 * DAY);
  await until("sales has expired", async () => !(await versionNumbers(lake, "sales.t")).length);
  expect((await report(lake, ["clean", "logs.t"])).tables).toMatchObject([
    { skipped: expect.stringContaining("outside --database sales") },
  ]);
  expect(await versionNumbers(lake, "logs.t")).toEqual([0]);
  expect(await statesOf(lake)).toEqual({ "logs,sales": "lapsed", sales: "claimed" });
});

test.each(["first", "last"])(
  "the narrower scope wins when it starts %s, and is not cut short while its listener is down",
  async (order) => {
    const [lake, temporal] = await Promise.all([newLake(), newTemporal()]);
    const steps = await stepsOn(lake);
    for (const namespace of ["finance", "logs"]) {
      await keyedTable(lake, "t", 2, { namespace });
      await steps.compact(`${namespace}.t`, { full: true });
    }
    const startNarrow = () => startService(lake, ["listen", "--database", "finance", "--retain", "90d"], temporal.env);
    const startWide = () => startService(lake, ["listen", "--retain", "1d"], temporal.env);
    const [narrow, wide] =
      order === "first" ? [await startNarrow(), await startWide()] : [await startWide(), await startNarrow()].reverse();
    for (const table of ["finance.t", "logs.t"]) await lake.metadata.backdate(table, 5 * DAY);

    await until("both are claimed", async () => !Object.values(await statesOf(lake)).includes("lapsed"));
    expect((await report(lake, ["clean"])).tables).toMatchObject([
      { table: "finance.t", files: 0 },
      { table: "logs.t", files: 2 },
    ]);

    await Promise.all([narrow!.stop("SIGINT"), wide!.stop("SIGINT")]);
    await startWide();
    expect(await refusal(lake, ["clean"])).toMatch(/finance.*kept more.*dredge scopes forget finance/);
    expect(await refusal(lake, ["scopes", "forget", "logs"])).toContain("no lapsed scope");
    await report(lake, ["scopes", "forget", "finance"]);
    expect((await report(lake, ["clean", "finance.t"])).tables).toMatchObject([{ files: 2 }]);
  },
);

test("a namespace in the wrong letter case is named by the service, doctor and clean, with the right one", async () => {
  const lake = await newLake();
  await keyedTable(lake, "t", 1, { namespace: "sales" });
  const said = "--database Sales matches no table yet, so nothing is maintained for it. Did you mean sales?";
  expect(await refusal(lake, ["clean", "--database", "Sales"])).toContain(said);
  expect((await startService(lake, ["run", "--database", "Sales"])).output()).toContain(said);
  const { code, stdout } = await lake.dredge(["doctor"]);
  expect(stdout).toContain(said);
  expect(code).toBe(1);
});
