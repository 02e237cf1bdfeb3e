import { describe, expect, test } from "vitest";
import { newLake } from "../support/lake.js";
import {
  compactions,
  conf,
  DAY,
  keyedTable,
  levels,
  partitionedTable,
  refusal,
  report,
  upsert,
  versionNumbers,
  writeUpserts,
} from "../support/tables.js";

describe("dredge compact", () => {
  test.each(["disk", "s3"] as const)(
    "leaves one level-1 file a bucket, which LakeSoul reads and writes on: %s",
    async (storage) => {
      const lake = await newLake({ storage });
      await partitionedTable(lake, "t", {}, { buckets: 4 });
      const commits = Array.from({ length: 25 }, (_, n) => ["a", "b"].flatMap((p) => upsert(n, { p }, 40)));
      await lake.peer.writeEach("t", commits);
      const [before, older] = [await lake.peer.read("t"), await lake.peer.read("t", { asOfVersion: 7 })];
      const properties = await lake.sql.query("select xmin::text from table_info");

      const { partitions } = await report(lake, ["compact", "t"]);

      expect(partitions.map((p: any) => p.compactions)).toMatchObject(
        Array(2).fill([{ version: 25, filesIn: 100, filesOut: 4 }]),
      );
      const files = await lake.metadata.liveFiles("t");
      expect(files.map(({ path }) => path.replace(/part-\w+_/, ""))).toEqual(
        ["a", "b"].flatMap((p) =>
          [0, 1, 2, 3].map((bucket) => `${lake.root}/t/compactdir1/p=${p}/000${bucket}.parquet`),
        ),
      );
      for (const { path, size, columns } of files) {
        expect(size).toEqual(await lake.store.size(path));
        expect(columns).toEqual(["id", "value"]);
      }
      expect(before).toHaveLength(2 * 520);
      expect(await lake.peer.read("t")).toEqual(before);
      expect(await lake.peer.read("t", { asOfVersion: 7 })).toEqual(older);
      expect((await lake.sql.query("select from discard_compressed_file_info")).rowCount).toBe(200);
      expect((await lake.sql.query("select xmin::text from table_info")).rows).toEqual(properties.rows);

      await report(lake, ["compact", "t"]);
      await report(lake, ["compact", "t", "--full"]);
      expect(await compactions(lake, "t", "p=a")).toBe(1);
      await lake.peer.write("t", [{ id: 0, value: "changed", p: "a" }]);
      expect(await lake.peer.read("t")).toEqual(
        before.map((row) => (row.id === 0 && row.p === "a" ? { ...row, value: "changed" } : row)),
      );
    },
  );

  test("leaves nine commits alone; --dry-run, --partition and --full do what they say", async () => {
    const lake = await newLake();
    await partitionedTable(lake, "t", { a: 9, b: 9 });
    const rows = await lake.peer.read("t");

    const dry = await lake.dredge(["compact", "t", "--full", "--dry-run"]);
    expect(dry.stdout).toMatch(/default\.t p=a: would merge .*\n {2}bucket 0: 9 files, .* -> level 1/);
    expect((await lake.sql.query("select from pg_namespace where nspname = 'dredge'")).rowCount).toBe(0);
    expect((await lake.dredge(["compact", "t"])).stdout).toContain("commits since the last compaction: 9 of 10");
    expect(await levels(lake, "t")).toEqual(Array(18).fill(0));

    await report(lake, ["compact", `${lake.root}/t/`, "--full", "--partition", "p=b"]);
    expect(await levels(lake, "t")).toEqual([...Array(9).fill(0), 1]);
    await lake.metadata.backdate("t", DAY / 6);
    expect((await report(lake, ["compact", "default.t"])).partitions[0].compactions[0].cause).toMatch(
      /^age of the oldest/,
    );
    expect(await lake.peer.read("t")).toEqual(rows);
  });

  test("runs a saved plan while it holds, and no longer after an overwrite", async () => {
    const lake = await newLake();
    await partitionedTable(lake, "t", { a: 3, b: 3 });
    await report(lake, ["compact", "t", "--full", "--plan-only"]);
    expect(await levels(lake, "t")).toEqual(Array(6).fill(0));
    await writeUpserts(lake, "t", 1, 3, { p: "a" });
    await lake.metadata.rollback("t", 1, "p=b");
    const rows = await lake.peer.read("t");

    const { partitions } = await report(lake, ["compact", "t", "--planned"]);

    expect(partitions[1].why).toMatch(/no longer holds/);
    expect(await levels(lake, "t", "p=a")).toEqual([1, 0]);
    expect(await levels(lake, "t", "p=b")).toEqual([0, 0]);
    expect(await lake.peer.read("t")).toEqual(rows);
    expect((await report(lake, ["compact", "t", "--planned"])).partitions[0].why).toBe("No plan is saved.");
  });

  test("gives one clear message for each kind of bad input", async () => {
    const lake = await newLake();
    await keyedTable(lake, "orders", 2);
    await keyedTable(lake, "far", 0);
    await lake.sql.query("update table_info set table_path = 'oss://bucket/far' where table_name = 'far'");
    const url = lake.env.LAKESOUL_PG_URL!;

    const wrongPassword = await refusal(lake, ["compact", "orders"], 1, { LAKESOUL_PG_PASSWORD: "hunter2" });
    expect(wrongPassword).toMatch(/password/);
    expect(wrongPassword).not.toContain("hunter2");
    expect(await refusal(lake, ["run"], 1, { LAKESOUL_PG_URL: url.replace(/:\d+\//, ":1/") })).toContain("127.0.0.1:1");
    expect(await refusal(lake, ["run"], 1, { LAKESOUL_PG_URL: url.replace(/lake_\w+/, "postgres") })).toContain(
      "has no LakeSoul tables",
    );
    expect(await refusal(lake, ["compact", "order"])).toContain("Did you mean orders?");
    expect(await refusal(lake, ["compact", "orders", "--partition", "p=1"])).toContain('Partition "p=1" not found');
    expect(await refusal(lake, ["compact", "far"])).toMatch(/left untouched.*on oss/);
    expect(await refusal(lake, ["run", ...conf({ "dredge.compaction.interval": "25h" })], 2)).toContain("up to 24h");
    expect(await refusal(lake, ["run", "--source_db.passwd=hunter2"], 2)).not.toContain("hunter2");
    expect(await refusal(lake, ["compact"], 2)).toContain("table");
    expect(await refusal(lake, ["compact", "orders", "--full"], 1, { TEMPORAL_ADDRESS: "127.0.0.1:1" })).toContain(
      "Cannot reach Temporal",
    );
    expect(await versionNumbers(lake, "orders")).toEqual([0, 1]);
  });
});
