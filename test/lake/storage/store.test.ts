import { describe, expect, inject, test } from "vitest";
import { Refusal } from "../../../policy/refusal.js";
import { openStore } from "../../../lake/storage/index.js";
import { canonicalPath, isUnder, pathAt, spellLike } from "../../../lake/paths.js";
import { newFolder, whenTestEnds } from "../../support/cleanup.js";
import { newLake } from "../../support/lake.js";
import { get, listed, MiB, newS3Folder, noise, put } from "./files.js";

describe.each(["disk", "s3"] as const)("a store on %s", (storage) => {
  async function setUp() {
    const store = openStore(inject("s3").settings);
    whenTestEnds(() => store.close());
    return { store, root: storage === "disk" ? await newFolder() : newS3Folder() };
  }

  test.each([0, 1, 8 * MiB, 8 * MiB + 1])("gives back %i bytes, written from one reused buffer", async (size) => {
    const { store, root } = await setUp();
    const content = noise(size);
    const writer = await store.create(`${root}/a/b/file`);
    const scratch = Buffer.alloc(999_983);
    for (let at = 0; at < size; at += scratch.length)
      await writer.write(scratch.subarray(0, content.copy(scratch, 0, at)));
    scratch.fill(0);
    expect(await writer.finish()).toBe(size);
    expect(await store.size(`${root}/a/b/file`)).toBe(size);
    expect((await get(store, `${root}/a/b/file`)).equals(content)).toBe(true);
  });

  test("reads exactly the range, and refuses one that the file does not hold", async () => {
    const { store, root } = await setUp();
    await put(store, `${root}/file`, "0123456789");
    const reader = await store.open(`${root}/file`);
    const into = Buffer.from("......");
    expect(Buffer.from(await reader.read(7, 3, into.subarray(1))).toString()).toBe("789");
    expect(into.toString()).toBe(".789..");
    expect(await reader.read(10, 0)).toHaveLength(0);
    for (const [offset, length] of [
      [8, 3],
      [-1, 2],
      [0, 2 ** 50],
      [0, NaN],
    ]) {
      await expect(reader.read(offset!, length!)).rejects.toThrow(/file is truncated or corrupt/);
    }
    await reader.close();
  });

  test("refuses a missing file by name, and knows no size for it", async () => {
    const { store, root } = await setUp();
    await expect(store.open(`${root}/gone`)).rejects.toThrow(Refusal);
    await expect(store.open(`${root}/gone`)).rejects.toThrow(`${root}/gone: there is no such file`);
    expect(await store.size(`${root}/gone`)).toBeUndefined();
    expect(await listed(store, `${root}/gone`)).toEqual([]);
  });

  test.each([7, 9 * MiB])("never replaces a file, nor removes it after trying: %i bytes", async (size) => {
    const { store, root } = await setUp();
    await put(store, `${root}/file`, "another");
    await expect(put(store, `${root}/file`, noise(size))).rejects.toThrow(/never replaces/);
    expect(String(await get(store, `${root}/file`))).toBe("another");
  });

  test("an abort leaves nothing, but does not undo a finished file", async () => {
    const { store, root } = await setUp();
    const [aborted, finished] = [await store.create(`${root}/aborted`), await store.create(`${root}/finished`)];
    await aborted.write(noise(100));
    await aborted.abort();
    await aborted.abort();
    await expect(aborted.finish()).rejects.toThrow();
    await finished.finish();
    await finished.abort();
    expect(await listed(store, root)).toEqual([`${root}/finished`]);
  });

  test("takes every spelling of a path for one file", async () => {
    const { store, root } = await setUp();
    await put(store, `${root}/t/file`);
    const roots = storage === "s3" ? [root.replace("s3:", "s3a:")] : [`file:${root}`, `file://${root}`];
    for (const spelled of [root, ...roots]) {
      expect(await store.size(`${spelled}//t///file`)).toBe(7);
      expect(await listed(store, `${spelled}/t/`)).toEqual([`${root}/t/file`]);
    }
  });

  test("lists t without t2, at any depth, with sizes and times", async () => {
    const { store, root } = await setUp();
    for (const name of ["t/a", "t/p=1/deep/b", "t2/c", "t.txt"]) await put(store, `${root}/${name}`);
    expect(await listed(store, `${root}/t`)).toEqual([`${root}/t/a`, `${root}/t/p=1/deep/b`]);
    for await (const { size, modifiedAt } of store.list(root)) {
      expect(size).toBe(7);
      expect(Math.abs(modifiedAt - Date.now())).toBeLessThan(600_000);
    }
  });

  test("removes exact files and never a folder's contents; one that is gone counts as removed", async () => {
    const { store, root } = await setUp();
    for (const name of ["p=a/old", "p=a/b/live", "p=a/older"]) await put(store, `${root}/${name}`);
    expect(await store.remove([`${root}/p=a/old`, `${root}/p=a//old`, `${root}/never`], root)).toEqual([]);
    await store.remove([`${root}/p=a/b`, `${root}/p=a/`], root);
    expect(await listed(store, root)).toEqual([`${root}/p=a/b/live`, `${root}/p=a/older`]);
  });

  test("writes, lists and removes names of any characters", async () => {
    const { store, root } = await setUp();
    const names = ["a b", "a%20b", "50%", "a+b", "a#b", "a?b", "中文😀", "a'\"b", "<a&b>", "a,b=c", "end ", "a\tb"];
    const paths = names.map((name) => pathAt(`${root}/${name}`));
    for (const path of paths) await put(store, path, path);
    expect(await listed(store, root)).toEqual(paths.toSorted());
    for (const path of paths) expect(String(await get(store, path))).toBe(path);
    expect(await store.remove(paths, root)).toEqual([]);
    expect(await listed(store, root)).toEqual([]);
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
  await expect(store.open("hdfs://name-node/t/f")).rejects.toThrow(/is on hdfs/);
  await expect(store.create("relative/f")).rejects.toThrow(/not an absolute path/);
  expect(await store.remove(["hdfs://name-node/t/f", `${root}/file`], root)).toEqual([
    { path: "hdfs://name-node/t/f", reason: expect.stringContaining("is on hdfs") },
  ]);
  expect(await listed(store, root)).toEqual([]);
});
