import { chmod, stat } from "node:fs/promises";
import { dirname } from "node:path";
import { describe, expect, inject, test } from "vitest";
import { openStore } from "../../../lake/storage/index.js";
import { canonicalPath, isUnder, locationOf, spellLike } from "../../../lake/paths.js";
import { newFolder, whenTestEnds } from "../../support/cleanup.js";
import { newLake } from "../../support/lake.js";
import { stepsOn } from "../../support/steps.js";
import { partitionedTable } from "../../support/tables.js";
import { storeContract } from "./contract.js";
import { get, listed, newS3Folder, put } from "./files.js";

describe.each(["disk", "s3"] as const)("a store on %s", (storage) => {
  storeContract(async () => {
    const root = storage === "disk" ? await newFolder() : newS3Folder();
    const spellings = storage === "disk" ? [`file:${root}`, `file://${root}`] : [root.replace("s3:", "s3a:")];
    return { settings: inject("s3").settings, root, spellings };
  });

  test("finds files where LakeSoul put them, and puts files where LakeSoul finds them", async () => {
    const { peer, store, metadata, root, files } = await newLake({ storage });
    const shape = { columns: { id: "int64", p: "string" }, primaryKeys: ["id"], partitionBy: ["p"] };
    const table = await peer.create("t", { ...shape, path: `${root}/订单 2024` });
    const values = [
      "a b",
      "50%",
      "x%20y",
      "%2541",
      "a%2Fb",
      "中文",
      "a+b",
      "a'\"b",
      "c\\d",
      "e/f",
      "..",
      "g/../h",
      "a\tb",
    ];
    const rows = values.map((p, id) => ({ id, p }));
    const written = await peer.write("t", rows);
    expect(table.path).toContain("%E8%AE%A2%E5%8D%95%202024");
    expect(await files("t")).toEqual(written.map(canonicalPath).sort());

    for (const partition of await metadata.partitions("t")) {
      const old = (await metadata.liveFiles("t", { partition }))[0]!.path;
      const copy = spellLike(`${table.path}/compactdir1/${partition}/part-copy_0000.parquet`, old);
      expect(isUnder(copy, table.path)).toBe(true);
      await put(store, copy, await get(store, old));
      await metadata.commit("t", { partition, op: "CompactionCommit", files: [copy] });
    }
    expect(await store.remove(written, table.path)).toEqual([]);
    expect(await files("t")).toHaveLength(values.length);
    expect(await peer.read("t")).toEqual(rows);
  });
});

test("a path on another scheme is refused with the reason, and does not stop the others' removal", async () => {
  const store = openStore({});
  const root = await newFolder();
  await put(store, `${root}/file`);
  await expect(store.open("oss://bucket/t/f")).rejects.toThrow(/is on oss/);
  await expect(store.create("relative/f")).rejects.toThrow(/not an absolute path/);
  expect(await store.remove(["oss://bucket/t/f", `${root}/file`], root)).toEqual([
    { path: "oss://bucket/t/f", reason: expect.stringContaining("is on oss") },
  ]);
  expect(await listed(store, root)).toEqual([]);
});

test("a worker whose umask is 077 leaves a compacted table as readable as it was", async () => {
  const lake = await newLake();
  await partitionedTable(lake, "t", { a: 3 });
  for (const file of await lake.files("t")) await Promise.all([chmod(file, 0o644), chmod(dirname(file), 0o755)]);
  const before = process.umask(0o077);
  whenTestEnds(() => process.umask(before));
  await (await stepsOn(lake)).compact("t", { partition: "p=a", full: true });

  const output = locationOf((await lake.metadata.liveFiles("t"))[0]!.path);
  expect(output).toMatch(/compactdir\d\/p=a\//);
  const made = await Promise.all([output, dirname(output), dirname(dirname(output))].map((path) => stat(path)));
  expect(made.map(({ mode }) => mode & 0o777)).toEqual([0o644, 0o755, 0o755]);
});
