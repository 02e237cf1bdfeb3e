import pg from "pg";
import { describe, expect, test } from "vitest";
import { databaseEnv } from "../../../dev/postgres.js";
import { hasFence, installFence, removeFence } from "../../../lake/catalog/fence.js";
import { whenTestEnds } from "../../support/cleanup.js";
import { type Lake, newLake } from "../../support/lake.js";
import { beginWrite, restore, stepsOn, uncommitted } from "../../support/steps.js";
import { DAY, keyedTable, levels, refusal, report, startService, upsert, writeUpserts } from "../../support/tables.js";
import { until } from "../../support/wait.js";

async function fenced(shape: object = {}, options?: Parameters<typeof newLake>[0]) {
  const lake = await newLake(options);
  const steps = await stepsOn(lake);
  await keyedTable(lake, "t", 2, { primaryKeys: [], ...shape });
  await installFence(steps.parts.pool);
  const write = async (n: number) => beginWrite(lake, "t", { files: await uncommitted(lake, "t", upsert(n)) });
  return { lake, steps, write };
}

const upserts = (...numbers: number[]) =>
  numbers.flatMap((n) => upsert(n)).sort((a, b) => a.id - b.id || a.value.localeCompare(b.value));

async function asRole(lake: Lake, grants: string) {
  const user = `${lake.database.database}_role`;
  await lake.sql.query(`create role ${user} login password 'least'; ${grants.replaceAll("ROLE", user)}`);
  const pool = new pg.Pool({ ...lake.database, user, password: "least" }).on("error", () => {});
  whenTestEnds(() => pool.end());
  return { pool, user, env: { LAKESOUL_PG_USERNAME: user, LAKESOUL_PG_PASSWORD: "least" } };
}

describe("behind the fence", () => {
  test.each(["4.0", "2.3"] as const)("a writer whose version we took is moved on top, on %s", async (lakesoul) => {
    const { lake, steps, write } = await fenced({}, { lakesoul });
    const late = await write(5);
    await steps.compact("t", { full: true });
    await writeUpserts(lake, "t", 1, 8);
    await steps.compact("t", { full: true });

    await late.finish();

    expect([await levels(lake, "t"), await lake.peer.read("t")]).toEqual([[1, 0], upserts(0, 1, 5, 8)]);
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
    await removeFence(steps.parts.pool);
    await writeBehindStandby(9);
    expect(await lake.peer.read("t")).toEqual(upserts(0, 1, 5));
  });

  test("two writers who want one version fare as they would without Dredge, and so does a rollback", async () => {
    const { lake, steps, write } = await fenced();
    const [first, second] = [await write(5), await write(6)];
    await first.finish();
    await expect(second.finish()).rejects.toThrow(/duplicate key/);

    await steps.compact("t", { full: true });
    const rollback = `insert into partition_info (table_id, partition_desc, version, commit_op, snapshot)
      select table_id, partition_desc, 3, commit_op, snapshot from partition_info where version = 0`;
    await expect(lake.sql.query(rollback)).rejects.toThrow(/duplicate key/);
  });

  test("a late DELETE or UPDATE fails aloud, and takes effect when it is run again", async () => {
    const { lake, steps } = await fenced();
    const cancel = async () => (await lake.metadata.liveFiles("t")).map((file) => ({ ...file, op: "del" as const }));
    const stale = await cancel();
    const late = await beginWrite(lake, "t", { files: stale });
    await steps.compact("t", { full: true });
    const refused = /fence refused this commit.*Run the statement again/;

    await expect(late.finish()).rejects.toThrow(refused);
    await expect(lake.metadata.commit("t", { files: stale })).rejects.toThrow(refused);
    await expect(lake.metadata.commit("t", { op: "UpdateCommit", files: stale })).rejects.toThrow(refused);

    const files = [...(await cancel()), ...(await uncommitted(lake, "t", upsert(3)))];
    const { version } = await lake.metadata.commit("t", { op: "UpdateCommit", files });
    await lake.metadata.commit("t", { files: [...(await cancel()), ...(await uncommitted(lake, "t", upsert(4)))] });
    expect(await lake.peer.read("t")).toEqual(upsert(4));
    await lake.metadata.rollback("t", version);
    expect(await lake.peer.read("t")).toEqual(upsert(3));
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

    await restore(steps, "t");
    await longBefore.finish();
    await steps.clean("t", { "dredge.clean.grace": 0 });
    expect(await lake.peer.read("t")).toEqual(upserts(0, 1, 4, 6, 8));
  });
});

describe("dredge setup fence", () => {
  test("takes one more privilege of Dredge and none of writers, and goes with the schema", async () => {
    const lake = await newLake();
    await keyedTable(lake, "t", 2, { primaryKeys: [] });
    const dredge = await asRole(
      lake,
      `create schema dredge authorization ROLE; grant select on table_info to ROLE;
       grant select, insert, delete on partition_info, data_commit_info, discard_compressed_file_info to ROLE`,
    );
    const [grant] = /GRANT TRIGGER .*;/.exec(await refusal(lake, ["setup", "fence"], 1, dredge.env))!;
    await lake.sql.query(grant);
    expect(await report(lake, ["setup", "fence"], dredge.env)).toEqual({ fence: true });

    const writer = `${dredge.user}_writer`;
    await lake.sql.query(`create role ${writer}; grant select, insert on partition_info, table_info to ${writer}`);
    const session = await lake.sql.connect();
    whenTestEnds(() => session.release(true));
    await session.query(`set role ${writer}`);
    const write = async (n: number) => beginWrite(lake, "t", { files: await uncommitted(lake, "t", upsert(n)) });
    const late = await write(5);
    await (await stepsOn(lake, dredge.env)).compact("t", { full: true });
    await late.finish(session);
    await lake.sql.query(`revoke select on data_commit_info from ${dredge.user}`);
    await (await write(7)).finish(session);
    await lake.sql.query(`grant select on data_commit_info to ${dredge.user}`);
    expect(await lake.peer.read("t")).toEqual(upserts(0, 1, 5, 7));

    expect(await report(lake, ["setup", "fence", "--remove"], dredge.env)).toEqual({ fence: false });
    await installFence(dredge.pool);
    await dredge.pool.query("drop schema dredge cascade");
    expect(await hasFence(lake.sql)).toBe(false);
    await writeUpserts(lake, "t", 1, 9);
    expect(await lake.peer.read("t")).toEqual(upserts(0, 1, 5, 7, 9));
  });

  test("--remove waits for a writer who still needs the fence", async () => {
    const { lake, steps, write } = await fenced();
    const late = await write(5);
    await steps.compact("t", { full: true });

    const removing = removeFence(steps.parts.pool);
    await until(
      "the writer is waited for",
      async () => (await lake.sql.query("select from dredge.sightings")).rowCount,
    );
    await late.finish();
    await removing;

    expect([await hasFence(lake.sql), await lake.peer.read("t")]).toEqual([false, upserts(0, 1, 5)]);
  });

  test("eight real writers lose nothing beside the service, while the fence comes and goes", async () => {
    const lake = await newLake();
    const { parts } = await stepsOn(lake);
    const partitions = ["0", "1", "2", "3", "4", "5", "6", "7"];
    await lake.peer.create("t", { columns: { id: "int64", p: "string" }, partitionBy: ["p"] });
    await startService(lake);
    const commits = process.env.SOAK ? 1200 : 250;
    const streams = partitions.map((p) => lake.peer.stream("t", { first: Number(p) * 1e6, fixed: { p } }));
    const made = () => streams.reduce((total, { committed }) => total + committed.length, 0);
    const compacted = async () =>
      (await lake.sql.query("select from dredge.timeline where kind = 'compaction'")).rowCount!;

    for (const change of [installFence, removeFence, installFence, undefined]) {
      const [madeBefore, compactedBefore] = [made(), await compacted()];
      await until("the writers have got on", () => made() >= madeBefore + commits, 170_000);
      await until("the service has committed among them", async () => (await compacted()) > compactedBefore, 170_000);
      await change?.(parts.pool);
    }
    const committed = await Promise.all(streams.map((stream) => stream.stop()));

    expect((await lake.peer.read("t")).map(({ id }) => id)).toEqual(committed.flat());
  }, 400_000);
});
