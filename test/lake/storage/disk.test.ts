import { type FileHandle, mkdir, open, readdir, readlink, symlink, truncate } from "node:fs/promises";
import { afterEach, expect, test, vi } from "vitest";
import { Refusal } from "../../../policy/refusal.js";
import { openStore } from "../../../lake/storage/index.js";
import { newFolder } from "../../support/cleanup.js";
import { listed, put } from "./files.js";

const store = openStore({});
afterEach(() => vi.restoreAllMocks());

async function fileHandles(): Promise<FileHandle> {
  const handle = await open(new URL(import.meta.url));
  await handle.close();
  return Object.getPrototypeOf(handle);
}

test.runIf(process.platform === "linux")("finishing syncs the file, then each folder that leads to it", async () => {
  const root = await newFolder();
  const synced: string[] = [];
  vi.spyOn(await fileHandles(), "sync").mockImplementation(async function (this: FileHandle) {
    synced.push(await readlink(`/proc/self/fd/${this.fd}`));
  });
  await put(store, `${root}/a/b/file`);
  expect(synced.slice(0, 4)).toEqual([`${root}/a/b/file`, `${root}/a/b`, `${root}/a`, root]);
});

test.each(["write", "sync"] as const)("a disk that is full at %s fails clearly, and is worth a retry", async (step) => {
  const root = await newFolder();
  const writer = await store.create(`${root}/file`);
  vi.spyOn(await fileHandles(), step).mockRejectedValueOnce(Object.assign(new Error("ENOSPC"), { code: "ENOSPC" }));
  await writer.write(Buffer.from("lost")).catch(() => {});
  const error = await writer.finish().catch((failure) => failure);
  expect(error.message).toBe(`Cannot write ${root}/file: the disk is full. Free some space; Dredge will try again.`);
  expect(error).not.toBeInstanceOf(Refusal);
  await writer.abort();
  expect(await readdir(root)).toEqual([]);
});

test("removal takes the folders that it empties, but not the root", async () => {
  const root = `${await newFolder()}/t 1`;
  for (const name of ["a/b/c/file", "a/other/file"]) await put(store, `${root}/${name}`);
  await store.remove([`${root}/a/b/c/file`], `file://${encodeURI(root)}/`);
  expect(await readdir(`${root}/a`)).toEqual(["other"]);
  await store.remove([`${root}/a/other/file`], `file://${encodeURI(root)}/`);
  expect(await readdir(root)).toEqual([]);
});

test("a write survives the removal of its empty folders", async () => {
  const root = await newFolder();
  const churn = async (name: string) => {
    for (let round = 0; round < 300; round++) {
      const writer = await store.create(`${root}/a/b/c/${name}`);
      await writer.abort();
      expect(await store.remove([`${root}/a/b/c/${name}`], root)).toEqual([]);
    }
  };
  await Promise.all(["x", "y", "z"].map(churn));
  expect(await listed(store, root)).toEqual([]);
});

test("a listing neither follows nor shows symbolic links", async () => {
  const root = await newFolder();
  await put(store, `${root}/elsewhere/file`);
  await put(store, `${root}/t/own`);
  await symlink(`${root}/elsewhere`, `${root}/t/folder-link`);
  await symlink(`${root}/elsewhere/file`, `${root}/t/file-link`);
  expect(await listed(store, `${root}/t`)).toEqual([`${root}/t/own`]);
});

test("a file that cannot be removed is reported as it was spelled", async () => {
  const root = await newFolder();
  await mkdir(`${root}/folder`);
  expect(await store.remove([`file:${root}//folder`], root)).toEqual([
    { path: `file:${root}//folder`, reason: expect.stringContaining(`Cannot delete ${root}/folder`) },
  ]);
});

test("a file that shrinks under a reader is an error, not short data", async () => {
  const root = await newFolder();
  await put(store, `${root}/file`, "0123456789");
  const reader = await store.open(`${root}/file`);
  await truncate(`${root}/file`, 4);
  await expect(reader.read(0, 10)).rejects.toThrow(/became shorter/);
  await reader.close();
});

test("a name that is too long for the disk is refused", async () => {
  await expect(store.create(`${await newFolder()}/p=${"x".repeat(300)}/file`)).rejects.toThrow(/longer than this disk/);
});
