import { existsSync } from "node:fs";
import { utimes } from "node:fs/promises";
import { describe, expect, test } from "vitest";
import { expirePartition } from "../../../../formats/lakesoul/cleanup/expire-partition.js";
import { expireVersions } from "../../../../formats/lakesoul/cleanup/expire-versions.js";
import { inspectPartition } from "../../../../formats/lakesoul/discovery/inspect.js";
import { pause } from "../../../../lake/database/pauses.js";
import { canonicalPath } from "../../../../lake/paths.js";
import { newLake } from "../../../support/lake.js";
import { newS3Proxy } from "../../../support/s3-proxy.js";
import { contextNamed, copy, looseEnds, namedFiles, put, stepsOn, uncommitted } from "../../../support/steps.js";
import {
  conf,
  DAY,
  HOUR,
  keyedTable,
  partitionedTable,
  refusal,
  report,
  upsert,
  versionNumbers,
  writeUpserts,
} from "../../../support/tables.js";

const THREE_DAYS = { properties: { "compaction.ttl": "3" } };
const AT_ONCE = { "compaction.ttl": 0, "dredge.clean.grace": 0 };

async function start(options?: Parameters<typeof newLake>[0]) {
  const lake = await newLake(options);
  return { lake, peer: lake.peer, metadata: lake.metadata, steps: await stepsOn(lake) };
}

/** Versions 0 to 2 are writes, 3 compacts them and 4 seals that; all are four days old. */
async function withOldCompaction(shape: object = THREE_DAYS, options?: Parameters<typeof newLake>[0]) {
  const started = await start(options);
  await keyedTable(started.lake, "t", 3, shape);
  await started.steps.compact("t", { full: true });
  await started.metadata.backdate("t", 4 * DAY);
  return started;
}

describe("the retention period", () => {
  test.each(["disk", "s3"] as const)(
    "removes what came before the last old compaction, and nothing that is kept: %s",
    async (storage) => {
      const { lake, peer, steps } = await withOldCompaction(THREE_DAYS, { storage });
      await writeUpserts(lake, "t", 2, 3);
      await steps.compact("t", { conf: { "dredge.compaction.commits": 2 } });
      const kept = () => Promise.all([3, 4, 5, 6, 7, 8].map((asOfVersion) => peer.read("t", { asOfVersion })));
      const [rows, files] = [await kept(), await lake.files("t")];

      const rehearsal = await report(lake, ["clean", "--dry-run"]);
      expect(await lake.files("t")).toEqual(files);
      const { tables } = await report(lake, ["clean", "t"]);

      const left = await lake.files("t");
      expect(tables).toMatchObject([{ versions: 3, files: 3, bytes: rehearsal.tables[0].bytes }]);
      expect(rehearsal.tables[0].partitions[0].paths.sort()).toEqual(files.filter((file) => !left.includes(file)));
      expect(await versionNumbers(lake, "t")).toEqual([3, 4, 5, 6, 7, 8]);
      expect(await kept()).toEqual(rows);
      expect(left).toEqual(await namedFiles(lake, "t"));
      expect(await looseEnds(lake)).toEqual([]);
      expect((await lake.sql.query("select from discard_compressed_file_info")).rowCount).toBe(2);
    },
  );

  test("keeps a file that a later compaction lists again, in any spelling", async () => {
    const { lake, peer, metadata, steps } = await withOldCompaction();
    const [rows, [file]] = [await peer.read("t"), await metadata.liveFiles("t")];
    await metadata.commit("t", {
      op: "CompactionCommit",
      files: [{ ...file!, path: file!.path.replace("file:///", "file:/").replace("/t/", "//t/") }],
    });
    await metadata.backdate("t", 4 * DAY);
    await steps.clean("t");
    expect(await versionNumbers(lake, "t")).toEqual([5]);
    expect(await lake.files("t")).toEqual([canonicalPath(file!.path)]);
    expect(rows).toHaveLength(16);
  });

  test("keeps the commits and files that a rollback brought back", async () => {
    const { lake, peer, metadata, steps } = await withOldCompaction();
    await metadata.rollback("t", 0);
    await steps.clean("t");
    expect(await versionNumbers(lake, "t")).toEqual([3, 4, 5]);
    expect(await peer.read("t")).toEqual(upsert(0));
    expect(await lake.files("t")).toEqual(await namedFiles(lake, "t"));
    expect(await looseEnds(lake)).toEqual([]);
  });

  test("keeps the files of a rollback that lands between the expiry and the deletion", async () => {
    const { lake, peer, metadata, steps } = await withOldCompaction();
    const [first] = await metadata.versions("t");
    const key = await steps.keyOf("t");
    await expireVersions(steps.deps, key);
    await lake.sql.query(
      "insert into partition_info (table_id, partition_desc, version, commit_op, snapshot) values ($1, '-5', 5, $2, $3)",
      [key.tableId, first!.op, first!.snapshot],
    );

    expect(await steps.clean("t")).toMatchObject({ files: 2 });

    expect(await peer.read("t")).toEqual(upsert(0));
    expect(await looseEnds(lake)).toEqual([]);
  });

  test("keeps a month-old file for the whole window after it is replaced, and rehearses the day on which it goes", async () => {
    const { lake, metadata, steps } = await start();
    await keyedTable(lake, "t", 3);
    await metadata.backdate("t", 30 * DAY);
    await steps.compact("t");
    await lake.sql.query(`alter database ${lake.database.database} set timezone = 'Asia/Shanghai'`);
    const filesAt = async (at: string) =>
      (await report(lake, ["clean", "--dataExpiredTime=30", "--dry-run", "--at", at], { TZ: "America/Denver" }))
        .tables[0];

    expect(await steps.clean("t", { "compaction.ttl": 3 })).toMatchObject({ versions: 0, files: 0 });
    const [early, late] = [await filesAt("+29d23h"), await filesAt("+30d1h")];

    expect(early.files).toBe(0);
    expect(late.files).toBe(3);
    expect(Math.abs(Date.parse(late.partitions[0].cutoff) - Date.now() - HOUR)).toBeLessThan(HOUR / 2);
    expect(await refusal(lake, ["clean", "--at", "+1d"], 2)).toContain("--dry-run");
  });

  test("takes Spark's discard rows as hints: a live file stays, and one that no version names goes", async () => {
    const { lake, peer, metadata, steps } = await start();
    const { path } = await partitionedTable(lake, "t", { a: 1, b: 1 }, THREE_DAYS);
    const live = await lake.files("t");
    const intermediate = await put(lake, `${path}/compactdir1/p=a/part-spark_0000.parquet`);
    const outside = await put(lake, `${path}2/part-other_0000.parquet`);
    for (const file of [...live, intermediate, outside]) {
      await lake.sql.query("insert into discard_compressed_file_info values ($1, $2, 'p=a', $3)", [
        `file:${file}`,
        path,
        Date.now() - 4 * DAY,
      ]);
    }
    await metadata.backdate("t", 4 * DAY);

    await steps.clean("t");

    expect(await lake.files("t")).toEqual(live);
    expect(existsSync(outside)).toBe(true);
    expect(await peer.read("t")).toHaveLength(16);
  });

  test("never deletes a file outside the table's folder, or one that a table in the same folder names", async () => {
    const { lake, metadata, steps } = await start();
    const { path } = await keyedTable(lake, "t", 2);
    const [shared] = await metadata.liveFiles("t");
    const imported = await copy(lake, shared!.path, `${lake.root}/imports/part-x_0000.parquet`);
    await metadata.commit("t", { files: [imported] });
    await keyedTable(lake, "nested", 0, { path: `${path}/nested` });
    await metadata.commit("nested", { files: [shared!] });
    await steps.compact("t", { full: true });

    expect(await steps.clean("t", AT_ONCE)).toMatchObject({ versions: 3, files: 1 });

    expect([imported, shared!.path].map((file) => existsSync(canonicalPath(file)))).toEqual([true, true]);
  });

  test("deletes nothing while a live file is missing, since old versions may be the only copy", async () => {
    const { lake, metadata, steps } = await withOldCompaction();
    await lake.store.remove(
      (await metadata.liveFiles("t")).map(({ path }) => path),
      lake.root,
    );
    expect(await steps.clean("t")).toMatchObject({
      files: 0,
      problem: expect.stringMatching(/live file .* is missing/),
    });
    expect(await versionNumbers(lake, "t")).toEqual([0, 1, 2, 3, 4]);
  });

  test("keeps a version that LakeSoul has pinned, and a commit row that no version names", async () => {
    const { lake, peer, metadata, steps } = await withOldCompaction();
    await lake.sql.query(
      "alter table partition_info add pinned boolean not null default false; update partition_info set pinned = true where version = 0",
    );
    const onItsWay = await metadata.beginCommit("t", {});
    await steps.clean("t");
    expect(await versionNumbers(lake, "t")).toEqual([0, 3, 4]);
    expect(await looseEnds(lake)).toEqual([`unnamed commit ${onItsWay}`]);
    expect(await peer.read("t", { asOfVersion: 0 })).toEqual(upsert(0));
  });

  test("the default retention period waits until the lake has been known for three days", async () => {
    const { lake } = await withOldCompaction({});
    expect((await report(lake, ["clean"])).tables).toMatchObject([
      { files: 0, note: expect.stringContaining("default retention period") },
    ]);
    await lake.sql.query("update dredge.lake set known_since = known_since - $1", [3 * DAY]);
    expect((await report(lake, ["clean"])).tables).toMatchObject([{ files: 3 }]);
  });

  test("a bad TTL deletes nothing and is reported with its table; the other tables go on", async () => {
    const { lake, metadata, steps } = await withOldCompaction({});
    await keyedTable(lake, "a_first", 1, { properties: { "partition.ttl": "-1" } });
    for (const bad of [-1, "three", "", "1e400", 259_200_000, "NaN", "3 days"]) {
      await metadata.setProperties("t", { "compaction.ttl": bad });
      expect(await steps.clean("t", { "dredge.clean.retain": "1h" })).toMatchObject({
        files: 0,
        problem: expect.stringContaining("compaction.ttl"),
      });
    }
    for (const good of ["3", 3, " 3 "]) {
      await metadata.setProperties("t", { "compaction.ttl": good });
      expect(await steps.clean("t", {}, { dryRunAt: Date.now() })).toMatchObject({ files: 3 });
    }
    expect(await refusal(lake, ["clean"])).toMatch(/default\.a_first: partition\.ttl is "-1"/);
    expect(await versionNumbers(lake, "a_first")).toEqual([0]);
    expect(await versionNumbers(lake, "t")).toEqual([3, 4]);
  });

  test("a paused table loses no file", async () => {
    const { lake, steps } = await withOldCompaction();
    await report(lake, ["pause", "t"]);
    expect(await steps.clean("t", { "partition.ttl": 1 }, { orphans: true })).toMatchObject({ versions: 0, files: 0 });
    await report(lake, ["resume", "t"]);
    await expireVersions(steps.deps, await steps.keyOf("t"));
    await pause(lake.sql, {});
    await steps.clean("t");
    expect(await lake.files("t")).toHaveLength(4);
  });

  test("a key that S3 refuses in a bulk delete stays queued, and one that is already gone counts as done", async () => {
    const { lake, metadata } = await withOldCompaction(THREE_DAYS, { storage: "s3" });
    const proxy = await newS3Proxy(lake.storage);
    const steps = await stepsOn(lake, proxy.env);
    const [refused, gone] = (await metadata.liveFiles("t", { version: 2 })).map(({ path }) => path);
    await lake.store.remove([gone!], lake.root);
    proxy.refuseToDelete((key) => refused!.endsWith(key));

    expect(await steps.clean("t")).toMatchObject({ files: 2, problem: expect.stringContaining(refused!) });
    expect(await looseEnds(lake)).toContain(`queued ${refused}`);
    proxy.heal();
    expect(await steps.clean("t")).toMatchObject({ files: 1, problem: undefined });
    expect(proxy.count("bulkDelete")).toBe(2);
    expect(await looseEnds(lake)).toEqual([]);
  });

  test("dredge.clean.rate deletes in batches of a second's worth", async () => {
    const { steps } = await withOldCompaction();
    const paced: number[][] = [];
    const paceDeletes = (files: number, rate: number) => (
      paced.push([files, rate]),
      steps.deps.paceDeletes(files, rate)
    );
    await steps.using({ ...steps.deps, paceDeletes }).clean("t", { "dredge.clean.rate": 2 });
    expect(paced).toEqual([
      [2, 2],
      [1, 2],
    ]);
  });
});

describe("keeping only the newest compaction", () => {
  test("--clean-old says when the grace ends, and a later bare clean meets the request", async () => {
    const { lake, metadata, steps } = await start();
    await keyedTable(lake, "t", 3);
    const { partitions } = await report(lake, ["compact", "t", "--full", "--clean-old"]);
    const { entries } = await report(lake, ["history", "t"]);
    expect(Date.parse(partitions[0].cleanOld.at)).toBeCloseTo(Date.parse(entries[0].at) + HOUR, -4);
    expect(await steps.clean("t")).toMatchObject({ files: 0 });

    await writeUpserts(lake, "t", 1, 3);
    await steps.compact("t", { full: true });
    await metadata.backdate("t", 2 * HOUR);
    await steps.clean("t");
    expect(await versionNumbers(lake, "t")).toEqual([3, 4, 5, 6, 7]);

    await report(lake, ["compact", "t", "--clean-old"]);
    expect(await versionNumbers(lake, "t")).toEqual([6, 7]);
    expect(await lake.files("t")).toHaveLength(1);
  });

  test("a plain compact deletes no old version, however overdue", async () => {
    const { lake } = await withOldCompaction({
      properties: { only_save_once_compaction: "true", "partition.ttl": "1" },
    });
    await writeUpserts(lake, "t", 1, 3);
    await report(lake, ["compact", "t", "--full"]);
    expect(await versionNumbers(lake, "t")).toEqual([0, 1, 2, 3, 4, 5, 6, 7]);
  });
});

describe("partition.ttl", () => {
  const WEEK = { properties: { "partition.ttl": "7" } };

  test("empties a partition, removes it after the grace, spares its neighbour's folder, and lets it be written again", async () => {
    const { lake, peer, metadata, steps } = await start();
    const { path } = await partitionedTable(lake, "t", { a: 2, c: 1 }, WEEK);
    const [file] = await metadata.liveFiles("t", { partition: "p=a" });
    const beneath = await copy(lake, file!.path, `${path}/p=a/b/part-x_0000.parquet`);
    await metadata.commit("t", { partition: "p=a/b", files: [{ ...file!, path: beneath }] });
    for (const partition of ["p=a", "p=c"]) await metadata.backdate("t", 8 * DAY, { partition });
    // Our own compaction does not renew it.
    await steps.compact("t", { partition: "p=a" });

    await steps.clean("t");
    expect(new Set((await peer.read("t")).map(({ p }) => p))).toEqual(new Set(["a/b"]));
    expect(await lake.files("t")).toHaveLength(5);
    await metadata.backdate("t", 2 * HOUR);
    await steps.clean("t");

    expect(await metadata.partitions("t")).toEqual(["p=a/b"]);
    expect(await lake.files("t")).toEqual([canonicalPath(beneath)]);
    expect(await looseEnds(lake)).toEqual([]);
    expect(["p=c", "compactdir1"].map((folder) => existsSync(canonicalPath(`${path}/${folder}`)))).toEqual([
      false,
      false,
    ]);
    expect(await refusal(lake, ["restore", "t", "--partition", "p=a"])).toMatch(/expired at .* removed when the grace/);
    await writeUpserts(lake, "t", 1, 5, { p: "a" });
    await steps.clean("t");
    expect(await peer.read("t", { partition: "p=a" })).toEqual(upsert(5, { p: "a" }));
  });

  test("counts from the last write even after that version has expired", async () => {
    const { lake, metadata, steps } = await start();
    await keyedTable(lake, "t", 2, WEEK);
    await metadata.backdate("t", 6 * DAY);
    await steps.compact("t");
    await steps.clean("t", AT_ONCE);
    await metadata.backdate("t", 1.5 * DAY);
    await steps.clean("t", { "dredge.clean.grace": 0 });
    expect(await versionNumbers(lake, "t")).toEqual([]);
    expect(await lake.files("t")).toEqual([]);
  });

  test("writes after the expiry stay when the old versions go", async () => {
    const { lake, peer, metadata, steps } = await start();
    await keyedTable(lake, "t", 2, WEEK);
    await metadata.backdate("t", 8 * DAY);
    await steps.clean("t");
    await writeUpserts(lake, "t", 1, 9);
    await metadata.backdate("t", 2 * HOUR);
    await steps.clean("t");
    expect(await versionNumbers(lake, "t")).toEqual([0]);
    expect(await peer.read("t")).toEqual(upsert(9));
    expect(await lake.files("t")).toHaveLength(1);
  });

  test("restore brings the rows back beneath later writes, and renews the partition", async () => {
    const { lake, peer, metadata, steps } = await start();
    await keyedTable(lake, "t", 1, WEEK);
    expect(await refusal(lake, ["restore", "t"])).toContain("has not expired it");
    await metadata.backdate("t", 8 * DAY);
    await steps.clean("t");
    await writeUpserts(lake, "t", 1, 1);

    expect(await report(lake, ["restore", "t"])).toMatchObject({ version: 2 });

    await metadata.backdate("t", 6 * DAY);
    await steps.clean("t", { "compaction.ttl": 1 });
    expect(await peer.read("t")).toEqual([...upsert(0).slice(0, 4), ...upsert(1)]);
  });

  test("a user's own delete waits for the window, not the grace", async () => {
    const { lake, metadata, steps } = await start();
    await keyedTable(lake, "t", 2, { properties: { "partition.ttl": "7", "compaction.ttl": "3" } });
    await metadata.commit("t", { op: "DeleteCommit" });
    await metadata.backdate("t", 2 * DAY);
    expect(await steps.clean("t")).toMatchObject({ files: 0 });
    await metadata.backdate("t", 2 * DAY);
    expect(await steps.clean("t")).toMatchObject({ files: 2 });
  });

  test.each([
    [
      "a write",
      async (lake: any) => lake.metadata.commit("t", { files: await uncommitted(lake, "t", upsert(7)) }),
      /written/,
    ],
    ["a longer TTL", (lake: any) => lake.metadata.setProperties("t", { "partition.ttl": "70" }), /properties changed/],
  ])("%s that comes as the TTL fires stands", async (_, interfere, reason) => {
    const { lake, metadata, steps } = await start();
    await keyedTable(lake, "t", 2, WEEK);
    await metadata.backdate("t", 8 * DAY);
    const context = await contextNamed(steps.session, "t");
    const inspection = await inspectPartition(steps.deps.postgres, context, "-5");
    await interfere(lake);
    expect(await expirePartition(steps.deps, context, inspection, {})).toEqual({
      refused: expect.stringMatching(reason),
    });
  });

  test("ttl set and cancel change their two properties and no other, beside a concurrent change", async () => {
    const { lake, metadata } = await start();
    await keyedTable(lake, "t", 0, { properties: { note: 'it\'s "ours" 日本' } });
    const { properties } = await metadata.table("t");
    let finished = false;
    const setting = report(lake, ["ttl", "set", "t", "--partition", "30", "--compaction=7"]).finally(
      () => (finished = true),
    );
    const others: Record<string, string> = {};
    for (let n = 0; !finished && n < 2000; n++)
      await metadata.setProperties("t", { [`k${n}`]: (others[`k${n}`] = "v") });
    await setting;
    expect((await metadata.table("t")).properties).toEqual({
      ...properties,
      ...others,
      "partition.ttl": "30",
      "compaction.ttl": "7",
    });

    expect(await report(lake, ["ttl", "cancel", "t", "--partition"])).toMatchObject({
      "partition.ttl": null,
      "compaction.ttl": "7",
    });
    expect(await refusal(lake, ["ttl", "set", "t", "--compaction", "-1"], 2)).toContain("number of days");
    await report(lake, ["ttl", "cancel", "t"]);
    expect((await metadata.table("t")).properties).toEqual({ ...properties, ...others });
  });
});

describe("retention by count, and the archive", () => {
  test("keeps the newest N versions, keeps the expired on the timeline, and packs the oldest", async () => {
    const { lake, peer, metadata, steps } = await start();
    const properties = {
      "hoodie.cleaner.commits.retained": "4",
      "compaction.delta_commits": "3",
      "hoodie.keep.min.commits": "6",
      "hoodie.keep.max.commits": "10",
      "hoodie.archive.automatic": "false",
    };
    await keyedTable(lake, "t", 0, { properties });
    for (let n = 0; n < 12; n += 3) await writeUpserts(lake, "t", 3, n).then(() => steps.compact("t"));
    const oldest = await peer.read("t", { asOfVersion: 15 });
    expect(await steps.clean("t")).toMatchObject({ versions: 0 });
    await metadata.backdate("t", 2 * HOUR);
    const before = await lake.files("t");

    await steps.clean("t");

    expect(await versionNumbers(lake, "t")).toEqual([15, 16, 17, 18, 19]);
    expect(await peer.read("t", { asOfVersion: 15 })).toEqual(oldest);
    const history = async (...flags: string[]) => (await report(lake, ["history", "t", ...flags])).entries as any[];
    const expired = (entries: any[]) =>
      entries.filter(({ kind }) => kind === "version-expiry").map(({ version }) => version);
    const [entries, after] = [await history(), await lake.files("t")];
    expect(expired(entries)).toHaveLength(15);
    expect(entries.at(-1)).toMatchObject({ kind: "deletion", cause: "not among the newest 4 versions" });
    expect(
      entries
        .at(-1)
        .files.map(({ path }: any) => path)
        .sort(),
    ).toEqual(before.filter((file) => !after.includes(file)));

    expect(await report(lake, ["archive"])).toEqual({ tables: [{ table: "default.t", archived: 14 }] });
    expect(expired(await history())).toEqual([14]);
    expect(await history("--archived")).toEqual(entries.map((entry) => ({ ...entry, archived: expect.any(Boolean) })));
    await lake.sql.query("update dredge.archives set expires_at = 0");
    await report(lake, ["archive", "t"]);
    expect(expired(await history("--archived"))).toEqual([14]);
    expect(await refusal(lake, ["archive", "t", ...conf({ "hoodie.keep.min.commits": 10 })], 2)).toMatch(
      /must be below .* Lower the first/,
    );
  });

  test("our tables forget the versions that another job has cleaned up", async () => {
    const { lake, steps } = await withOldCompaction({ properties: { "dredge.clean.automatic": "false" } });
    for (const n of [3, 4]) {
      await lake.sql.query(
        `delete from partition_info where version < (select max(version) - 1 from partition_info);
         delete from data_commit_info where commit_id not in (select unnest(snapshot) from partition_info)`,
      );
      await writeUpserts(lake, "t", 1, n);
      await steps.compact("t", { full: true });
    }
    const { rows } = await lake.sql.query(
      `select array(select version from dredge.compactions order by 1) as remembered,
              array(select version from dredge.timeline where expires_at is not null) as fading`,
    );
    expect(rows).toEqual([{ remembered: [6, 9], fading: [3] }]);
  });

  test("our tables forget a table that has been dropped", async () => {
    const { lake, metadata, steps } = await withOldCompaction();
    await steps.clean("t");
    await metadata.dropTable("t");
    await report(lake, ["clean"]);
    for (const table of ["partitions", "compactions", "timeline"])
      expect((await lake.sql.query(`select from dredge.${table}`)).rowCount).toBe(0);
  });
});

describe("orphans", () => {
  async function withStrays() {
    const started = await start();
    const { lake } = started;
    const { path } = await keyedTable(lake, "t", 2);
    await keyedTable(lake, "t2", 1);
    const [onItsWay] = await uncommitted(lake, "t", upsert(5));
    await lake.metadata.beginCommit("t", { files: [onItsWay!] });
    const orphan = await put(lake, `${path}/old/part-lost_0000.parquet`);
    for (const name of ["_vector_index/index", ".hidden", "_SUCCESS"]) await put(lake, `${path}/${name}`);
    const longAgo = new Date(Date.now() - 4 * DAY);
    for (const file of [...(await lake.files("t")), ...(await lake.files("t2"))]) await utimes(file, longAgo, longAgo);
    await put(lake, `${path}/part-young_0000.parquet`);
    return { ...started, path, orphan, files: await lake.files("t") };
  }

  test("only --orphans deletes them, and only old unknown files that are not hidden", async () => {
    const { lake, steps, orphan, files } = await withStrays();
    await steps.clean("t", AT_ONCE);
    expect((await report(lake, ["clean", "t", "--orphans", "--dry-run"])).tables[0].orphans.paths).toEqual([orphan]);
    expect(await lake.files("t")).toEqual(files);
    await report(lake, ["clean", "--orphans"]);
    expect(await lake.files("t")).toEqual(files.filter((file) => file !== orphan));
    expect(await lake.files("t2")).toHaveLength(1);
  });

  test("nothing is deleted from shared ground, when a live file is unlisted, or when a read fails", async () => {
    const { lake, metadata, steps, path, orphan } = await withStrays();
    const sweep = async (using = steps.using(steps.deps)) => (await using.clean("t", {}, { orphans: true })).problem;

    const query = (text: string, values: unknown[]) =>
      steps.deps.postgres.query(
        /distinct op\.path/.test(text) ? "select 1/0" : text,
        /distinct op\.path/.test(text) ? [] : values,
      );
    expect(await sweep(steps.using({ ...steps.deps, postgres: { query } as any }))).toContain("division by zero");
    await keyedTable(lake, "inner", 0, { path: `${path}/old` });
    expect(await sweep()).toContain("shares its folder with default.inner");
    await metadata.dropTable("inner");
    await lake.store.remove([(await metadata.liveFiles("t"))[0]!.path], path);
    expect(await sweep()).toContain("is not in the listing");
    expect(existsSync(orphan)).toBe(true);
  });
});
