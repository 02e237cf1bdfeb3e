import { appendFile, readFile, writeFile } from "node:fs/promises";
import { describe, expect, test } from "vitest";
import { canonicalPath } from "../../lake/paths.js";
import { packageFile } from "../../util/package-file.js";
import { newLake } from "../support/lake.js";
import { stepsOn } from "../support/steps.js";
import {
  compactions,
  conf,
  DAY,
  keyedTable,
  partitionedTable,
  refusal,
  report,
  startService,
  untilCompacted,
  versionNumbers,
  writeUpserts,
} from "../support/tables.js";
import { until } from "../support/wait.js";

describe("with no Temporal running", () => {
  test("status, explain and history say what is the matter, worst first", async () => {
    const lake = await newLake();
    await keyedTable(lake, "calm", 1);
    await partitionedTable(
      lake,
      "t",
      { done: 10, due: 12, paused: 2, waiting: 3 },
      { properties: { "compaction.ttl": "5" } },
    );
    expect((await report(lake, ["status", "--check"])).tables.map(({ table }: any) => table)).toEqual([
      "default.t",
      "default.calm",
    ]);
    const [{ compaction }] = (await (await stepsOn(lake)).compact("t", { partition: "p=done" })) as any;
    await report(lake, ["pause", "t", "--partition", "p=paused"]);

    const [{ partitions }] = (await report(lake, ["status", "t"])).tables;
    expect(partitions).toMatchObject([
      { partition: "p=paused", state: "paused" },
      { partition: "p=due", state: "due", levels: [{ level: 0, files: 12 }] },
      { partition: "p=waiting", state: "waiting", commitsSinceCompaction: 3 },
      {
        partition: "p=done",
        state: "idle",
        levels: [{ level: 1, files: 1, bytes: compaction.bytesOut }],
        reclaimableBytes: compaction.bytesIn,
      },
    ]);
    expect((await lake.dredge(["status"])).stdout).toMatch(
      /p=paused +paused +█░░░░ 2, .*\n +↳ Someone paused the partition/,
    );

    const { stdout } = await lake.dredge(["explain", "t", ...conf({ "dredge.compaction.commits": 11 })]);
    for (const said of [
      /commits since the last compaction: 3 of 11 +dredge\.compaction\.commits/,
      /Its age makes it due at 20/,
      /bucket 0: 12 files/,
      /versions 0 to 9 with 10 old files .* kept until 20.*5d ago \(compaction\.ttl\)/,
      /compaction\.ttl +5 +from the table's properties/,
      /dredge\.compaction\.commits +11 +from this request/,
      /dredge\.clean\.grace +1h +from the default/,
    ]) {
      expect(stdout).toMatch(said);
    }
    expect((await lake.dredge(["history", "t"])).stdout).toMatch(
      /p=done +compaction +10 +10 files, .* 1 file, .*commits since the last compaction: 10 of 10/,
    );

    await lake.metadata.backdate("calm", 2 * DAY);
    await lake.metadata.backdate("t", 2 * DAY, { partition: "p=done" });
    const watching = lake.start(["status", "--watch"]);
    await until("the first status is shown", () => watching.output());
    await report(lake, ["status", "--check"]);
    await lake.metadata.backdate("t", DAY, { partition: "p=waiting" });
    expect(await refusal(lake, ["status", "--check"])).toContain("default.t has gone over 24 hours");
    await until("the watch has refreshed", () => watching.output().includes("OVERDUE"));
  });

  test("a narrower resume does not lift a wider pause", async () => {
    const lake = await newLake();
    await partitionedTable(lake, "t", { a: 2 });
    await report(lake, ["pause"]);
    expect(await refusal(lake, ["resume", "t", "--partition", "p=a"])).toContain("The whole lake is paused");
    await report(lake, ["resume"]);
    expect((await report(lake, ["status"])).tables[0].partitions[0].state).toBe("waiting");
  });
});

describe("dredge verify", () => {
  test("gives the same checksum before and after a compaction, and finds what is missing, resized or unsorted", async () => {
    const lake = await newLake();
    await keyedTable(lake, "t", 4, { buckets: 2 });
    const digest = async () => (await report(lake, ["verify", "--deep"])).tables[0].partitions[0];
    const before = await digest();
    const old = (await lake.metadata.liveFiles("t")).map(({ path }) => canonicalPath(path));
    await (await stepsOn(lake)).compact("t", { full: true });
    expect(before.rows).toBe(20);
    expect(await digest()).toEqual(before);
    await writeUpserts(lake, "t", 1, 0, { value: "changed" });
    expect((await digest()).checksum).not.toBe(before.checksum);

    await lake.store.remove([old[0]!], lake.root);
    await appendFile(old[1]!, "x");
    await lake.sql.query(
      "delete from data_commit_info where commit_id = (select snapshot[4] from partition_info where version = 3)",
    );
    const newest = canonicalPath((await lake.metadata.liveFiles("t")).at(-1)!.path);
    await lake.peer.exec(
      "import pyarrow.parquet as pq; pq.write_table(pa.table({'id': [2, 1], 'value': ['a', 'b']}), args)",
      newest,
    );

    const { code, stdout } = await lake.dredge(["verify", "t", "--deep"]);
    expect(code).toBe(1);
    for (const said of [`${old[0]} is missing`, `${old[1]} has`, "is missing from data_commit_info"])
      expect(stdout).toContain(said);
    expect(stdout).toMatch(new RegExp(`${newest}.*(sorted|order)`));
  });
});

describe("dredge maintain", () => {
  test("goes on after a failure, and ends with a summary and exit 1", async () => {
    const lake = await newLake();
    await keyedTable(lake, "broken", 10);
    await keyedTable(lake, "good", 10, { properties: { "dredge.pool": "elsewhere" } });
    await keyedTable(lake, "off", 10, { properties: { "dredge.enabled": "false" } });
    await writeFile((await lake.files("broken"))[0]!, "not parquet");

    const { code, stdout, stderr } = await lake.dredge([
      "maintain",
      "broken",
      "nowhere",
      "good",
      "off",
      "--retain",
      "0",
      ...conf({ "dredge.clean.grace": 0 }),
    ]);

    expect(code).toBe(1);
    expect(stdout).toMatch(
      /broken +FAILED.*\nnowhere +FAILED.*\ndefault\.good +ok +merged 10 files.* 10 versions, 10 files.*\ndefault\.off +skipped.*\n4 tables, 2 failed/,
    );
    expect(stderr).toContain((await lake.files("broken"))[0]);
    expect(await versionNumbers(lake, "good")).toEqual([10, 11]);
    expect(await compactions(lake, "off")).toBe(0);
    expect(await report(lake, ["maintain", "good", "off"])).toMatchObject({ ok: true });
  });
});

describe("dredge doctor", () => {
  test("says how to fix each finding, and the privileges in the manual are enough for everything", async () => {
    const lake = await newLake();
    await keyedTable(lake, "t", 10);
    const [database, role] = [lake.database.database, `${lake.database.database}_role`];
    await lake.sql.query(`create role ${role} login password 'least'; alter table partition_info disable trigger user`);
    await lake.sql.query(
      "do $$ begin execute (select 'drop index ' || indexname from pg_indexes where tablename = 'partition_info' and indexdef like '%timestamp%'); end $$",
    );
    const env = { LAKESOUL_PG_USERNAME: role, LAKESOUL_PG_PASSWORD: "least" };

    const sick = await lake.dredge(["doctor"], { env });
    expect(sick.code).toBe(1);
    for (const said of [`GRANT INSERT ON partition_info TO ${role};`, "WARN  trigger", "CREATE INDEX CONCURRENTLY"])
      expect(sick.stdout).toContain(said);
    expect(await refusal(lake, ["run"], 1, env)).toContain("CREATE SCHEMA dredge AUTHORIZATION");

    const manual = await readFile(packageFile("docs/operating.md"), "utf8");
    await lake.sql.query(
      /```sql\n(CREATE SCHEMA dredge.*?)```/s
        .exec(manual)![1]!
        .replaceAll("dredge_role", role)
        .replaceAll("lakesoul_db", database),
    );
    expect((await report(lake, ["doctor"], env)).findings).toContainEqual(
      expect.objectContaining({ check: "storage", status: "ok" }),
    );
    await startService(lake, ["run", ...conf({ "dredge.clean.grace": 0 })], env);
    await untilCompacted(lake, "t");
    await report(lake, ["ttl", "set", "t", "--compaction", "0"], env);
    await until("the old files are gone", async () => (await lake.files("t")).length === 1);

    await lake.store.remove(await lake.files("t"), lake.root);
    expect((await lake.dredge(["doctor"], { env })).stdout).toMatch(/FAIL +storage +default\.t/);
  });
});
