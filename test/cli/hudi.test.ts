// Hudi tables without Java: everything up to the start of Spark. test/hudi has the rest.
import { chmod, readFile, symlink, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { fixtureTable, newHudiLake, report, timelineOf } from "../support/hudi.js";
import { newLake } from "../support/lake.js";
import { HOUR, keyedTable, refusal, startService } from "../support/tables.js";
import { newTemporal } from "../support/temporal.js";
import { until } from "../support/wait.js";

const UTC = { TZ: "UTC" };

test("a database without LakeSoul serves Hudi tables, once one has been added", async () => {
  const lake = await newHudiLake();
  const path = await fixtureTable("v6", { age: 25 * HOUR, folder: "订单 100%20" });
  expect(await refusal(lake, ["hudi", "add", "orders", lake.cwd])).toContain("is no Hudi table");
  expect(await refusal(lake, ["status"])).toMatch(/has no LakeSoul tables.*dredge hudi add/);

  const secret = "hoodie.write.lock.zookeeper.password=hunter2";
  expect(await report(lake, ["hudi", "add", "orders", `file://${path}/`, secret], UTC)).toMatchObject({
    path,
    tableVersion: 6,
  });
  await symlink(path, join(lake.cwd, "link"));
  expect(await refusal(lake, ["hudi", "add", "again", "link"])).toContain("orders is already the Hudi table");

  const [plan] = (await timelineOf(path)).filter((name) => name.includes("compaction")).slice(-1);
  const { tables } = await report(lake, ["status", "--check"], UTC, 1);
  expect(tables).toMatchObject([{ table: "orders", state: "due", overdue: true, deltaCommits: 3, commits: 6 }]);
  expect(await report(lake, ["compact", "orders", "--dry-run"], UTC, 1)).toMatchObject({
    wouldDo: [`would run the plan ${plan!.slice(0, 17)}`],
    problems: [expect.stringContaining("Writes have had no plan for 1d 1h")],
  });

  expect(await refusal(lake, ["set", "orders", "hoodie.cleaner.commits.retained=501"], 2)).toContain(
    "must be below hoodie.keep.min.commits (501)",
  );
  const explained = await report(lake, ["explain", "orders"], UTC);
  expect(explained.settings).toContainEqual({
    key: "hoodie.cleaner.commits.retained",
    value: "500",
    source: "the default",
  });
  expect(explained.settings).toContainEqual({ key: secret.split("=")[0], value: "(hidden)", source: "dredge set" });

  const lock = "hoodie.write.lock.provider=org.apache.hudi.client.transaction.lock.FileSystemBasedLockProvider";
  expect((await lake.dredge(["set", "ordres", lock])).stderr).toContain("Did you mean orders?");
  await report(lake, ["set", "orders", lock]);
  const doctor = JSON.stringify((await report(lake, ["doctor"], { ...UTC, PATH: "" }, 1)).findings);
  expect(doctor).toMatch(/block the table for good/);
  expect(doctor).toContain("dredge setup hudi --hudi-version 0.15.0");
  expect(doctor).toContain(
    "compaction.async.enabled=false compaction.schedule.enabled=true compaction.delta_commits=5 clean.async.enabled=false hoodie.archive.automatic=false",
  );
});

test("beside LakeSoul's tables, Hudi's are maintained, paused and removed, and one without its lock is refused", async () => {
  const lake = await newLake();
  await keyedTable(lake, "orders", 1);
  const quiet = await fixtureTable("v6-copy-on-write");
  expect(await refusal(lake, ["hudi", "add", "orders", quiet])).toContain("already names the LakeSoul table");
  await report(lake, ["hudi", "add", "quiet", quiet], UTC);
  await report(lake, ["hudi", "add", "indexed", await fixtureTable("v9-indexed")], UTC);

  // No Spark is installed here, so a table with no work proves that none is started.
  expect((await report(lake, ["maintain"], UTC, 1)).tables).toMatchObject([
    { table: "default.orders", problems: [] },
    { table: "quiet", done: [], problems: [] },
    { table: "indexed", problems: [expect.stringMatching(/metadata table.*hoodie.write.lock.provider/)] },
  ]);
  await report(lake, ["pause", "quiet"]);
  await report(lake, ["hudi", "remove", "indexed"]);
  expect((await report(lake, ["hudi", "list"], UTC)).tables).toMatchObject([{ table: "quiet", state: "paused" }]);
  expect(await refusal(lake, ["clean", "quiet", "--orphans"], 2)).toContain("does not apply to quiet");
});

test("the service parks a table whose Spark fails, says why without its secrets, and raises the alert", async () => {
  const [lake, temporal] = await Promise.all([newHudiLake(), newTemporal()]);
  const submit = join(lake.cwd, "spark-submit");
  await writeFile(
    submit,
    `#!/bin/sh\necho "$@" >> "$0.args"\necho "Error: no cluster at zk://me:hunter2@zk"\nexit 1\n`,
  );
  await chmod(submit, 0o755);
  await report(
    lake,
    [
      "hudi",
      "add",
      "late",
      await fixtureTable("v9", { age: 25 * HOUR }),
      "hoodie.write.lock.zookeeper.url=zk://me:hunter2@zk",
    ],
    UTC,
  );
  const cluster = ["spark.master=yarn", "spark.executor.cores=3", "spark.hadoop.my.token=hunter3"].flatMap((pair) => [
    "--conf",
    pair,
  ]);
  const service = await startService(lake, ["run", "--metrics", "0", ...cluster], {
    ...UTC,
    ...temporal.env,
    DREDGE_SPARK_SUBMIT: submit,
  });

  const workflow = temporal.client.workflow.getHandle("hudi:late");
  const inState = (wanted: string) =>
    until(`the table is ${wanted}`, async () => {
      const status = await workflow.query<any>("status");
      return status.state === wanted && status;
    });
  expect((await inState("parked")).why).toBe("Spark stopped unasked. It said: Error: no cluster at (hidden)");
  const args = await readFile(`${submit}.args`, "utf8");
  expect(args).toContain("--deploy-mode client --conf spark.master=yarn");
  expect(args + service.output()).not.toContain("hunter");

  const metrics = await (await fetch(`${service.metrics}/metrics`)).text();
  expect(metrics).toContain('dredge_hudi_tables{state="parked"} 1');
  expect(Number(/^dredge_hudi_compaction_lag_seconds (.*)/m.exec(metrics)![1])).toBeGreaterThan(25 * 3600);
  await temporal.client.workflow.execute("expiryWorkflow", { taskQueue: "dredge", workflowId: "expiry" });
  expect(service.output()).not.toContain("does not exist");

  await report(lake, ["set", "late", "dredge.pool=large"]);
  await until("the pool is missed", () => service.output().includes("No worker polls the pool large"));
  expect((await report(lake, ["status"], UTC)).tables[0].why).toContain("dredge worker --pool large");
  await workflow.terminate();
  await report(lake, ["unset", "late", "dredge.pool"]);
  await inState("parked");

  await workflow.signal("pause");
  await inState("paused");
  await report(lake, ["hudi", "remove", "late"]);
  await workflow.result();
});
