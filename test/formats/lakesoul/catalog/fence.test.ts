import { describe, expect, test } from "vitest";
import { databaseEnv } from "../../../../dev/postgres.js";
import { hasFence, installFence, removeFence } from "../../../../formats/lakesoul/catalog/fence.js";
import { observe } from "../../../../formats/lakesoul/catalog/quiescence.js";
import { streamBatch, streamOffset } from "../../../support/client-rules.js";
import { newLake } from "../../../support/lake.js";
import { asRole, connect, LEAST_GRANTS } from "../../../support/roles.js";
import { beginDelete } from "../../../support/spark.js";
import { beginWrite, restore, stepsOn, uncommitted } from "../../../support/steps.js";
import {
  DAY,
  HOUR,
  keyedTable,
  levels,
  refusal,
  report,
  startService,
  untilCompacted,
  upsert,
  versionNumbers,
  writeUpserts,
} from "../../../support/tables.js";
import { until } from "../../../support/wait.js";

const AT_ONCE = { "compaction.ttl": 0, "dredge.clean.grace": 0 };

async function fenced(shape: object = {}, options?: Parameters<typeof newLake>[0]) {
  const lake = await newLake(options);
  const steps = await stepsOn(lake);
  await keyedTable(lake, "t", 2, { primaryKeys: [], ...shape });
  await installFence(steps.deps.postgres);
  const write = async (n: number) => beginWrite(lake, "t", { files: await uncommitted(lake, "t", upsert(n)) });
  return { lake, steps, write };
}

const upserts = (...numbers: number[]) =>
  numbers.flatMap((n) => upsert(n)).sort((a, b) => a.id - b.id || a.value.localeCompare(b.value));

describe("behind the fence", () => {
  test.each(["4.0", "2.3"] as const)("a writer whose version we took is moved on top, on %s", async (lakesoul) => {
    const { lake, steps, write } = await fenced({}, { lakesoul });
    const late = await write(5);
    await steps.compact("t", { full: true });
    await writeUpserts(lake, "t", 1, 8);
    await steps.compact("t", { full: true });

    await late.finish();

    expect(await levels(lake, "t")).toEqual([1, 0]);
    expect(await lake.peer.read("t")).toEqual(upserts(0, 1, 5, 8));
  });

  test("LakeSoul's own writer keeps its commit though it reads from a standby that lags", async () => {
    const { lake, steps } = await fenced();
    // A copy of the metadata as it is now stands in for the standby.
    const standby = await newLake();
    for (const table of ["table_info", "table_name_id", "table_path_id", "data_commit_info", "partition_info"]) {
      const { rows } = await lake.sql.query(`select json_agg(t)::text as rows from ${table} t`);
      await standby.sql.query(`insert into ${table} select * from json_populate_recordset(null::${table}, $1)`, [
        rows[0].rows,
      ]);
    }
    const writeBehindStandby = (n: number) =>
      lake.peer.exec(
        `from lakesoul import LakeSoulCatalog
table = LakeSoulCatalog(**args["access"]).table("t")
commit(table, pa.Table.from_pylist(args["rows"], table.schema), "parquet")`,
        {
          rows: upsert(n),
          access: {
            pg_url: lake.env.LAKESOUL_PG_URL,
            pg_secondary_url: databaseEnv(standby.database).LAKESOUL_PG_URL,
            pg_username: lake.database.user,
            pg_password: lake.database.password,
          },
        },
      );
    await steps.compact("t", { full: true });

    await writeBehindStandby(5);

    expect(await lake.peer.read("t")).toEqual(upserts(0, 1, 5));
    // The same write without the fence is lost, which shows that the writer does read the copy.
    await removeFence(steps.deps.postgres);
    await writeBehindStandby(9);
    expect(await lake.peer.read("t")).toEqual(upserts(0, 1, 5));
  });

  test("two writers who want one version fare as they would without Dredge", async () => {
    const { write } = await fenced();
    const [first, second] = [await write(5), await write(6)];
    await first.finish();
    await expect(second.finish()).rejects.toThrow(/duplicate key/);
  });

  test("a rollback whose number we took lands, unless its version has expired meanwhile", async () => {
    const { lake, steps } = await fenced();
    const { snapshot } = (await lake.metadata.versions("t"))[0]!;
    const { tableId } = await steps.keyOf("t");
    const rollBack = (as: number) =>
      lake.sql.query(
        "insert into partition_info (table_id, partition_desc, version, commit_op, snapshot) values ($1, '-5', $2, 'AppendCommit', $3)",
        [tableId, as, snapshot],
      );
    await steps.compact("t", { full: true });
    await rollBack(2);
    expect(await lake.peer.read("t")).toEqual(upserts(0));

    await steps.compact("t", { rewrite: true, rewriteOf: 4 });
    await steps.clean("t", AT_ONCE);
    await expect(rollBack(7)).rejects.toThrow(/fence refused this commit: it goes back to a version that has expired/);
    expect(await lake.peer.read("t")).toEqual(upserts(0));
  });

  test.each(["repeatable read", "serializable"])(
    "a writer under %s keeps a commit that cannot see our compaction",
    async (level) => {
      const { lake, steps, write } = await fenced();
      const late = await write(5);
      const offset = streamOffset(await lake.metadata.versions("t"));
      const writer = await connect(lake, `begin isolation level ${level}; select 1`);
      await steps.compact("t", { full: true });
      expect((await steps.clean("t", AT_ONCE)).partitions[0]!.skipped).toContain("in the middle of its commit");

      await late.finish(writer);
      await writer.query("commit");

      expect(streamBatch(await lake.metadata.versions("t"), offset)).toEqual([late.commitId]);
      await steps.clean("t", AT_ONCE);
      expect(await lake.peer.read("t")).toEqual(upserts(0, 1, 5));
      expect((await observe(steps.deps.postgres, await steps.keyOf("t"))).fenced).toBeUndefined();
    },
  );

  test("its reads fail no serializable append that would succeed without it", async () => {
    const { lake } = await fenced();
    const SERIALIZABLE = "set default_transaction_isolation = 'serializable'";
    const [writer, other] = [await connect(lake, SERIALIZABLE), await connect(lake, SERIALIZABLE)];
    const { id } = await lake.metadata.table("t");
    const insertCommit = `insert into data_commit_info (table_id, partition_desc, commit_id, file_ops) values ($1, $2, gen_random_uuid(), '{}') returning commit_id`;
    const { rows } = await writer.query(insertCommit, [id, "-5"]);
    const snapshot = [...(await lake.metadata.versions("t")).at(-1)!.snapshot, rows[0].commit_id];
    await writer.query("begin");
    await writer.query(
      "insert into partition_info (table_id, partition_desc, version, commit_op, snapshot) values ($1, '-5', 2, 'AppendCommit', $2)",
      [id, snapshot],
    );
    // These two would make the writer the middle of a chain of conflicts, had it read data_commit_info.
    await other.query(insertCommit, [id, "another"]);
    await other.query("select from partition_info");

    await writer.query("commit");

    expect(await versionNumbers(lake, "t")).toEqual([0, 1, 2]);
  });

  test("a writer under repeatable read starts afresh a partition whose expiry it cannot see", async () => {
    const { lake, steps, write } = await fenced({ properties: { "partition.ttl": "7" } });
    await lake.metadata.backdate("t", 8 * DAY);
    const late = await write(5);
    const writer = await connect(lake, "begin isolation level repeatable read; select 1");
    await steps.clean("t", AT_ONCE);
    await late.finish(writer);
    await writer.query("commit");
    await steps.clean("t", AT_ONCE);
    expect(await lake.peer.read("t")).toEqual(upserts(5));
  });

  test.each(["version", "partition"])(
    "a writer lands however long it stalls, though its %s is gone with its files",
    async (what) => {
      const { lake, steps, write } = await fenced({ properties: what === "partition" ? { "partition.ttl": "7" } : {} });
      const late = await write(5);
      await steps.compact("t", { full: true });
      await writeUpserts(lake, "t", 1, 8);
      await steps.compact("t", { full: true });
      for (let cleanups = 0; cleanups < 2; cleanups++) {
        await lake.metadata.backdate("t", 8 * DAY);
        await steps.clean("t", AT_ONCE);
      }
      expect(await versionNumbers(lake, "t")).toEqual(what === "partition" ? [] : [5, 6]);

      await late.finish();

      expect(await lake.peer.read("t")).toEqual(what === "partition" ? upserts(5) : upserts(0, 1, 5, 8));
    },
  );

  test.each([
    "drop function dredge.fence_slot",
    "drop function dredge.admit",
    "alter table dredge.timeline rename to gone",
    "drop table dredge.imports, dredge.recent_changes; drop view dredge.refusal_slots",
  ])("an append passes a fence that is broken by: %s", async (breakage) => {
    const { lake } = await fenced();
    await lake.sql.query(breakage);
    await keyedTable(lake, "new", 2, { primaryKeys: [] });
    expect(await lake.peer.read("new")).toEqual(upserts(0, 1));
  });

  test("a fence that fails says so in the history", async () => {
    const { lake } = await fenced();
    await lake.sql.query("drop function dredge.admit");
    await keyedTable(lake, "new", 1);
    expect((await report(lake, ["history", "new"])).entries).toMatchObject([
      { kind: "refusal", cause: expect.stringContaining("pass unchecked") },
    ]);
  });

  test("a commit needs no lock on data_commit_info, which a vacuum may hold", async () => {
    const { lake, steps } = await fenced();
    const vacuum = await lake.sql.connect();
    await vacuum.query("begin; lock table data_commit_info in share update exclusive mode");
    expect(await steps.compact("t", { full: true })).toMatchObject([{ compaction: { version: 2 } }]);
    await vacuum.query("commit").finally(() => vacuum.release());
  });

  test("writers who read a partition before and after it expired both keep their rows, also through a restore", async () => {
    const { lake, steps, write } = await fenced({ properties: { "partition.ttl": "7" } });
    await lake.metadata.backdate("t", 8 * DAY);
    const [before, longBefore] = [await write(4), await write(6)];
    await steps.clean("t");
    await writeUpserts(lake, "t", 1, 8);
    await before.finish();
    expect(await lake.peer.read("t")).toEqual(upserts(4, 8));

    // A restore waits for writers, behind the fence too. This one has stalled for longer than its patience.
    await lake.sql.query("insert into dredge.sightings values ($1, '-5', $2, 0, false)", [
      (await steps.keyOf("t")).tableId,
      longBefore.commitId,
    ]);
    await restore(steps, "t");
    await longBefore.finish();
    await steps.clean("t", { "dredge.clean.grace": 0 });
    expect(await lake.peer.read("t")).toEqual(upserts(0, 1, 4, 6, 8));
  });
});

describe.each(["with", "without"])("a DROP PARTITION %s the fence", (how) => {
  async function merged() {
    const { lake, steps } = await fenced();
    if (how === "without") await removeFence(steps.deps.postgres);
    return { lake, plan: (await steps.merge("t", { full: true }))! };
  }

  test("keeps our commit off while it has deleted the versions and not committed", async () => {
    const { lake, plan } = await merged();
    const dropper = await connect(lake, "begin; delete from partition_info");
    const committing = plan.commit();
    await until(
      "the commit waits",
      async () => (await lake.sql.query("select from dredge.partitions where commit_wait is not null")).rowCount,
    );
    await dropper.query("commit");
    expect(await committing).toEqual({ conflict: "The partition was dropped." });
    expect(await versionNumbers(lake, "t")).toEqual([]);
  });

  test("leaves no version of ours that is committed while its statement runs", async () => {
    const { lake, plan } = await merged();
    const holder = await connect(lake, "begin; select from partition_info where version = 0 for update");
    const dropping = lake.sql.query("delete from partition_info");
    await until(
      "the drop has begun",
      async () =>
        (
          await lake.sql.query(
            "select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'",
          )
        ).rowCount,
    );
    const committing = plan.commit();
    const tried =
      "select from dredge.partitions where commit_wait is not null union all select from dredge.compactions where version is not null";
    await until("we have committed, or wait", async () => (await lake.sql.query(tried)).rowCount);
    await holder.query("rollback");
    await Promise.all([dropping, committing]);
    expect(await versionNumbers(lake, "t")).toEqual([]);
  });
});

describe("the service", () => {
  const linesAbout = ({ output }: { output: () => string }) =>
    output()
      .split("\n")
      .filter((line) => line.includes("fence"));

  test("installs the fence and says so in one line, but not once somebody has removed it in any way", async () => {
    const lake = await newLake();
    const start = async (...args: string[]) => {
      const service = await startService(lake, ["listen", ...args]);
      await service.stop("SIGINT");
      return linesAbout(service);
    };
    expect(await start("--conf", "dredge.fence=false")).toEqual([
      expect.stringMatching(/dredge.fence is false.*shows its rows again/),
    ]);
    expect(await hasFence(lake.sql)).toBe(false);
    expect(await start()).toEqual([expect.stringContaining("installed the fence")]);
    expect((await report(lake, ["status"])).notices).toEqual([]);

    await lake.sql.query("drop trigger dredge_fence on partition_info");
    expect(await start()).toEqual([expect.stringContaining("Somebody removed it")]);
    await report(lake, ["setup", "fence"]);
    await report(lake, ["setup", "fence", "--remove"]);
    expect(await start()).toEqual([expect.stringContaining("Somebody removed it")]);
    expect(await hasFence(lake.sql)).toBe(false);
    expect((await lake.dredge(["status"])).stdout).toMatch(/fence is not installed.*brings them back for good/);
  });

  test("works without the privilege, names the grant, and waits for a quiet spell after a DELETE", async () => {
    const lake = await newLake();
    const { env } = await asRole(lake, LEAST_GRANTS);
    for (const table of ["appended", "deleted"]) await keyedTable(lake, table, 11, { primaryKeys: [] });
    await (
      await beginDelete(lake, "deleted", 0)
    )();

    const service = await startService(lake, ["run"], env);

    expect(linesAbout(service)).toEqual([expect.stringContaining("GRANT TRIGGER ON partition_info")]);
    await untilCompacted(lake, "appended");
    expect((await report(lake, ["status", "deleted"], env)).tables[0].partitions).toMatchObject([
      { state: "held", why: expect.stringMatching(/fence is not installed.*waits for 10m/) },
    ]);
    await lake.metadata.backdate("deleted", HOUR);
    await report(lake, ["resume"], env);
    await untilCompacted(lake, "deleted");
  });
});

describe("dredge setup fence", () => {
  test("takes one more privilege of Dredge and none of writers, and goes with the schema", async () => {
    const lake = await newLake();
    await keyedTable(lake, "t", 2, { primaryKeys: [] });
    const dredge = await asRole(lake, LEAST_GRANTS);
    const [grant] = /GRANT TRIGGER .*;/.exec(await refusal(lake, ["setup", "fence"], 1, dredge.env))!;
    await lake.sql.query(grant);
    expect(await report(lake, ["setup", "fence"], dredge.env)).toEqual({ fence: true });

    const writer = `${dredge.user}_writer`;
    await lake.sql.query(`create role ${writer}; grant select, insert on partition_info, table_info to ${writer}`);
    const session = await connect(lake, `set role ${writer}`);
    const write = async (n: number) => beginWrite(lake, "t", { files: await uncommitted(lake, "t", upsert(n)) });
    const late = await write(5);
    await (await stepsOn(lake, dredge.env)).compact("t", { full: true });
    await late.finish(session);
    await lake.sql.query(`revoke select on data_commit_info from ${dredge.user}`);
    await (await write(7)).finish(session);
    await lake.sql.query(`grant select on data_commit_info to ${dredge.user}`);
    expect(await lake.peer.read("t")).toEqual(upserts(0, 1, 5, 7));

    expect(await report(lake, ["setup", "fence", "--remove"], dredge.env)).toEqual({ fence: false });
    await installFence(dredge.postgres);
    await dredge.postgres.query("drop schema dredge cascade");
    expect(await hasFence(lake.sql)).toBe(false);
    await writeUpserts(lake, "t", 1, 9);
    expect(await lake.peer.read("t")).toEqual(upserts(0, 1, 5, 7, 9));
  });

  test("--remove waits for a writer who still needs the fence", async () => {
    const { lake, steps, write } = await fenced();
    const late = await write(5);
    await steps.compact("t", { full: true });

    const removing = removeFence(steps.deps.postgres);
    await until(
      "the writer is waited for",
      async () => (await lake.sql.query("select from dredge.sightings")).rowCount,
    );
    await late.finish();
    await removing;

    expect(await hasFence(lake.sql)).toBe(false);
    expect(await lake.peer.read("t")).toEqual(upserts(0, 1, 5));
  });

  test("eight real writers lose nothing beside the service, while the fence comes and goes", async () => {
    const lake = await newLake();
    // The harder case for the fence. races.test.ts has eight writers under read committed.
    await lake.sql.query(
      `alter database ${lake.database.database} set default_transaction_isolation = 'repeatable read'`,
    );
    const { deps } = await stepsOn(lake);
    const partitions = ["0", "1", "2", "3", "4", "5", "6", "7"];
    await lake.peer.create("t", { columns: { id: "int64", p: "string" }, partitionBy: ["p"] });
    await startService(lake);
    const commits = process.env.SOAK ? 1200 : 250;
    const streams = partitions.map((p) => lake.peer.stream("t", { first: Number(p) * 1e6, fixed: { p } }));
    const made = () => streams.reduce((total, { committed }) => total + committed.length, 0);
    const compacted = async () =>
      (await lake.sql.query("select from dredge.timeline where kind = 'compaction'")).rowCount!;

    for (const change of [removeFence, installFence, undefined]) {
      const [madeBefore, compactedBefore] = [made(), await compacted()];
      await until("the writers have got on", () => made() >= madeBefore + commits, 170_000);
      await until("the service has committed among them", async () => (await compacted()) > compactedBefore, 170_000);
      await change?.(deps.postgres);
    }
    const committed = await Promise.all(streams.map((stream) => stream.stop()));

    expect((await lake.peer.read("t")).map(({ id }) => id)).toEqual(committed.flat());
  }, 400_000);
});
