import { describe, expect, test } from "vitest";
import { ensureTools } from "../../../../dev/tools.js";
import { readHead } from "../../../../formats/lakesoul/catalog/snapshots.js";
import { loadContext } from "../../../../formats/lakesoul/table-context.js";
import { findDamage } from "../../../../formats/lakesoul/verification/damage.js";
import { verifyPartition } from "../../../../formats/lakesoul/verification/verify.js";
import { canonicalPath } from "../../../../lake/paths.js";
import { CLIENT_TABLES, loadClientTable } from "../../../support/client-tables.js";
import { newLake } from "../../../support/lake.js";
import { stepsOn, uncommitted } from "../../../support/steps.js";
import { keyedTable, upsert, writeUpserts } from "../../../support/tables.js";
import CHECKSUMS_OF_0_1 from "./checksums-0.1.json";

const DREDGE_VORTEX_PYTHON = (await ensureTools()).python;
process.env.DREDGE_VORTEX_PYTHON = DREDGE_VORTEX_PYTHON;

async function start() {
  const lake = await newLake();
  const steps = await stepsOn(lake);
  const { deps } = steps;
  const contextOf = async (table: string) =>
    (await loadContext(deps.postgres, [], (await steps.keyOf(table)).tableId))!;
  const verify = async (table: string, partition = "-5") =>
    verifyPartition(deps, await contextOf(table), partition, true);
  const damage = async (table: string, partition = "-5") => {
    const key = await steps.keyOf(table, partition);
    return findDamage(deps.postgres, (await contextOf(table)).table, key, (await readHead(deps.postgres, key))!);
  };
  const newest = async (table: string) => (await lake.metadata.versions(table)).at(-1)!.version;
  return { lake, steps, verify, damage, newest };
}

describe("the tables of the real clients", () => {
  test("a sound one has no finding, and the checksum that 0.1 gave, before and after a fully checked rewrite", async () => {
    const { lake, steps, verify, damage } = await start();
    for (const { name } of CLIENT_TABLES.filter(({ sparkReadIsWrong }) => !sparkReadIsWrong)) {
      const { path, sparkLines } = await loadClientTable(lake, name);
      const checksums = [];
      let rows = 0;
      for (const partition of await lake.metadata.partitions(path)) {
        const before = await verify(path, partition);
        expect(before.findings, name).toEqual([]);
        expect(await damage(path, partition), name).toBeUndefined();
        const merged = await steps.merge(path, { partition, rewrite: true });
        expect(await merged!.commit(), name).toMatchObject({ compaction: { check: "full" }, problem: undefined });
        expect(await verify(path, partition), name).toEqual({ ...before, rewrites: undefined });
        checksums.push(before.checksum);
        rows += before.rows!;
      }
      expect(rows, name).toBe(sparkLines.length);
      // 0.1 merged the rows of the first by key, and was never run on the others.
      if (!/skip-merge-on-read|carried-over|operators/.test(name))
        expect(checksums, name).toEqual(CHECKSUMS_OF_0_1[name]);
    }
  });

  test("each damaged one is named with its fault, and the way back leads to a sound table", async () => {
    const { lake, verify, damage } = await start();
    const faults = {
      "spark26-late-delete": "its del cancelled nothing",
      "spark30-late-overwrite": "A late UPDATE or overwrite doubled rows in version 3",
      "spark30-late-update": "A late UPDATE or overwrite doubled rows in version 3",
      "spark40-lost-bucket-change": /hashBucketNum is 1, but \S+_0001.vortex was written for 2 buckets/,
    };
    const damaged = CLIENT_TABLES.filter(({ sparkReadIsWrong }) => sparkReadIsWrong);
    expect(damaged.map(({ name }) => name)).toEqual(Object.keys(faults));
    const paths = [];
    for (const [name, fault] of Object.entries(faults)) {
      const { path } = await loadClientTable(lake, name);
      const { findings, lastGoodVersion } = await verify(path);
      expect(findings).toEqual([expect.stringMatching(fault)]);
      expect(lastGoodVersion).toBe(2);
      expect(findings[0]).toContain("Version 2 is the last good one");
      expect(await damage(path)).toMatchObject({ finding: findings[0], lastGoodVersion: 2 });
      paths.push([path, findings[0]!]);
    }

    const { code, stdout } = await lake.dredge(["verify", "--deep"], { env: { DREDGE_VORTEX_PYTHON } });
    expect(code).toBe(1);
    for (const [path, finding] of paths) {
      expect(stdout).toContain(finding);
      const statement = /update table_info .*/.exec(finding)?.[0];
      if (statement) await lake.sql.query(statement);
      else {
        expect(finding).toContain(`LakeSoulTable.forPath("${path}").rollbackPartition("-5", 2)`);
        await lake.metadata.rollback(path, 2);
      }
      expect((await verify(path)).findings).toEqual([]);
      expect(await damage(path)).toBeUndefined();
    }
  });
});

describe("races", () => {
  const KEYLESS = { columns: { id: "int64", value: "string" } };

  /** Two files, which LakeSoul's own job then replaces with a third. */
  async function overtaken() {
    const started = await start();
    const { lake } = started;
    await lake.peer.create("t", KEYLESS);
    const old = await writeUpserts(lake, "t", 2);
    const newFile = async () => (await uncommitted(lake, "t", upsert(9)))[0]!;
    const compact = async (then: string[] = []) => {
      const path = await newFile();
      await lake.metadata.commit("t", { op: "CompactionCommit", files: [path, ...then] });
      return path;
    };
    return { ...started, old, newFile, compact, compacted: await compact() };
  }

  test("a late DELETE is still found after writes and a compaction, and no longer after an overwrite", async () => {
    const { lake, verify, damage, old, newFile, compact } = await overtaken();
    await lake.metadata.commit("t", { files: [{ path: old[0]!, op: "del" }] });
    await writeUpserts(lake, "t", 1);
    await compact();
    const { findings, lastGoodVersion } = await verify("t");
    expect(findings).toEqual([expect.stringContaining("not taken effect since version 3")]);
    expect(lastGoodVersion).toBe(2);
    expect(await damage("t"), "the newest snapshot holds no trace").toBeUndefined();
    await lake.metadata.commit("t", { op: "UpdateCommit", files: [await newFile()] });
    expect((await verify("t")).findings).toEqual([]);
  });

  test("a late DELETE that an undo has put behind the files that it names is no damage", async () => {
    const { lake, verify, damage, old } = await overtaken();
    const late = await lake.metadata.commit("t", { files: [{ path: old[0]!, op: "del" }] });
    await lake.metadata.commit("t", { op: "CompactionCommit", files: old });
    await lake.sql.query("update partition_info set snapshot = snapshot || $1::uuid where version = 4", [
      late.commitId,
    ]);
    expect([await verify("t"), await damage("t")]).toMatchObject([{ findings: [], rows: 8 }, undefined]);
  });

  test("an UPDATE and a DELETE that read the compaction are sound, and a second DELETE of one file is not", async () => {
    const { lake, verify, damage, compacted, newFile, newest } = await overtaken();
    const [later] = await writeUpserts(lake, "t", 1);
    await lake.metadata.commit("t", {
      op: "UpdateCommit",
      files: [compacted, await newFile(), { path: later!, op: "del" }],
    });
    const remove = async () => lake.metadata.commit("t", { files: [await newFile(), { path: compacted, op: "del" }] });
    await remove();
    expect((await verify("t")).findings).toEqual([]);
    expect(await damage("t")).toBeUndefined();
    const lastGoodVersion = await newest("t");
    await remove();
    expect(await damage("t")).toMatchObject({ kind: "late delete", lastGoodVersion });
  });

  test("a del that misspells a live file is a finding, but no reason to stop maintaining the partition", async () => {
    const { lake, verify, damage, compacted } = await overtaken();
    await lake.metadata.commit("t", { files: [{ path: compacted.replace("file:///", "file:/"), op: "del" }] });
    expect((await verify("t")).findings).toEqual([expect.stringContaining("spelling")]);
    expect(await damage("t")).toBeUndefined();
  });

  test("a late UPDATE is found behind a seal, and without a good version it says so", async () => {
    const { lake, verify, damage, old, compacted, newFile } = await overtaken();
    await lake.metadata.rollback("t", 2);
    await lake.sql.query("update partition_info set commit_op = 'AppendCommit' where version = 3");
    await lake.metadata.commit("t", {
      op: "UpdateCommit",
      files: [compacted, await newFile(), { path: old[0]!, op: "del" }],
    });
    await lake.metadata.commit("t", { files: [{ path: old[1]!, op: "del" }] });
    expect(await damage("t")).toMatchObject({ kind: "late update", lastGoodVersion: 3 });
    await lake.sql.query("delete from partition_info where version < 5");
    expect((await verify("t")).findings).toEqual([expect.stringContaining("No version from before it is kept")]);
  });

  test.each([
    ["int64", (id: number) => id],
    ["int16", (id: number) => -id],
    ["string", (id: number) => "key ".repeat(id % 3) + id],
  ])("a count of buckets that is too high is found by the hashes of %s keys", async (type, keyOf) => {
    const { lake, verify } = await start();
    await lake.peer.create("t", { columns: { k: type, j: "int32" }, primaryKeys: ["k", "j"], buckets: 3 });
    const rows = Array.from({ length: 90 }, (_, id) => ({ k: keyOf(id), j: id % 2 }));
    await lake.peer.write("t", rows);
    expect((await verify("t")).findings).toEqual([]);
    await lake.metadata.setProperties("t", { hashBucketNum: "8" });
    await lake.peer.write("t", rows);
    const { findings, lastGoodVersion } = await verify("t");
    expect(lastGoodVersion).toBe(0);
    expect(findings).toEqual([expect.stringMatching(/written for 3 buckets.*rollbackPartition.*"hashBucketNum": "3"/)]);
  });
});

test("files as 0.1 wrote them are named, and a rewrite fixes them", async () => {
  const { lake, steps, verify } = await start();
  await keyedTable(lake, "t", 0, { columns: { id: "int64", value: "string", x: "float64" } });
  const folder = canonicalPath((await lake.metadata.table("t")).path);
  const cases = [
    ["empty_groups=32767", 9, /32768 row groups.*more than LakeSoul can read/, true],
    ["row_group_size=64", 20_000, /313 row groups for 20000 rows/, false],
    [`use_dictionary=False, column_encoding={"value": "DELTA_LENGTH_BYTE_ARRAY"}`, 9, /Spark 3.3 cannot read/, false],
    ["nan=True", 9, /"x" that hide rows from filters: bounds leave out a NaN/, false],
  ] as const;
  for (const [index, [options, rows, reason, isFault]] of cases.entries()) {
    const path = `${folder}/compactdir1/part-${String(index).repeat(32)}_0000.parquet`;
    await lake.peer.exec(
      `import os, pyarrow as pa, pyarrow.parquet as pq
def write(nan=False, empty_groups=0, row_group_size=None, **options):
    x = [float("nan") if nan else 1.0] + [5.0] * ${rows - 1}
    os.makedirs(os.path.dirname("${path}"), exist_ok=True)
    table = pa.table({"id": range(${rows})} | ({} if empty_groups else {"value": ["ab"] * ${rows}, "x": x}))
    with pq.ParquetWriter("${path}", table.schema, **options) as writer:
        for part in [table[:0]] * empty_groups + [table]:
            writer.write_table(part, row_group_size)
write(${options})`,
    );
    await lake.metadata.commit("t", { op: "UpdateCommit", files: [`file://${path}`] });
    const before = await verify("t");
    expect(before).toMatchObject({ rows, rewrites: [{ path: `file://${path}`, isFault }] });
    expect(before.rewrites![0]!.reason).toMatch(reason);
    expect(before.findings).toEqual(isFault ? [expect.stringContaining('"dredge compact --rewrite" fixes it')] : []);
    expect(await (await steps.merge("t", { rewrite: true }))!.commit()).toMatchObject({ problem: undefined });
    expect(await verify("t")).toEqual({ partition: "-5", findings: [], rows, checksum: before.checksum });
  }
});
