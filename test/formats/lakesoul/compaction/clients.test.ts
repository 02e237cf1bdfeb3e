/** One case for each rule in docs/clients.md. The model test mixes them. */
import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { basename } from "node:path";
import { describe, expect, test } from "vitest";
import { ensureTools } from "../../../../dev/tools.js";
import { sealIfDue } from "../../../../formats/lakesoul/compaction/seal.js";
import { undoIfDue } from "../../../../formats/lakesoul/compaction/undo.js";
import { canonicalPath } from "../../../../lake/paths.js";
import { packageFile } from "../../../../util/package-file.js";
import {
  cleanedByLakeSoul,
  incrementalRead,
  jvmWriterRetries,
  readAsSpark,
  streamBatch,
  streamOffset,
  updateConflicts,
} from "../../../support/client-rules.js";
import { CLIENT_TABLES, loadClientTable } from "../../../support/client-tables.js";
import { type Lake, newLake } from "../../../support/lake.js";
import { copy, looseEnds, namedFiles, restore, stepsOn, uncommitted } from "../../../support/steps.js";
import {
  conf,
  DAY,
  HOUR,
  keyedTable,
  levels,
  report,
  startService,
  upsert,
  writeUpserts,
} from "../../../support/tables.js";
import { until } from "../../../support/wait.js";

async function start(commits = 3, shape: object = {}) {
  const lake = await newLake();
  const { path } = await keyedTable(lake, "t", commits, shape);
  return { lake, path, steps: await stepsOn(lake), versions: () => lake.metadata.versions("t") };
}

test("every sound table of the real clients is compacted and cleaned by the service, and reads as Spark read it", async () => {
  const lake = await newLake();
  const sound = CLIENT_TABLES.filter(({ sparkReadIsWrong }) => !sparkReadIsWrong);
  const tables = [];
  for (const { name } of sound) tables.push({ name, ...(await loadClientTable(lake, name)) });
  const expectRows = async (old: boolean) => {
    for (const { name, id, sparkLines } of tables) {
      expect(await readAsSpark(lake, id, { old, expected: sparkLines }), name).toEqual([]);
    }
  };
  expect(tables).toHaveLength(19);
  await expectRows(false);
  // LakeSoul's own reader judges too, but for a table without a name, and one whose year 9999 it misreads.
  const named = (
    await lake.sql.query("select table_name from table_info where table_id = any($1) and table_name <> ''", [
      tables.filter(({ name }) => !name.includes("far-dates")).map(({ id }) => id),
    ])
  ).rows;
  const readByLakeSoul = () =>
    Promise.all(named.map(({ table_name }) => lake.peer.read(table_name, { withoutDeletes: true })));
  const rows = await readByLakeSoul();
  const [{ python }, before] = await Promise.all([ensureTools(), lake.sql.query("select from partition_info")]);

  const eager = conf({ "dredge.compaction.interval": 0, "dredge.clean.retain": 0, "dredge.clean.grace": 0 });
  const service = await startService(lake, ["run", ...eager], { DREDGE_VORTEX_PYTHON: python });

  const isInOldFolder = (file: string) => /\/compact_\d+\//.test(file);
  const isSettled = async ({ id }: { id: string }) => {
    if ((await namedFiles(lake, id)).some(isInOldFolder)) return false;
    for (const partition of await lake.metadata.partitions(id)) {
      const ops = (await lake.metadata.versions(id, partition)).map(({ op }) => op);
      if (ops.length !== 2 || ops[0] !== "CompactionCommit") return false;
    }
    return true;
  };
  for (const table of tables) {
    await until(`${table.name} is compacted and cleaned`, () => isSettled(table), 120_000).catch((error) => {
      throw new Error(`${error.message}\n${service.output()}`);
    });
  }
  await until("the queue is empty", async () => !(await looseEnds(lake)).length);
  await expectRows(true);
  expect(rows).toHaveLength(17);
  expect(await readByLakeSoul()).toEqual(rows);
  for (const { name, id } of tables) {
    const files = await lake.files(id);
    expect(
      files.filter((file) => !isInOldFolder(file)),
      name,
    ).toEqual(await namedFiles(lake, id));
  }
  expect((await lake.sql.query("select from partition_info")).rowCount).toBeLessThan(before.rowCount!);
  // Readers take the keys of a file in such a folder for unique.
  expect((await lake.files(tables.find(({ name }) => name.includes("skip"))!.id)).join()).not.toContain("/compactdir");
});

test("a table that a race has damaged keeps its last good version, until somebody accepts its rows", async () => {
  const lake = await newLake();
  const steps = await stepsOn(lake);
  for (const { name } of CLIENT_TABLES.filter(({ sparkReadIsWrong }) => sparkReadIsWrong)) {
    const { id, path } = await loadClientTable(lake, name);
    const versions = await lake.metadata.versions(id);
    expect(await steps.assess(id), name).toMatchObject({ state: "parked", plan: undefined, clean: false });
    const cleanup = await steps.clean(path, { "compaction.ttl": 0, "dredge.clean.grace": 0 });
    expect(cleanup.problem, name).toEqual(expect.stringContaining("--rewrite"));
    expect(await lake.metadata.versions(id), name).toEqual(versions);
    if (!name.includes("late")) continue;
    await expect(steps.merge(id, { rewrite: true })).rejects.toThrow("dredge.damage.accept=true");
    await (await steps.merge(id, { rewrite: true, conf: { "dredge.damage.accept": "true" } }))!.commit();
    expect((await steps.assess(id)).state, name).toBe("idle");
  }
});

describe("a compaction", () => {
  test("that leaves two files in a bucket gives the old reader each key once", async () => {
    const { lake, steps } = await start(10);
    await steps.compact("t");
    await writeUpserts(lake, "t", 10, 5);
    await steps.compact("t");
    expect(await levels(lake, "t")).toEqual([1, 1]);
    expect(await readAsSpark(lake, "t", { old: true })).toEqual(await lake.peer.read("t"));
  });

  test("fails an UPDATE that read before it, and gives a stream no batch", async () => {
    const { steps, versions } = await start();
    const offset = streamOffset(await versions());
    await steps.compact("t", { full: true });
    expect(updateConflicts(await versions(), 2)).toBe(true);
    expect(streamBatch(await versions(), offset)).toBeUndefined();
  });

  test.each(["AppendCommit", "MergeCommit"] as const)("lets a JVM writer of %ss that lost to it retry", async (op) => {
    const { lake, steps, versions } = await start();
    await lake.metadata.commit("t", { op, files: await uncommitted(lake, "t", upsert(3)) });
    await steps.compact("t", { full: true });
    expect((await versions()).at(-1)!.op).toEqual(op);
    expect(jvmWriterRetries(op, await versions())).toBe(true);
  });

  test("is no write: its seal counts towards no trigger, and its window counts from its true time", async () => {
    const { lake, steps } = await start(3, { properties: { "compaction.ttl": "3", "dredge.compaction.commits": "1" } });
    await lake.metadata.backdate("t", 30 * DAY);
    const merged = (await steps.merge("t"))!;
    await merged.commit();
    expect(await steps.assess("t")).toMatchObject({ state: "idle", triggers: [{ value: 0 }, {}, {}] });
    await lake.metadata.backdate("t", 3 * DAY - HOUR);
    expect(await steps.clean("t")).toMatchObject({ versions: 0 });
    await lake.metadata.backdate("t", 2 * HOUR);
    expect(await steps.clean("t")).toMatchObject({ versions: 3, files: 3 });
  });

  test("that a rollback has made the newest version is sealed again, without a merge", async () => {
    const { lake, steps, versions } = await start();
    await steps.compact("t", { full: true });
    await lake.metadata.rollback("t", 3);
    const offset = streamOffset(await versions());
    await sealIfDue(steps.deps, await steps.keyOf("t"), {});
    const [copied, seal] = (await versions()).slice(-2);
    expect(seal).toEqual({ ...copied, version: 6, op: "AppendCommit" });
    expect(streamBatch(await versions(), offset)).toBeUndefined();
  });
});

describe("an incremental read", () => {
  async function writeOne(lake: Lake, n: number) {
    await writeUpserts(lake, "t", 1, n);
    return (await lake.metadata.versions("t")).at(-1)!.snapshot.at(-1)!;
  }

  test("across an undo returns the writes, and the DELETE takes effect for old readers too", async () => {
    const { lake, steps, versions } = await start(2, { primaryKeys: [] });
    const [doomed] = await lake.metadata.liveFiles("t");
    const from = streamOffset(await versions());
    await steps.compact("t", { full: true });
    const written = await writeOne(lake, 7);
    const { commitId } = await lake.metadata.commit("t", { files: [{ ...doomed!, op: "del" }] });
    const offset = streamOffset(await versions());

    await undoIfDue(steps.deps, await steps.keyOf("t"), {});

    expect(incrementalRead(await versions(), from)).toEqual([written, commitId]);
    expect(streamBatch(await versions(), offset)).toBeUndefined();
    expect(await readAsSpark(lake, "t", { old: true })).toEqual([...upsert(1), ...upsert(7)]);
    expect((await steps.assess("t")).undo).toBe(false);
    expect(await looseEnds(lake)).toEqual([]);
  });

  test("across a restore returns the writes", async () => {
    const { lake, steps, versions } = await start(2, { properties: { "partition.ttl": "7" } });
    await lake.metadata.backdate("t", 8 * DAY);
    await steps.clean("t");
    const first = await writeOne(lake, 5);
    const from = streamOffset(await versions());
    const second = await writeOne(lake, 6);

    await restore(steps, "t");

    const third = await writeOne(lake, 7);
    expect(incrementalRead(await versions(), from)).toEqual([second, third]);
    expect(incrementalRead(await versions(), 0)).toEqual([first, second, third]);
  });
});

test("the newest folder at which Hive may point keeps its files, until a setting lets them go", async () => {
  const { lake, path, steps } = await start(1, { properties: { "compaction.ttl": "0", "dredge.clean.grace": "0" } });
  const [file] = await lake.metadata.liveFiles("t");
  const linked = [];
  for (const time of [1700000000000, 1700000999000]) {
    linked.push(canonicalPath(await copy(lake, file!.path, `${path}/compact_${time}/part-00000-x_0000.parquet`)));
    await lake.metadata.commit("t", { op: "CompactionCommit", files: [{ ...file!, path: linked.at(-1)! }] });
  }
  await writeUpserts(lake, "t", 1, 1);
  await steps.compact("t", { full: true });

  const { partitions } = await steps.clean("t");

  expect(partitions[0]!.kept).toEqual([{ path: linked[1], reason: expect.stringContaining("Hive") }]);
  expect(linked.map(existsSync)).toEqual([false, true]);
  expect(await looseEnds(lake)).toEqual([]);
  await steps.clean("t", { "dredge.clean.orphans.age": 0 }, { orphans: true });
  expect(existsSync(linked[1]!)).toBe(true);
  expect((await steps.assess("t")).cleanup).toEqual(expect.stringContaining("Hive"));
  await steps.clean("t", { "dredge.clean.keep.hive": "false" });
  expect(await lake.files("t")).toEqual(await namedFiles(lake, "t"));
});

describe("no live file stays in a compact_<time> folder, which Spark's cleanOldCompaction deletes", () => {
  const inOldFolders = async (lake: Lake, table: string) =>
    (await lake.metadata.liveFiles(table)).filter(({ path }) => /\/compact_\d/.test(path));

  /** Four buckets, each with one file in such a folder. */
  async function compactedBySpark() {
    const { lake, path, steps } = await start(1, { buckets: 4 });
    const files = [];
    for (const file of await lake.metadata.liveFiles("t")) {
      files.push({
        ...file,
        path: await copy(lake, file.path, `${path}/compact_1700000000000/${basename(file.path)}`),
      });
    }
    return { lake, steps, ...(await lake.metadata.commit("t", { op: "CompactionCommit", files })) };
  }

  test.each([false, true])("after our commit, though its bucket has no other file; full: %s", async (full) => {
    const { lake, steps } = await compactedBySpark();
    expect((await steps.assess("t")).state).toBe("idle");
    await lake.peer.writeEach(
      "t",
      Array.from({ length: 10 }, (_, n) => [{ id: 0, value: `commit ${n}` }]),
    );
    const rows = await lake.peer.read("t");

    expect(await steps.compact("t", { full })).toHaveLength(1);

    expect(await inOldFolders(lake, "t")).toEqual([]);
    expect(await lake.peer.read("t")).toEqual(rows);
  });

  test("that an earlier release carried over", async () => {
    const { lake, steps, commitId, version } = await compactedBySpark();
    const rows = await lake.peer.read("t");
    await lake.sql.query(
      "insert into dredge.compactions (commit_id, table_id, partition_desc, version, replaced, summary) values ($1, $2, '-5', $3, '{}', '{}')",
      [commitId, (await steps.keyOf("t")).tableId, version],
    );
    expect((await steps.assess("t")).why).toContain("live files in a compact_<time> folder");
    await steps.compact("t");
    expect(await inOldFolders(lake, "t")).toEqual([]);
    expect(await lake.peer.read("t")).toEqual(rows);
  });
});

test("the manual's way back to LakeSoul's own cleanup leaves it no live file to delete", async () => {
  const { lake, steps, versions } = await start(10);
  await steps.compact("t");
  await writeUpserts(lake, "t", 10, 10);
  await steps.compact("t");
  const liveButCleaned = async () => {
    const { rows } = await lake.sql.query(
      "select (unnest(file_ops)).path from data_commit_info where commit_id = any($1)",
      [cleanedByLakeSoul(await versions())],
    );
    return (await lake.metadata.liveFiles("t")).filter((file) => rows.some(({ path }) => path === file.path));
  };
  expect(await liveButCleaned()).toHaveLength(1);

  const manual = await readFile(packageFile("docs/migrating.md"), "utf8");
  const commands = /## Going back.*?```sh\n(.*?)```/s.exec(manual)![1]!.trim().split("\n");
  for (const line of commands) {
    await report(lake, line.replace(/ *#.*/, "").replace("TABLE", "t").split(" ").slice(1));
    await lake.metadata.backdate("t", 2 * HOUR);
  }

  expect(await liveButCleaned()).toEqual([]);
  expect(await versions()).toHaveLength(2);
});

test("doctor names what the fence would add, a standby, old checkpoints, and the snapshot reads of 2.3", async () => {
  const lake = await newLake({ lakesoul: "2.3" });
  await keyedTable(lake, "t", 1, { properties: { only_save_once_compaction: "true" } });
  const warnings = async (env = {}) => {
    const { findings } = await report(lake, ["doctor"], env);
    const warned = findings.filter(({ status }: any) => status === "warn");
    return Object.fromEntries(warned.map(({ check, detail, mend }: any) => [check, [detail, mend].join(" ")]));
  };
  const standby = { LAKESOUL_PG_SECONDARY_URL: "jdbc:postgresql://127.0.0.1:1/lakesoul" };
  expect(await warnings(standby)).toMatchObject({
    fence: expect.stringMatching(/DELETE.*brings them back for good.*standby.*dredge setup fence/),
    standby: expect.stringMatching(/LAKESOUL_PG_SECONDARY_URL.*dredge setup fence/),
    checkpoints: expect.stringMatching(/older than 1h.*default\.t.*compaction\.ttl/),
    "time travel": expect.stringMatching(/2\.3.*dredge\.clean\.automatic=false/),
  });

  await report(lake, ["setup", "fence"]);
  await report(lake, ["set", "t", "dredge.clean.automatic=false"]);
  expect(Object.keys(await warnings(standby))).toEqual(["index"]);
});
