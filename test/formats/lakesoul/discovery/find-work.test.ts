import fc from "fast-check";
import { expect, test } from "vitest";
import type { CommitOp } from "../../../../dev/metadata.js";
import { addQuietTables } from "../../../../dev/quiet-lake.js";
import { findWork, findWorkInTable } from "../../../../formats/lakesoul/discovery/find-work.js";
import { inspectPartitions, summaryOf } from "../../../../formats/lakesoul/discovery/inspect.js";
import { markKnown } from "../../../../lake/database/lake.js";
import { pause } from "../../../../lake/database/pauses.js";
import { Watcher } from "../../../../workers/listener/watcher.js";
import { newLake } from "../../../support/lake.js";
import { contextNamed, stepsOn } from "../../../support/steps.js";
import { DAY, keyedTable, partitionedTable, report, writeUpserts } from "../../../support/tables.js";

const file = fc.record({
  folder: fc.constantFrom("", "compactdir1/"),
  ending: fc.constantFrom("_0000.parquet", "_0001.parquet", "_00001.c000.vortex", "_0007.parquet", "-nameless.parquet"),
  op: fc.constantFrom("add" as const, "add", "add", "del" as const),
});
const commit = fc.record({
  op: fc.constantFrom<CommitOp>("AppendCommit", "CompactionCommit", "CompactionCommit", "UpdateCommit", "DeleteCommit"),
  files: fc.array(file, { minLength: 1, maxLength: 2 }),
  daysBefore: fc.constantFrom(0, 0, 1, 4),
});

test("a partition that is only bulk-scanned is one in which an inspection finds the same, and is never woken late", async () => {
  const lake = await newLake();
  const steps = await stepsOn(lake);
  await markKnown(lake.sql);
  const shapes = [
    {},
    { primaryKeys: [], buckets: undefined },
    { properties: { lakesoul_cdc_change_column: "value", "compaction.ttl": "5" } },
    { properties: { "partition.ttl": "9", "dredge.clean.commits.retained": "10", "dredge.clean.grace": "2d" } },
    { properties: { only_save_once_compaction: "true", "dredge.clean.grace": "3d" } },
    { properties: { "dredge.enabled": "false" } },
  ];
  for (const [index, shape] of shapes.entries()) {
    const name = `t${index}`;
    const { id, path } = await partitionedTable(lake, name, {}, { buckets: 2, ...shape });
    const histories = fc.sample(fc.array(commit, { minLength: 1, maxLength: 3 }), { seed: index, numRuns: 50 });
    for (const [number, commits] of histories.entries()) {
      const partition = `p=${number}`;
      for (const [version, { op, files, daysBefore }] of commits.entries()) {
        const ops = files.map((each, n) => ({
          op: each.op,
          size: 10,
          path: `${path}/${each.folder}part-${version}-${n}${each.ending}`,
        }));
        await lake.metadata.commit(name, { partition, op, files: ops });
        if (daysBefore) await lake.metadata.backdate(name, daysBefore * DAY, { partition });
      }
      if (number % 10 === 0) await pause(lake.sql, { tableId: id, partition });
    }

    const context = await contextNamed(steps.session, name);
    for await (const calls of findWorkInTable(steps.deps, context, true)) expect(calls).toBeInstanceOf(Array);
    const { rows } = await steps.deps.postgres.query("select * from dredge.partitions where table_id = $1", [id]);
    const sketched = rows.filter((row) => row.sketched);
    expect(rows, name).toHaveLength(50);
    expect(sketched.length, name).toBeGreaterThan(1);
    const inspections = await inspectPartitions(
      steps.deps.postgres,
      context,
      sketched.map((row) => row.partition_desc),
    );
    for (const [at, inspection] of inspections.entries()) {
      const { seen, state, files, bytes, wakeAt } = summaryOf(context, inspection);
      expect(sketched[at], name).toMatchObject({ seen, state, files, bytes });
      expect(sketched[at].wake_at ?? Infinity, name).toBeLessThanOrEqual(wakeAt ?? Infinity);
    }
  }
});

test("a large lake's scan takes what is due first, goes on after a restart, and feeds a short status", async () => {
  const lake = await newLake();
  const steps = await stepsOn(lake);
  const { id } = await keyedTable(lake, "zz_due", 10);
  await keyedTable(lake, "zz_broken", 2, { properties: { "dredge.compaction.commits": "many" } });
  await addQuietTables(lake.sql, id, { tables: 40, partitionsATable: 60, discardsAPartition: 0 });
  const noted = async () =>
    (await lake.sql.query("select partition_desc, xmin::text from dredge.partitions where sketched")).rows;
  expect((await lake.dredge(["status"])).stdout).toMatch(/leaves out 42 tables[^]*Gain most[^]*default\.zz_due +due/);

  const stop = new AbortController();
  const first = new Watcher(steps.deps, undefined, () => stop.abort());
  await first.poll();
  await first.scan(stop.signal);
  expect(stop.signal.aborted).toBe(true);
  expect(await noted()).toEqual([]);

  // As if the process had died after one table.
  for await (const calls of findWorkInTable(steps.deps, await contextNamed(steps.session, "quiet_3"), true))
    expect(calls).toEqual([]);
  const before = await noted();
  const offered = new Set();
  const second = new Watcher(steps.deps, undefined, ({ address }) => offered.add(address.name));
  await second.poll();
  await second.scan(new AbortController().signal);
  expect(before).toHaveLength(60);
  expect(await noted()).toHaveLength(2400);
  expect(offered).toEqual(new Set(["zz_due"]));
  expect(await noted()).toEqual(expect.arrayContaining(before));

  const { stdout } = await lake.dredge(["status"]);
  expect(stdout).toMatch(
    /^42 tables: 2402 partitions, 2412 files.*\n.*2400 idle[^]*Need attention[^]*zz_broken +parked.*\n.*"many"[^]*Gain most[^]*zz_due +due/,
  );
  expect(stdout.split("\n").length).toBeLessThan(20);
  expect((await report(lake, ["status", "--limit", "1"])).overview.partitions).toMatchObject([
    { table: "default.zz_broken" },
  ]);
  expect((await report(lake, ["status", "quiet_3"])).tables[0].partitions).toHaveLength(60);
});

test("a commit to a large parked partition does not read it again, but has it woken soon", async () => {
  const lake = await newLake();
  const steps = await stepsOn(lake);
  const { path } = await keyedTable(lake, "t", 0, { properties: { "dredge.compaction.commits": "many" } });
  await lake.metadata.commit("t", { files: Array.from({ length: 1000 }, (_, n) => `${path}/part-${n}_0000.parquet`) });
  for await (const calls of findWork(steps.deps, await contextNamed(steps.session, "t"), ["-5"]))
    expect(calls).toEqual([]);
  const watcher = new Watcher(steps.deps, undefined, () => {});
  await watcher.poll();

  await writeUpserts(lake, "t", 1);
  watcher.hint("");
  await watcher.poll();

  const { rows } = await steps.deps.postgres.query(
    "select files, wake_at - dredge.now_ms() as wait from dredge.partitions",
  );
  expect(rows).toEqual([{ files: 1000, wait: expect.closeTo(600_000, -5.3) }]);
});

test("a cleanup reads its own rows, not the lake's", async () => {
  const lake = await newLake();
  const steps = await stepsOn(lake);
  const { id } = await keyedTable(lake, "t", 2, { properties: { "compaction.ttl": "0", "dredge.clean.grace": "0" } });
  await addQuietTables(lake.sql, id, { tables: 5, partitionsATable: 1000, discardsAPartition: 4 });
  await steps.compact("t", { full: true });
  await steps.clean("t");
  await writeUpserts(lake, "t", 2, 2);
  await steps.compact("t", { full: true });
  await lake.sql.query("analyze");
  await steps.session.close();
  const rowsRead = async () => {
    // A backend reports what it has read when it ends.
    const others =
      "select from pg_stat_activity where datname = current_database() and application_name like 'dredge%'";
    await expect.poll(async () => (await lake.sql.query(others)).rowCount, { timeout: 60_000 }).toBe(0);
    await lake.sql.query("select pg_stat_force_next_flush()");
    const { rows } = await lake.sql.query(
      "select sum(seq_tup_read + coalesce(idx_tup_fetch, 0))::int as n from pg_stat_user_tables",
    );
    return rows[0].n;
  };
  const before = await rowsRead();

  expect((await report(lake, ["clean", "t"])).tables).toMatchObject([{ files: 3 }]);

  expect((await rowsRead()) - before).toBeLessThan(2000);
});
