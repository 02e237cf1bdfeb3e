/** What must stay although it is due, and cleanups that must finish although they are large. */
import { existsSync } from "node:fs";
import { readFile, rm, truncate, utimes, writeFile } from "node:fs/promises";
import { basename, dirname } from "node:path";
import { describe, expect, test } from "vitest";
import { DredgeClient } from "../../../../client/index.js";
import { addQuietTables } from "../../../../dev/quiet-lake.js";
import { installFence } from "../../../../formats/lakesoul/catalog/fence.js";
import { canonicalPath, locationOf } from "../../../../lake/paths.js";
import { type Lake, newLake } from "../../../support/lake.js";
import { connect } from "../../../support/roles.js";
import { newS3Proxy } from "../../../support/s3-proxy.js";
import { cancelling } from "../../../support/spark.js";
import { looseEnds, namedFiles, put, stepsOn } from "../../../support/steps.js";
import {
  conf,
  DAY,
  keyedTable,
  refusal,
  report,
  startService,
  upsert,
  versionNumbers,
  writeUpserts,
} from "../../../support/tables.js";
import { newTemporal } from "../../../support/temporal.js";
import { until } from "../../../support/wait.js";

const AT_ONCE = { "compaction.ttl": 0, "dredge.clean.grace": 0 };

async function compacted(shape: object = {}) {
  const lake = await newLake();
  const steps = await stepsOn(lake);
  const { id, path } = await keyedTable(lake, "t", 3, shape);
  await steps.compact("t", { full: true });
  return { lake, steps, id, folder: locationOf(path) };
}

async function untilBlocked(lake: Lake) {
  const text = "select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'";
  await until("a statement waits for a lock", async () => (await lake.sql.query(text)).rowCount);
}

describe("the files that an output replaced stay", () => {
  test.each([
    ["is cut short", (path: string) => truncate(path, 100), /has 100 bytes, but its commit says/],
    ["is missing", (path: string) => rm(path), /is missing/],
  ])("while one of four buckets' outputs %s, with an alert, and go once it is put back", async (_, damage, said) => {
    const { lake, steps } = await compacted({ buckets: 4 });
    const before = await lake.files("t");
    // Not among the three that are sampled.
    const output = canonicalPath((await lake.metadata.liveFiles("t"))[2]!.path);
    const whole = await readFile(output);
    await damage(output);

    expect(await refusal(lake, ["clean", ...conf(AT_ONCE)])).toMatch(said);

    expect(await lake.files("t")).toEqual(before.filter((path) => path !== output || existsSync(path)));
    expect(await refusal(lake, ["status", "--check"])).toContain(output);
    const { metrics, stop } = await startService(lake, ["listen", "--metrics=0"]);
    expect(await (await fetch(`${metrics}/metrics`)).text()).toContain("dredge_cleanup_problems 1");
    await stop("SIGINT");
    await writeFile(output, whole);
    expect(await steps.clean("t", AT_ONCE)).toMatchObject({ versions: 3, problem: undefined });
    await report(lake, ["status", "--check"]);
  });

  test("when a later compaction has carried the damaged output over, and both are due together", async () => {
    const { lake, steps } = await compacted({ buckets: 4 });
    await writeUpserts(lake, "t", 3, 3);
    await steps.compact("t", { conf: { "dredge.compaction.commits": 2 } });
    await truncate(canonicalPath((await lake.metadata.liveFiles("t"))[4]!.path), 100);
    expect(await steps.clean("t", AT_ONCE)).toMatchObject({
      versions: 0,
      problem: expect.stringContaining("1 damaged file"),
    });
  });
});

describe("between an expiry's read and its delete", () => {
  const changes: Record<string, [statements: string, left: number[]]> = {
    "the partition is dropped and written again": [
      `with old as (delete from partition_info returning *)
       insert into partition_info (table_id, partition_desc, version, commit_op, snapshot)
       select table_id, partition_desc, 0, 'AppendCommit', snapshot from old where version = 1`,
      [0],
    ],
    "a version is pinned": ["update partition_info set pinned = true where version = 1", [1, 3, 4]],
  };
  test.each(Object.keys(changes))("%s, and that version stays with its files", async (name) => {
    const { lake, steps } = await compacted();
    const [statements, left] = changes[name]!;
    await lake.sql.query("alter table partition_info add pinned boolean default false");
    const rows = await lake.peer.read("t", { asOfVersion: 1 });
    const client = await connect(lake, "begin; lock table partition_info in share mode");
    const cleaning = steps.clean("t", AT_ONCE);
    await untilBlocked(lake);
    await client.query(`${statements}; commit`);
    await cleaning;

    expect(await versionNumbers(lake, "t")).toEqual(left);
    expect(await lake.peer.read("t", { asOfVersion: left[0] })).toEqual(rows);
  });

  test("a version of a partition that is past partition.ttl is pinned, and the partition stays", async () => {
    const { lake, steps } = await compacted({ properties: { "partition.ttl": "7", "compaction.ttl": "30" } });
    await lake.sql.query("alter table partition_info add pinned boolean default false");
    await lake.metadata.backdate("t", 8 * DAY);
    const client = await connect(lake, "begin; update partition_info set pinned = true where version = 1");
    const cleaning = steps.clean("t");
    await untilBlocked(lake);
    await client.query("commit");
    await cleaning;
    expect(await versionNumbers(lake, "t")).toEqual([0, 1, 2, 3, 4]);
  });
});

test("the service expires a quiet partition once its pin is lifted", async () => {
  const lake = await newLake();
  await keyedTable(lake, "t", 1, { properties: { "partition.ttl": "7" } });
  await lake.sql.query("alter table partition_info add pinned boolean default true");
  await lake.metadata.backdate("t", 8 * DAY);
  await startService(lake, ["run", ...conf({ "dredge.expiry.interval": "1s" })]);
  await until(
    "the pin is noted",
    async () => (await lake.sql.query("select from dredge.partitions where pinned_versions = '{0}'")).rowCount,
  );
  await lake.sql.query("update partition_info set pinned = false");
  await until("the partition has expired", async () => !(await versionNumbers(lake, "t")).length);
});

describe.each(["small", "large", "large and fenced"])("a clone in a lake that is %s keeps its files", (kind) => {
  async function start() {
    const { lake, steps, id } = await compacted();
    if (kind !== "small")
      await addQuietTables(lake.sql, id, { tables: 2, partitionsATable: 3500, discardsAPartition: 0 });
    if (kind.endsWith("fenced")) await installFence(steps.deps.postgres);
    await lake.metadata.backdate("t", 30 * DAY);
    const clone = await keyedTable(lake, "clone", 0);
    const copy = (table: string, columns: string, condition = "true") =>
      lake.sql.query(
        `insert into ${table} (table_id, partition_desc, timestamp, commit_op, ${columns})
        select $2, partition_desc, timestamp, commit_op, ${columns} from ${table} where table_id = $1 and ${condition}`,
        [id, clone.id],
      );
    const cleanAnother = async (name: string) => {
      await keyedTable(lake, name, 2);
      await steps.compact(name, { full: true });
      expect(await steps.clean(name, AT_ONCE)).toMatchObject({ files: 2 });
    };
    return {
      lake,
      steps,
      cleanAnother,
      rows: await lake.peer.read("t"),
      copyVersions: () => copy("partition_info", "version, snapshot", "version <= 2"),
      copyCommits: () => copy("data_commit_info", "commit_id, file_ops"),
    };
  }

  test("when cleanups run between its version rows and its commit rows", async () => {
    const { lake, steps, cleanAnother, rows, copyVersions, copyCommits } = await start();
    await copyVersions();
    await cleanAnother("other");
    expect(await steps.clean("t", AT_ONCE)).toMatchObject({
      files: 0,
      problem: expect.stringContaining("clone that is half made"),
    });
    await copyCommits();
    expect(await steps.clean("t", AT_ONCE)).toMatchObject({ files: 0, problem: undefined });
    expect(await lake.peer.read("clone")).toEqual(rows);
  });

  test("when it is imported with old timestamps into a table that was indexed while it was empty", async () => {
    const { lake, steps, cleanAnother, rows, copyVersions, copyCommits } = await start();
    await cleanAnother("other");
    // Room in old pages, where only the fence or the daily comparison finds a row.
    if (kind.endsWith("fenced"))
      await lake.sql
        .query("delete from partition_info where partition_desc < 'p=2' and partition_desc <> '-5'")
        .then(() => lake.sql.query("vacuum partition_info"));
    await copyCommits();
    await copyVersions();
    expect(await steps.clean("t", AT_ONCE)).toMatchObject({ versions: 3, files: 0 });
    expect(await lake.peer.read("clone")).toEqual(rows);
  });
});

test("no file goes before every table has been compared within a day", async () => {
  const { lake, steps, id } = await compacted();
  await addQuietTables(lake.sql, id, { tables: 2, partitionsATable: 3500, discardsAPartition: 0 });
  const clone = await keyedTable(lake, "clone", 0);
  await steps.deps.names.catchUp();
  await lake.sql.query("delete from partition_info where partition_desc < 'p=2' and partition_desc <> '-5'");
  await lake.sql.query("vacuum partition_info");
  await lake.metadata.commit("clone", { files: await lake.metadata.liveFiles("t", { version: 2 }) });
  await lake.metadata.backdate("clone", 30 * DAY);
  await lake.sql.query("update dredge.indexed_tables set scanned_at = scanned_at - $1 where table_id = $2", [
    DAY,
    clone.id,
  ]);
  expect(await steps.clean("t", AT_ONCE)).toMatchObject({ versions: 3, files: 0 });
});

test("a file whose name every partition has goes, unless another partition names that very file", async () => {
  const lake = await newLake();
  const steps = await stepsOn(lake);
  await lake.peer.create("t", { columns: { id: "int64", p: "string" }, partitionBy: ["p"] });
  const written = await lake.peer.write(
    "t",
    Array.from({ length: 12 }, (_, id) => ({ id, p: String(id) })),
  );
  expect(new Set(written.map((path) => basename(path))).size).toBe(1);
  await lake.metadata.commit("t", {
    partition: "p=copy",
    files: await lake.metadata.liveFiles("t", { partition: "p=1" }),
  });
  for (const partition of ["p=1", "p=2"]) await lake.metadata.commit("t", { partition, op: "DeleteCommit" });

  expect(await steps.clean("t", AT_ONCE, { dryRunAt: Date.now() + DAY })).toMatchObject({ files: 1 });
  const { files, partitions } = await steps.clean("t", AT_ONCE);

  expect(files).toBe(1);
  expect(partitions.flatMap(({ kept }) => kept)).toMatchObject([
    { reason: "a kept version of default.t p=copy names it" },
  ]);
});

test("the store is asked outside any transaction, also about the files that a DELETE cancelled long ago", async () => {
  const lake = await newLake({ storage: "s3" });
  const proxy = await newS3Proxy(lake.storage);
  const steps = await stepsOn(lake, proxy.env);
  await keyedTable(lake, "t", 3, { primaryKeys: [] });
  await lake.metadata.commit("t", { files: cancelling((await lake.metadata.liveFiles("t")).slice(0, 2)) });
  await lake.sql.query("delete from partition_info where version < 3");
  await steps.compact("t", { rewrite: true, rewriteOf: 3 });
  const inTransaction: string[] = [];
  for (const method of ["size", "identify", "remove"] as const) {
    const original: any = steps.deps.store[method].bind(steps.deps.store);
    steps.deps.store[method] = async (...args: unknown[]) => {
      const { rows } = await lake.sql.query(
        "select query from pg_stat_activity where datname = current_database() and application_name like 'dredge%' and xact_start is not null",
      );
      inTransaction.push(...rows.map(({ query }) => `${method} after ${query}`));
      return original(...args);
    };
  }
  expect(await steps.clean("t", AT_ONCE)).toMatchObject({ versions: 1, files: 3 });
  expect(inTransaction).toEqual([]);
});

test("partition.ttl keeps one snapshot of a run of appends, and restore needs no more", async () => {
  const lake = await newLake();
  const steps = await stepsOn(lake);
  await keyedTable(lake, "t", 30, { properties: { "partition.ttl": "7" } });
  const rows = await lake.peer.read("t");
  await lake.metadata.backdate("t", 8 * DAY);
  await steps.clean("t");
  expect(
    (await lake.sql.query("select sum(cardinality(snapshot))::int as entries from dredge.expired_versions")).rows,
  ).toEqual([{ entries: 59 }]);
  await report(lake, ["restore", "t"]);
  expect(await lake.peer.read("t")).toEqual(rows);
});

describe("a CDC table's change column", () => {
  async function withChangeColumn(property: string) {
    const lake = await newLake();
    await lake.peer.create("t", { columns: { id: "int64", rowkinds: "string" }, primaryKeys: ["id"] });
    await lake.metadata.setProperties("t", { lakesoul_cdc_change_column: property });
    await lake.peer.writeEach("t", [
      [
        { id: 1, rowkinds: "insert" },
        { id: 2, rowkinds: "insert" },
      ],
      [{ id: 1, rowkinds: "delete" }],
    ]);
    return lake;
  }

  test("is found in another letter case, so deleted rows leave the store", async () => {
    const lake = await withChangeColumn("rowKinds");
    await (await stepsOn(lake)).compact("t", { full: true });
    expect(await lake.peer.read("t")).toEqual([{ id: 2, rowkinds: "insert" }]);
    await report(lake, ["verify", "--deep"]);
  });

  test("that matches nothing is a finding", async () => {
    const lake = await withChangeColumn("op");
    const { code, stdout } = await lake.dredge(["verify"]);
    expect(code).toBe(1);
    expect(stdout).toContain('lakesoul_cdc_change_column is "op", but no one column has that name');
  });
});

test("Hadoop's checksums go with their file, and an orphan in _day=d1 goes with its folder, but _temporary stays", async () => {
  const { lake, steps, folder } = await compacted();
  const checksumsOf = (path: string) => `${dirname(path)}/.${basename(path)}.crc`;
  const live = canonicalPath((await lake.metadata.liveFiles("t"))[0]!.path);
  const staying = [
    checksumsOf(live),
    `${folder}/_temporary/0/_day=d1/part-b_0000.parquet`,
    `${folder}/.staging=1/part-c_0000.parquet`,
  ];
  const going = [
    `${folder}/_day=d1/part-a_0000.parquet`,
    `${folder}/_day=d1/.part-a_0000.parquet.crc`,
    `${folder}/old/.part-gone_0000.parquet.crc`,
  ];
  const besideExpired = (await lake.files("t")).filter((path) => path !== live).map(checksumsOf);
  for (const path of [...staying, ...going, ...besideExpired]) await put(lake, path).then(() => utimes(path, 0, 0));

  await steps.clean("t", AT_ONCE);
  expect(besideExpired.filter(existsSync)).toEqual([]);
  await steps.clean("t", AT_ONCE, { orphans: true });

  expect(await lake.files("t")).toEqual([...(await namedFiles(lake, "t")), ...staying].sort());
  expect(existsSync(`${folder}/_day=d1`)).toBe(false);
  expect(await looseEnds(lake)).toEqual([]);
});

test("a partition that cannot be inspected is parked with the reason, and holds up no other", async () => {
  const lake = await newLake();
  await lake.peer.create("t", {
    columns: { id: "int64", value: "string", p: "string" },
    primaryKeys: ["id"],
    partitionBy: ["p"],
  });
  for (const p of ["bad", "good"])
    await lake.peer.writeEach(
      "t",
      Array.from({ length: 10 }, (_, n) => upsert(n, { p })),
    );
  await lake.sql.query(
    "update data_commit_info set file_ops = file_ops || null::data_file_op where partition_desc = 'p=bad'",
  );
  const temporal = await newTemporal();
  const { output } = await startService(lake, ["run"], temporal.env);
  const bad = new DredgeClient(temporal.client).partition("t", "p=bad");
  await bad.commit();

  await until("the other is compacted", async () => (await versionNumbers(lake, "t", "p=good")).length === 12);
  await until("its workflow has parked it", async () => (await bad.status())?.state === "parked");
  expect(output()).toMatch(
    /"partition":"p=bad","reason":"Dredge cannot read this partition's metadata.*"msg":"parked"/,
  );
  expect((await report(lake, ["status", "t"])).tables[0].partitions[0]).toMatchObject({
    partition: "p=bad",
    state: "parked",
    why: expect.stringContaining("cannot read this partition's metadata"),
  });
});
