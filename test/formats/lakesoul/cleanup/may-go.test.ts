import { existsSync } from "node:fs";
import { mkdir, readdir, rename, symlink, utimes } from "node:fs/promises";
import { dirname } from "node:path";
import { describe, expect, test } from "vitest";
import { addQuietTables } from "../../../../dev/quiet-lake.js";
import { canonicalPath, locationOf } from "../../../../lake/paths.js";
import { type Lake, newLake } from "../../../support/lake.js";
import { beginWrite, copy, looseEnds, namedFiles, put, restore, stepsOn, uncommitted } from "../../../support/steps.js";
import {
  DAY,
  HOUR,
  keyedTable,
  levels,
  partitionedTable,
  report,
  upsert,
  versionNumbers,
  writeUpserts,
} from "../../../support/tables.js";

const AT_ONCE = { "compaction.ttl": 0, "dredge.clean.grace": 0 };

async function start() {
  const lake = await newLake();
  return { lake, peer: lake.peer, metadata: lake.metadata, steps: await stepsOn(lake), root: locationOf(lake.root) };
}

async function ageFiles(folder: string) {
  const longAgo = new Date(Date.now() - 5 * DAY);
  for (const name of await readdir(folder, { recursive: true })) await utimes(`${folder}/${name}`, longAgo, longAgo);
}

/** Enough versions that the lake is not compared as a whole before each delete. */
async function makeLarge(lake: Lake) {
  const { id } = await keyedTable(lake, "like", 0);
  await addQuietTables(lake.sql, id, { tables: 2, partitionsATable: 2500, discardsAPartition: 3 });
}

describe("clean --orphans spares", () => {
  test("a table that lies inside the folder, though it is registered through a link", async () => {
    const { lake, peer, steps, root } = await start();
    await keyedTable(lake, "a", 1);
    await mkdir(`${root}/a/inner`);
    await symlink(`${root}/a/inner`, `${root}/link`);
    await keyedTable(lake, "b", 1, { path: `file://${root}/link` });
    await ageFiles(`${root}/a`);
    expect(await steps.clean("a", {}, { orphans: true })).toMatchObject({
      files: 0,
      problem: expect.stringContaining("shares its folder with default.b"),
    });
    expect(await peer.read("b")).toEqual(upsert(0));
  });

  test("a file that a table far away names, by its own name or through a link of another", async () => {
    const { lake, metadata, steps, root } = await start();
    await keyedTable(lake, "a", 1);
    await keyedTable(lake, "b", 1);
    const [direct, linked, orphan] = await Promise.all(
      ["direct", "linked", "orphan"].map((name) => put(lake, `${root}/a/part-${name}_0000.parquet`)),
    );
    await symlink(linked!, `${root}/b/part-other_0000.parquet`);
    await metadata.commit("b", {
      files: [`file:${root}/b/../a/part-direct_0000.parquet`, `${root}/b/part-other_0000.parquet`],
    });
    await ageFiles(`${root}/a`);

    const { orphans } = await steps.clean("a", {}, { orphans: true });

    const reason = "a kept version of default.b names it";
    expect(orphans!.paths).toEqual([orphan]);
    expect(orphans!.kept).toEqual(expect.arrayContaining([direct, linked].map((path) => ({ path, reason }))));
  });

  test("the files that older versions name at the table's former place, which later go with those versions", async () => {
    const { lake, peer, steps, root } = await start();
    await keyedTable(lake, "t", 2);
    await rename(`${root}/t`, `${root}/moved`);
    await symlink(`${root}/moved`, `${root}/t`);
    await lake.sql.query("update table_info set table_path = $1", [`file://${root}/moved`]);
    const rows = await peer.read("t");
    await steps.compact("t", { full: true });
    await ageFiles(`${root}/moved`);

    expect(await steps.clean("t", {}, { orphans: true })).toMatchObject({ files: 0, problem: undefined });
    expect(await peer.read("t", { asOfVersion: 1 })).toEqual(rows);
    expect(await steps.clean("t", AT_ONCE)).toMatchObject({ files: 2 });
    expect(await lake.files("t")).toEqual(await namedFiles(lake, "t"));
    expect(await peer.read("t")).toEqual(rows);
  });

  test("what no LakeSoul writer could have left", async () => {
    const { lake, steps, root } = await start();
    await keyedTable(lake, "t", 1);
    for (const name of ["notes.txt", "catalog.db", "export.parquet", "part-list.txt"])
      await put(lake, `${root}/t/${name}`);
    const orphan = await put(lake, `${root}/t/part-lost_0000.vortex`);
    await ageFiles(`${root}/t`);
    expect((await steps.clean("t", {}, { orphans: true })).orphans!.paths).toEqual([orphan]);
  });
});

describe("an expired file", () => {
  test("outside the table's folder stays, and the report and the history name it", async () => {
    const { lake, metadata, steps, root } = await start();
    await keyedTable(lake, "t", 1);
    const imported = await copy(lake, (await lake.files("t"))[0]!, `${root}/imports/part-x_0000.parquet`);
    await metadata.commit("t", { files: [imported] });
    await steps.compact("t", { full: true });

    const flags = ["--conf", "compaction.ttl=0", "--conf", "dredge.clean.grace=0"];
    const said = `kept ${imported}: it lies outside the table's folder`;
    expect((await lake.dredge(["clean", "--dry-run", ...flags])).stdout).toContain(said);
    expect((await lake.dredge(["clean", ...flags])).stdout).toContain(said);
    expect((await lake.dredge(["history", "t"])).stdout).toContain(`outside the table's folder\n  ${imported}`);
    expect(existsSync(imported)).toBe(true);
  });

  test.each(["small", "large"])(
    "stays while another partition names it, and goes with the last: %s lake",
    async (size) => {
      const { lake, peer, metadata, steps } = await start();
      if (size === "large") await makeLarge(lake);
      await partitionedTable(lake, "t", { us: 2, first: 2 });
      await steps.compact("t", { partition: "p=first", full: true });
      // The index is made before the other partition names the file.
      await steps.clean("t", AT_ONCE);
      const [shared] = await metadata.liveFiles("t", { partition: "p=us" });
      await metadata.commit("t", { partition: "p=US", files: [{ ...shared!, path: canonicalPath(shared!.path) }] });
      await steps.compact("t", { partition: "p=us", full: true });

      expect(await steps.clean("t", AT_ONCE, { dryRunAt: Date.now() + HOUR })).toMatchObject({
        files: size === "small" ? 1 : 2,
      });
      const { files, partitions } = await steps.clean("t", AT_ONCE);

      const kept = [{ path: canonicalPath(shared!.path), reason: "a kept version of default.t p=US names it" }];
      expect(files).toBe(1);
      expect(partitions.flatMap((each) => each.kept)).toEqual(kept);
      expect(await peer.read("t", { partition: "p=US" })).toHaveLength(8);
      await metadata.commit("t", { partition: "p=US", op: "DeleteCommit" });
      await steps.clean("t", AT_ONCE);
      expect(await lake.files("t")).toEqual(await namedFiles(lake, "t"));
    },
  );

  test("stays while a partition that can still be restored names it", async () => {
    const { lake, peer, metadata, steps } = await start();
    await partitionedTable(lake, "t", { a: 2 }, { properties: { "partition.ttl": "7" } });
    await metadata.commit("t", { partition: "p=old", files: (await metadata.liveFiles("t")).slice(0, 1) });
    await metadata.backdate("t", 8 * DAY, { partition: "p=old" });
    await steps.clean("t");
    await steps.compact("t", { partition: "p=a", full: true });
    await metadata.backdate("t", 2 * HOUR, { partition: "p=a" });

    expect(await steps.clean("t", { "compaction.ttl": 0 })).toMatchObject({ files: 1 });

    await restore(steps, "t", "p=old");
    expect(await peer.read("t", { partition: "p=old" })).toHaveLength(8);
  });

  test("whose real path cannot be told stays queued, with the reason", async () => {
    const { lake, metadata, steps, root } = await start();
    await keyedTable(lake, "t", 1);
    const [file] = await metadata.liveFiles("t");
    await symlink(`${root}/t/loop`, `${root}/t/loop`);
    await metadata.commit("t", { files: [`${root}/t/loop/part-x_0000.parquet`] });
    await metadata.commit("t", { op: "UpdateCommit", files: [file!] });
    expect(await steps.clean("t", AT_ONCE)).toMatchObject({ files: 0, problem: expect.stringContaining("/t/loop/") });
    expect(await looseEnds(lake)).toContain(`queued ${root}/t/loop/part-x_0000.parquet`);
  });

  test.each(["with space", "größe"])("takes its discard rows along, in the folder %s", async (name) => {
    const { lake, steps, root } = await start();
    await keyedTable(lake, "t", 2, { path: `file://${root}/${name}` });
    const { path } = await lake.metadata.table("t");
    await steps.compact("t", { full: true });
    const hinted = await put(lake, `${root}/${name}/compactdir1/part-spark_0000.parquet`);
    await lake.sql.query("insert into discard_compressed_file_info values ($1, $2, '-5', 0)", [`file:${hinted}`, path]);
    expect(await steps.clean("t", AT_ONCE)).toMatchObject({ files: 3 });
    expect((await lake.sql.query("select from discard_compressed_file_info")).rowCount).toBe(0);
    expect(existsSync(dirname(hinted))).toBe(true);
  });

  test("stays for compaction.ttl, whatever only_save_once_compaction says", async () => {
    const { lake, metadata, steps } = await start();
    await keyedTable(lake, "t", 2, { properties: { "compaction.ttl": "30", only_save_once_compaction: "true" } });
    await steps.compact("t", { full: true });
    await metadata.backdate("t", 29 * DAY);
    expect(await steps.clean("t")).toMatchObject({ files: 0 });
    await metadata.setProperties("t", { "compaction.ttl": null });
    const asFlags = { "dredge.clean.retain": "30d", only_save_once_compaction: "true" };
    expect(await steps.clean("t", asFlags)).toMatchObject({ files: 0 });
    await metadata.backdate("t", 2 * DAY);
    expect(await steps.clean("t", asFlags)).toMatchObject({ files: 2 });
  });
});

describe("rows that a user deleted", () => {
  test("by Spark's DELETE go after the window, on a quiet partition", async () => {
    const { lake, peer, metadata, steps } = await start();
    await keyedTable(lake, "t", 2, { primaryKeys: [], properties: { "compaction.ttl": "1" } });
    const [doomed, other] = await metadata.liveFiles("t");
    await metadata.commit("t", { files: [{ ...doomed!, op: "del" }] });
    await metadata.backdate("t", DAY - HOUR);
    expect(await steps.clean("t")).toMatchObject({ files: 0 });
    await metadata.backdate("t", 800 * DAY);

    expect(await steps.clean("t")).toMatchObject({ versions: 2, files: 1 });

    expect(await lake.files("t")).toEqual([canonicalPath(other!.path)]);
    expect(await peer.read("t")).toEqual(upsert(1));
    await report(lake, ["verify", "--deep"]);
    // Its commit rows go later, and the file is not counted again then.
    await writeUpserts(lake, "t", 1, 5);
    await steps.compact("t", { full: true });
    expect(await steps.clean("t", AT_ONCE)).toMatchObject({ files: 2 });
  });

  test("stay while a kept version, such as a rollback, holds them", async () => {
    const { lake, peer, metadata, steps } = await start();
    await keyedTable(lake, "t", 1, { primaryKeys: [] });
    const files = [
      { ...(await metadata.liveFiles("t"))[0]!, op: "del" as const },
      ...(await uncommitted(lake, "t", upsert(3))),
    ];
    await metadata.commit("t", { files });
    await metadata.rollback("t", 0);
    expect(await steps.clean("t", AT_ONCE)).toMatchObject({ versions: 1, files: 0 });
    expect(await peer.read("t")).toEqual(upsert(0));
  });

  test("in a CDC table leave the oldest level too, with no further write", async () => {
    const { lake, peer, metadata, steps } = await start();
    const properties = { lakesoul_cdc_change_column: "op", "compaction.ttl": "3", "dredge.compaction.commits": "2" };
    await peer.create("t", {
      columns: { id: "int64", value: "string", op: "string" },
      primaryKeys: ["id"],
      properties,
    });
    const insert = (id: number) => [{ id, value: `secret ${id}`, op: "insert" }];
    for (const commits of [
      [insert(1), insert(2)],
      [[{ id: 1, op: "delete" }], insert(3)],
    ]) {
      await peer.writeEach("t", commits);
      await steps.compact("t");
    }
    const stored = async () =>
      peer.exec(
        "import pyarrow.parquet as pq; result = sorted(id for path in args for id in pq.read_table(path)['id'].to_pylist())",
        await lake.files("t"),
      );
    expect(await levels(lake, "t")).toEqual([1, 1]);
    expect((await steps.assess("t")).wakeIn).toEqual(expect.closeTo(3 * DAY, -6));

    for (let window = 0; window < 2; window++) {
      await metadata.backdate("t", 3 * DAY);
      await steps.compact("t");
      await steps.clean("t");
    }

    expect(await stored()).toEqual([2, 3]);
    expect((await steps.assess("t")).wakeIn).toBeUndefined();
  });
});

describe("partition.ttl", () => {
  const WEEK = { properties: { "partition.ttl": "7" } };

  test("leaves a table without a key readable at every step", async () => {
    const { lake, peer, metadata, steps } = await start();
    await partitionedTable(lake, "t", { old: 2, young: 1 }, { ...WEEK, primaryKeys: [] });
    const rows = await peer.read("t");
    await metadata.backdate("t", 8 * DAY, { partition: "p=old" });
    // Not `peer.read`, which steps around empty partitions.
    const count = () => peer.exec(`result = catalog.table("t").scan().to_arrow_table().num_rows`);

    await steps.clean("t");
    expect(await metadata.partitions("t")).toEqual(["p=young"]);
    expect(await count()).toBe(8);
    expect(await lake.files("t")).toHaveLength(3);
    await restore(steps, "t", "p=old");
    await metadata.backdate("t", 6 * DAY);
    await steps.clean("t");
    expect(await peer.read("t")).toEqual(rows);
    expect(await looseEnds(lake)).toEqual([]);
    await metadata.backdate("t", 2 * DAY, { partition: "p=old" });
    await steps.clean("t", { "dredge.clean.grace": 0 });
    expect(await count()).toBe(8);
    expect(await lake.files("t")).toHaveLength(1);
    expect(await looseEnds(lake)).toEqual([]);
  });

  test("keeps the rows of a writer who read the partition before it expired", async () => {
    const { lake, peer, metadata, steps } = await start();
    await keyedTable(lake, "t", 1, WEEK);
    await metadata.backdate("t", 8 * DAY);
    const late = await beginWrite(lake, "t", { files: await uncommitted(lake, "t", upsert(5)) });
    await lake.sql.query("insert into dredge.sightings values ($1, '-5', $2, 0, false)", [
      (await metadata.table("t")).id,
      late.commitId,
    ]);
    await steps.clean("t");
    await late.finish();
    await steps.clean("t", { "dredge.clean.grace": 0 });
    expect(await peer.read("t")).toEqual([...upsert(0), ...upsert(5)]);
    expect(await looseEnds(lake)).toEqual([]);
  });

  test("spares a partition with a pinned version, and says so", async () => {
    const { lake, metadata, steps } = await start();
    await keyedTable(lake, "t", 2, WEEK);
    await lake.sql.query(
      "alter table partition_info add pinned boolean default false; update partition_info set pinned = version = 0",
    );
    await metadata.backdate("t", 8 * DAY);
    await steps.clean("t");
    expect(await versionNumbers(lake, "t")).toEqual([0, 1]);
    expect((await steps.assess("t")).cleanup).toEqual(expect.stringContaining("pinned"));
  });
});
