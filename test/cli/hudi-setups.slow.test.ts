/** What commands say of a Hudi table's set-up, without Java. */
import { writeFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { fixtureTable, newHudiLake, report } from "../support/hudi.js";
import type { Lake } from "../support/lake.js";
import { refusal, startService } from "../support/tables.js";
import { newTemporal } from "../support/temporal.js";

const UTC = { TZ: "UTC" };
const PROVIDER = "hoodie.write.lock.provider=org.apache.hudi.client.transaction.lock";

async function findings(lake: Lake, status: string) {
  const all = JSON.parse((await lake.dredge(["doctor", "--json"], { env: UTC })).stdout).findings;
  return all.flatMap((one: any) => (one.status === status ? `${one.detail} ${one.mend ?? ""}` : [])).join("\n");
}

test("the file-system lock's folder is asked for, with both defaults", async () => {
  const [lake, path] = await Promise.all([newHudiLake(), fixtureTable("v9-indexed")]);
  const added = await report(lake, ["hudi", "add", "t", path, `${PROVIDER}.FileSystemBasedLockProvider`], UTC);
  expect(added.state).toBe("parked");
  expect(await findings(lake, "fail")).toMatch(
    `${path}/.hoodie/.aux for a Flink writer that names no lock provider, or to ${path}/.hoodie for`,
  );

  await report(lake, ["set", "t", `hoodie.write.lock.filesystem.path=${path}/.hoodie/.aux`]);
  expect(await findings(lake, "ok")).toContain(`under the lock file ${path}/.hoodie/.aux/lock`);
  expect(await findings(lake, "warn")).toMatch(/Flink.*6 s/);
});

test("a table that 0.2 added is asked for its writer's spelling, if its lock hashes that", async () => {
  const [lake, path] = await Promise.all([newHudiLake(), fixtureTable("v8")]);
  await report(lake, ["hudi", "add", "t", path, `${PROVIDER}.ZookeeperBasedImplicitBasePathLockProvider`], UTC);
  await lake.sql.query("update dredge.hudi_tables set memory = '{}'");
  expect(await findings(lake, "fail")).toContain("with the path as the writer spells it");
  await report(lake, ["hudi", "add", "t", `file://${path}/`], UTC);
  expect(await findings(lake, "ok")).toContain(`spells its path file://${path}/.`);
});

test("the usual job's own settings are accepted, each with what it does here", async () => {
  const [lake, path] = await Promise.all([newHudiLake(), fixtureTable("v6")]);
  const ignored = ["hoodie.compact.inline", "hoodie.run.compact.only.inline", "hoodie.clean.async"];
  const off = ["hoodie.clean.automatic=false", "hoodie.archive.automatic=false"];
  const { stderr } = await report(
    lake,
    ["hudi", "add", "t", path, ...ignored.map((key) => `${key}=true`), ...off],
    UTC,
  );
  for (const key of ignored) expect(stderr).toContain(`${key}, from dredge set, does nothing here`);
  const warnings = await findings(lake, "warn");
  for (const said of [stderr, warnings]) {
    expect(said).toMatch(/hoodie.clean.automatic=false.*does not clean/);
    expect(said).toMatch(/hoodie.archive.automatic=false.*does not archive/);
  }

  const fix = /"dredge (set t dredge.clean[^"]*)"/.exec(warnings)![1]!;
  await report(lake, fix.split(" "));
  expect(await findings(lake, "warn")).not.toContain("does not clean");
});

test("Hudi 0.14 is given two ways that work, and no download is tried", async () => {
  const [lake, path] = await Promise.all([newHudiLake(), fixtureTable("v6")]);
  const ways = /setup hudi --hudi-version 0.15.0.*own Spark 3.4/;
  expect(await refusal(lake, ["setup", "hudi", "--hudi-version", "0.14.1"], 1, { PATH: "" })).toMatch(ways);
  await report(lake, ["hudi", "add", "t", path, "dredge.hudi.version=0.14.1"], UTC);
  expect(await findings(lake, "fail")).toMatch(ways);
});

test("a 1.x writer that keeps table version 6 may be named", async () => {
  const [lake, path] = await Promise.all([newHudiLake(), fixtureTable("v6")]);
  expect((await report(lake, ["hudi", "add", "t", path, "dredge.hudi.version=1.0.2"], UTC)).state).toBe("due");
});

test("a path on obs:// is given its S3 spelling", async () => {
  expect(await refusal(await newHudiLake(), ["hudi", "add", "t", "obs://lake/t"])).toMatch(
    /as s3:\/\/lake\/t, .*AWS_ENDPOINT/,
  );
});

test("once a service has saved its settings, a process's own file does not say what Hudi deletes", async () => {
  const [lake, temporal, path] = await Promise.all([newHudiLake(), newTemporal(), fixtureTable("v6")]);
  await report(lake, ["hudi", "add", "t", path], UTC);
  const own = [
    "dredge.clean.commits.retained=10",
    "hoodie.cleaner.policy=KEEP_LATEST_FILE_VERSIONS",
    "spark.master=yarn",
  ];
  await writeFile(`${lake.cwd}/own`, own.join("\n"));
  const inForce = async () => {
    const { settings } = await report(lake, ["explain", "t", "--settings", "own"], UTC);
    return Object.fromEntries(settings.map(({ key, value }: any) => [key, value]));
  };
  expect(await inForce()).toMatchObject({ "hoodie.cleaner.commits.retained": "10" });

  await startService(lake, ["listen"], { ...UTC, ...temporal.env });
  const settings = await inForce();
  expect(settings["hoodie.cleaner.commits.retained"]).toBe("500");
  expect(settings["hoodie.cleaner.policy"]).toBeUndefined();
  expect(settings["spark.master"]).toBe("yarn");
});

test("a wider service does not cut short what the lapsed one for Hudi's tables kept", async () => {
  const [lake, temporal, path] = await Promise.all([newHudiLake(), newTemporal(), fixtureTable("v6")]);
  await report(lake, ["hudi", "add", "t", path], UTC);
  const keeping = (commits: number) => ["--conf", `dredge.clean.commits.retained=${commits}`];
  const env = { ...UTC, ...temporal.env };
  await (await startService(lake, ["listen", "--database", "hudi", ...keeping(400)], env)).stop("SIGINT");
  await startService(lake, ["listen", ...keeping(2), "--conf", "dredge.compaction.commits=1"], env);
  const preview = async () => JSON.stringify(await report(lake, ["clean", "t", "--dry-run"], UTC));

  expect(await preview()).toContain("dredge scopes forget hudi");
  await report(lake, ["scopes", "forget", "hudi"]);
  expect(await preview()).toContain("would clean");
});

test("on a copy of the database, no job runs on a Hudi table until the copy is adopted", async () => {
  const [lake, path] = await Promise.all([newHudiLake(), fixtureTable("v6")]);
  await report(lake, ["hudi", "add", "t", path], UTC);
  await lake.sql.query("update dredge.owner set since = 0");
  for (const command of ["compact", "clean", "archive", "maintain"])
    expect(await refusal(lake, [command, "t"], 1, UTC), command).toContain("dredge adopt");
  expect((await report(lake, ["hudi", "list"], UTC)).tables).toMatchObject([{ state: "parked" }]);

  await report(lake, ["adopt"]);
  expect((await report(lake, ["hudi", "list"], UTC)).tables).toMatchObject([{ state: "due" }]);
});
