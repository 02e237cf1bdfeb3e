import { randomUUID } from "node:crypto";
import { rm, truncate } from "node:fs/promises";
import { describe, expect, test } from "vitest";
import { readTimeline } from "../../../../formats/lakesoul/catalog/timeline.js";
import { deleteLeftovers } from "../../../../formats/lakesoul/cleanup/delete-leftovers.js";
import { concludePlan } from "../../../../formats/lakesoul/compaction/commit.js";
import { mergeBatch } from "../../../../formats/lakesoul/compaction/merge.js";
import { migrate } from "../../../../lake/database/migrate.js";
import { pause } from "../../../../lake/database/pauses.js";
import { type Lake, newLake } from "../../../support/lake.js";
import { lapseLeases, looseEnds, namedFiles, stepsOn, uncommitted } from "../../../support/steps.js";
import {
  compactions,
  keyedTable,
  levels,
  refusal,
  startService,
  upsert,
  writeUpserts,
} from "../../../support/tables.js";
import { until } from "../../../support/wait.js";

const WITHOUT_FENCE = ["run", "--conf", "dredge.fence=false"];

/** A table of ten commits, whose merge is done and whose commit is not. */
async function midway() {
  const lake = await newLake();
  const steps = await stepsOn(lake);
  await keyedTable(lake, "t", 10);
  return { lake, steps, merged: (await steps.merge("t"))! };
}

async function expectNothingLeft(lake: Lake) {
  expect(await lake.files("t")).toEqual(await namedFiles(lake, "t"));
  expect(await looseEnds(lake)).toEqual([]);
}

const commitWait = async (lake: Lake) =>
  (await lake.sql.query("select commit_wait from dredge.partitions")).rows[0]?.commit_wait;

describe("what lands during a merge", () => {
  test("an append follows our commit in the new snapshot", async () => {
    const { lake, merged } = await midway();
    await writeUpserts(lake, "t", 1, 9, { value: "later" });
    const [rows, before] = [await lake.peer.read("t"), (await lake.metadata.versions("t")).at(-1)!];

    await merged.commit();

    const sealed = { snapshot: [merged.order.commitId, before.snapshot.at(-1)], timestamp: before.timestamp };
    expect((await lake.metadata.versions("t")).slice(-2)).toMatchObject([
      { ...sealed, op: "CompactionCommit" },
      { ...sealed, op: "AppendCommit" },
    ]);
    expect(await lake.peer.read("t")).toEqual(rows);
  });

  const rivals: Record<string, (lake: Lake, steps: Awaited<ReturnType<typeof stepsOn>>) => Promise<unknown>> = {
    "a delete": (lake) => lake.metadata.commit("t", { op: "DeleteCommit" }),
    "an update": async (lake) =>
      lake.metadata.commit("t", { op: "UpdateCommit", files: await uncommitted(lake, "t", upsert(50)) }),
    "a rollback": (lake) => lake.metadata.rollback("t", 4),
    "another compaction": (_, steps) => steps.compact("t"),
    "Spark's DELETE": async (lake) =>
      lake.metadata.commit("t", { files: [{ ...(await lake.metadata.liveFiles("t"))[9]!, op: "del" }] }),
    "a pause": (lake) => pause(lake.sql, {}),
    "an order to keep off": (lake) => lake.metadata.setProperties("t", { "dredge.enabled": "false" }),
  };
  test.each(Object.keys(rivals))("after %s we commit nothing and remove our outputs", async (rival) => {
    const { lake, steps, merged } = await midway();
    await rivals[rival]!(lake, steps);
    const versions = await lake.metadata.versions("t");

    expect(await merged.commit()).toEqual({ conflict: expect.any(String) });

    expect(await lake.metadata.versions("t")).toEqual(versions);
    await expectNothingLeft(lake);
  });

  test("a table that is dropped and made again in the same folder gets none of the old rows", async () => {
    const { lake, merged } = await midway();
    await lake.metadata.dropTable("t");
    await keyedTable(lake, "t", 1);
    expect(await merged.commit()).toEqual({ conflict: "The table has been dropped." });
    expect(await lake.peer.read("t")).toEqual(upsert(0));
    expect(await looseEnds(lake)).toEqual([]);
  });

  test("an output that a cleanup has taken is never committed", async () => {
    const { lake, steps, merged } = await midway();
    await lapseLeases(lake);
    expect(await deleteLeftovers(steps.deps, merged.order)).toBe(1);
    expect(await merged.commit()).toEqual({ conflict: "An output was deleted as a leftover." });
    await expectNothingLeft(lake);
  });
});

describe("an output", () => {
  test.each([
    ["vanishes", (path: string) => rm(path)],
    ["is cut short", (path: string) => truncate(path, 100)],
  ])("that %s while its commit waits is merged again", async (_, damage) => {
    const { lake, steps, merged } = await midway();
    const commitId = await lake.metadata.beginCommit("t", { files: await uncommitted(lake, "t", upsert(10)) });
    const committing = merged.commit();
    await until("the commit waits", () => commitWait(lake));
    await damage((await lake.files("t")).find((path) => path.includes("compactdir"))!);
    await lake.metadata.finishCommit("t", commitId);
    const rows = await lake.peer.read("t");

    expect(await committing).toEqual({ conflict: expect.stringContaining("did not stay whole") });

    expect(await steps.compact("t")).toMatchObject([{ compaction: { filesIn: 11 } }]);
    expect(await lake.peer.read("t")).toEqual(rows);
    await expectNothingLeft(lake);
  });

  test("outlives its lease while the plan's other batches may still be waiting for a worker, and no longer", async () => {
    const { lake, steps, merged } = await midway();
    const order = { ...merged.mergeOrder, commitId: randomUUID(), hasOtherBatches: true };
    await mergeBatch(steps.deps, order, {});
    const pass = (minutes: number) =>
      lake.sql.query("update dredge.outputs set alive_at = alive_at - $1", [minutes * 60_000]);
    const plansWithOutputs = async () =>
      (await lake.sql.query("select commit_id from dredge.outputs")).rows.map((row) => row.commit_id);

    await pass(10);
    await steps.clean("t");
    expect(await plansWithOutputs()).toEqual([order.commitId]);
    await pass(2);
    await steps.clean("t");
    expect(await plansWithOutputs()).toEqual([]);
  });
});

describe("attempts", () => {
  test("an attempt that outlives its timeout shares no output with its retry, and there is one commit", async () => {
    const { lake, steps, merged } = await midway();
    const rows = await lake.peer.read("t");
    const retried = { ...merged.order, ...(await mergeBatch(steps.deps, merged.mergeOrder, {})) };
    expect(await lake.files("t")).toHaveLength(12);

    const elsewhere = await stepsOn(lake);
    const outcomes = await Promise.all([steps, elsewhere].map(({ deps }) => concludePlan(deps, retried, {})));

    expect(outcomes).toMatchObject(Array(2).fill({ compaction: { version: 10 } }));
    expect(await concludePlan(steps.deps, retried, {})).toMatchObject({ compaction: { version: 10 } });
    expect(await compactions(lake, "t")).toBe(1);
    expect(await lake.peer.read("t")).toEqual(rows);
    await expectNothingLeft(lake);
  });
});

describe("the commit guard", () => {
  test("waits for a writer that has inserted its commit row, and says why", async () => {
    const { lake, merged } = await midway();
    const commitId = await lake.metadata.beginCommit("t", { files: await uncommitted(lake, "t", upsert(10)) });

    const committing = merged.commit();
    expect(await until("the wait is on show", () => commitWait(lake))).toContain(commitId);
    expect(await lake.metadata.finishCommit("t", commitId)).toBe(10);

    expect(await committing).toMatchObject({ compaction: { version: 11 } });
    expect(await levels(lake, "t")).toEqual([1, 0]);
    expect(await commitWait(lake)).toBe(null);
  });

  test("does not take the version of a writer whose commit row it cannot see yet", async () => {
    const { lake, merged } = await midway();
    const writer = await lake.sql.connect();
    await writer.query("begin");
    const { rows } = await writer.query(
      `insert into data_commit_info (table_id, partition_desc, commit_id, file_ops, commit_op)
       values ($1, '-5', gen_random_uuid(), '{}', 'AppendCommit') returning commit_id`,
      [merged.order.tableId],
    );

    const committing = merged.commit();
    const waiting = until(
      "the wait is on show",
      async () => (await commitWait(lake)) ?? ((await compactions(lake, "t")) && "no wait"),
    );
    expect(await waiting).toMatch(/perhaps a vacuum/);
    await writer.query("commit").finally(() => writer.release());
    expect(await lake.metadata.finishCommit("t", rows[0].commit_id)).toBe(10);

    expect(await committing).toMatchObject({ compaction: { version: 11 } });
  });

  test("goes ahead once a commit row has been seen waiting for 30 s, and leaves that row alone", async () => {
    const { lake, merged } = await midway();
    const commitId = await lake.metadata.beginCommit("t", {});
    const committing = merged.commit();
    await until(
      "the row is sighted",
      async () => (await lake.sql.query("update dredge.sightings set first_seen_at = first_seen_at - 30000")).rowCount,
    );
    expect(await committing).toMatchObject({ compaction: { version: 10 } });
    expect(await looseEnds(lake)).toEqual([`unnamed commit ${commitId}`]);
  });

  test("is not held up by the commits that a rollback left behind", async () => {
    const lake = await newLake();
    await keyedTable(lake, "t", 12);
    await lake.metadata.rollback("t", 9);
    await (await stepsOn(lake)).compact("t");
    expect((await lake.sql.query("select named from dredge.sightings")).rows).toEqual([
      { named: true },
      { named: true },
    ]);
  });

  const everyRowOnce = async (lake: Lake, table: string) =>
    (await lake.peer.read(table)).map(({ id }) => id as number).sort((a, b) => a - b);

  test("beside a writer that makes 1,500 commits as fast as it can, the service compacts and loses none", async () => {
    const lake = await newLake();
    await keyedTable(lake, "t", 0, { primaryKeys: [] });
    await startService(lake, WITHOUT_FENCE);

    const committed = await lake.peer.stream("t", { commits: 1500 }).done;

    expect(await compactions(lake, "t")).toBeGreaterThanOrEqual(5);
    expect(committed).toHaveLength(1500);
    expect(await everyRowOnce(lake, "t")).toEqual(committed);
  });

  test("eight such writers on four tables lose nothing, to the service or to versions added at every turn", async () => {
    const lake = await newLake();
    const steps = await stepsOn(lake);
    const tables = ["a", "b", "c", "d"];
    for (const table of tables)
      await lake.peer.create(table, { columns: { id: "int64", p: "string" }, partitionBy: ["p"] });
    await startService(lake, WITHOUT_FENCE);

    const commits = process.env.SOAK ? 600 : 250;
    const added = await Promise.all(
      tables.flatMap((table) =>
        ["x", "y"].map(async (p, index) => {
          const stream = lake.peer.stream(table, { commits, first: index * commits, fixed: { p } });
          const key = await steps.keyOf(table, `p=${p}`);
          await until("the writer has begun", () => stream.committed.length);
          let count = 0;
          for (; stream.committed.length < commits; count++) {
            await steps.deps.guard.change(key, ({ snapshot }) => ({ action: "commit", snapshot, steps: [] }));
          }
          return count;
        }),
      ),
    );

    expect(added.reduce((total, count) => total + count)).toBeGreaterThan(added.length);
    for (const table of tables) {
      await until("the service has compacted", async () => (await levels(lake, table, "p=x")).some(Boolean));
      expect(await everyRowOnce(lake, table)).toEqual(Array.from({ length: 2 * commits }, (_, id) => id));
    }
  });
});

describe("without the fence, a DELETE that read before our compaction and lands after it", () => {
  test("takes effect at once, even behind two compactions, and shows in the history", async () => {
    const lake = await newLake();
    const steps = await stepsOn(lake);
    await keyedTable(lake, "t", 2, { primaryKeys: [] });
    const [doomed] = await lake.metadata.liveFiles("t");
    await steps.compact("t", { full: true });
    await writeUpserts(lake, "t", 1, 10);
    await steps.compact("t", { full: true });
    await startService(lake, WITHOUT_FENCE);

    await lake.metadata.commit("t", { files: [{ ...doomed!, op: "del" }] });

    await until("the compactions are undone", async () => (await compactions(lake, "t")) === 3);
    expect((await lake.metadata.versions("t")).map(({ op }) => op)).not.toContain("UpdateCommit");
    expect(await levels(lake, "t")).toEqual([0, 0]);
    const entries = await readTimeline(steps.deps.postgres, (await steps.keyOf("t")).tableId, { archived: false });
    expect(entries.map(({ kind }) => kind)).toEqual(["compaction", "compaction", "undo"]);
    const live = (await lake.metadata.liveFiles("t")).map(({ path }) => path);
    expect(
      (await lake.sql.query("select from discard_compressed_file_info where file_path = any($1)", [live])).rowCount,
    ).toBe(0);
    await steps.compact("t", { full: true });
    expect(await lake.peer.read("t")).toEqual([...upsert(1), ...upsert(10)]);
  });

  test("holds back the cleanup of the versions that it needs", async () => {
    const { lake, steps, merged } = await midway();
    const [doomed] = await lake.metadata.liveFiles("t");
    await merged.commit();
    await lake.metadata.commit("t", { files: [{ ...doomed!, op: "del" }] });
    expect(await steps.clean("t", { "compaction.ttl": 0, "dredge.clean.grace": 0 })).toMatchObject({
      versions: 0,
      files: 0,
    });
    expect(await steps.assess("t")).toMatchObject({ undo: true });
  });
});

describe("migrations", () => {
  test("are safe to race and to repeat, and old code refuses a newer schema", async () => {
    const lake = await newLake();
    await Promise.all(Array.from({ length: 6 }, () => migrate(lake.sql)));
    await migrate(lake.sql);
    expect((await lake.sql.query("select from dredge.lake")).rowCount).toBe(1);

    await lake.sql.query("insert into dredge.migrations values (999)");
    for (const command of ["run", "status"])
      expect(await refusal(lake, [command])).toMatch(/version 999.*Upgrade Dredge/);
  });
});
