/** What every store does alike. */
import { expect, test } from "vitest";
import { pathAt } from "../../../lake/paths.js";
import { openStore } from "../../../lake/storage/index.js";
import type { StorageSettings } from "../../../lake/storage/store.js";
import { PermanentError } from "../../../util/errors.js";
import { whenTestEnds } from "../../support/cleanup.js";
import { get, listed, MiB, noise, put } from "./files.js";

export interface Place {
  settings: StorageSettings;
  /** An empty folder, in canonical form. */
  root: string;
  /** Other paths of the root that have the same canonical form. */
  spellings: string[];
  /** Names of the root that only the store can see through. */
  aliases?: string[];
}

export function storeContract(newPlace: () => Promise<Place>) {
  async function setUp() {
    const place = await newPlace();
    const store = openStore(place.settings);
    whenTestEnds(() => store.close());
    return { ...place, store };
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
    await expect(store.open(`${root}/gone`)).rejects.toThrow(PermanentError);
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
    const { store, root, spellings } = await setUp();
    await put(store, `${root}/t/file`);
    for (const spelled of [root, ...spellings]) {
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

  test("gives a file one identity under all its names, also once it is gone", async () => {
    const { store, root, spellings, aliases = [] } = await setUp();
    await put(store, `${root}/a%2520b/file`, "mine");
    for (const name of [root, ...spellings, ...aliases]) {
      expect(String(await get(store, `${name}/a%2520b/file`)), name).toBe("mine");
      expect(await store.identify(`${name}//a%2520b/./file`), name).toBe(`${root}/a%2520b/file`);
      expect(await store.identify(`${name}/gone/too/`), name).toBe(`${root}/gone/too`);
    }
  });

  test("nothing is left of a dead writer's file once it is aborted and removed", async () => {
    const { store, root } = await setUp();
    await put(store, `${root}/like`);
    const dead = await store.create(`${root}/a/file`, `${root}/like`);
    await dead.write(noise(17 * MiB));
    await store.abortUnfinished(`${root}/a/file`);
    expect(await store.remove([`${root}/a/file`], root)).toEqual([]);
    expect(await listed(store, root)).toEqual([`${root}/like`]);
    await dead.abort();
    await store.abortUnfinished(`${root}/like`);
    expect(await listed(store, root)).toEqual([`${root}/like`]);
  });
}
