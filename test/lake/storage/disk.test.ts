import {
  chmod,
  chown,
  type FileHandle,
  mkdir,
  open,
  readdir,
  readlink,
  stat,
  symlink,
  truncate,
} from "node:fs/promises";
import { afterEach, describe, expect, test, vi } from "vitest";
import { openStore } from "../../../lake/storage/index.js";
import { PermanentError } from "../../../util/errors.js";
import { newFolder, whenTestEnds } from "../../support/cleanup.js";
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
  expect(error).not.toBeInstanceOf(PermanentError);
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

test("a file where a folder should be is refused", async () => {
  const root = await newFolder();
  await put(store, `${root}/a`);
  await expect(store.create(`${root}/a/b/x`)).rejects.toThrow("a file stands where one of its folders should be");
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

describe("identity", () => {
  test("is the real path, under any spelling or link, and also for what is gone", async () => {
    const root = await newFolder();
    await put(store, `${root}/real 50%2525/p=a/file`);
    await symlink("real 50%25", `${root}/link`);
    await symlink("link/p=a/file", `${root}/file-link`);
    await symlink(`${root}/link/p=a/../gone`, `${root}/dangling`);
    const real = `${root}/real 50%2525`;
    for (const [path, identity] of [
      [`file://${root}//link/`, real],
      [`file:${root}/link/p%3Da/file`, `${real}/p=a/file`],
      [`${root}/file-link`, `${real}/p=a/file`],
      [`${root}/link/gone/too/file`, `${real}/gone/too/file`],
      [`${root}/dangling/file`, `${real}/gone/file`],
      [`${root}/file-link/below`, `${real}/p=a/file/below`],
    ]) {
      expect(await store.identify(path!), path).toBe(identity);
    }
  });

  test("is refused where it cannot be told", async () => {
    const root = await newFolder();
    await symlink("loop", `${root}/loop`);
    await symlink("gone/../sly", `${root}/sly`);
    for (const name of ["loop", "sly"]) await expect(store.identify(`${root}/${name}/f`)).rejects.toThrow(/a loop/);
    await expect(store.identify("oss://b/f")).rejects.toThrow(/is on oss/);
  });
});

describe("a file that is made like another", () => {
  const isRoot = process.getuid!() === 0;
  const group = isRoot ? 4321 : process.getgroups!().at(-1)!;
  const owner = isRoot ? 1234 : process.getuid!();
  const accessOf = async (path: string) => {
    const { mode, uid, gid } = await stat(path);
    return [(mode & 0o7777).toString(8), uid, gid];
  };

  async function setUp(umask: number, fileMode: number, folderMode: number) {
    const root = await newFolder();
    await put(store, `${root}/p=a/old`);
    for (const path of [`${root}/p=a/old`, `${root}/p=a`]) await chown(path, owner, group);
    await chmod(`${root}/p=a/old`, fileMode);
    await chmod(`${root}/p=a`, folderMode);
    const before = process.umask(umask);
    whenTestEnds(() => process.umask(before));
    const write = async (name: string) => (await store.create(`${root}/${name}`, `file:${root}/p=a/old`)).finish();
    return { root, write };
  }

  test.each([
    [0o077, 0o644, 0o755],
    [0o000, 0o640, 0o2750],
  ])("has its owner, group and mode, as have its new folders: umask %i", async (umask, fileMode, folderMode) => {
    const { root, write } = await setUp(umask, fileMode, folderMode);
    const untouched = await accessOf(root);
    await Promise.all(["x", "y", "z"].map((name) => write(`level/p=a/${name}`)));
    expect(await accessOf(`${root}/level/p=a/y`)).toEqual([fileMode.toString(8), owner, group]);
    for (const folder of ["level", "level/p=a"]) {
      expect(await accessOf(`${root}/${folder}`)).toEqual([folderMode.toString(8), owner, group]);
    }
    expect(await accessOf(root)).toEqual(untouched);
    expect((await readdir(root, { recursive: true })).filter((name) => name.includes(".dredge"))).toEqual([]);
  });

  test("is refused if its readers would lose it with the group, and else opens to no other group", async () => {
    const { root, write } = await setUp(0o077, 0o640, 0o755);
    const handles = await fileHandles();
    vi.spyOn(handles, "chown").mockRejectedValue(Object.assign(new Error("EPERM"), { code: "EPERM" }));
    vi.spyOn(handles, "stat").mockResolvedValue({ uid: owner, gid: group + 1, mode: 0o600 } as never);
    await expect(write("p=a/new")).rejects.toThrow(/Add Dredge's user to that group/);
    expect(await readdir(`${root}/p=a`)).toEqual(["old"]);
    await chmod(`${root}/p=a/old`, 0o664);
    await write("p=a/new");
    expect((await accessOf(`${root}/p=a/new`))[0]).toBe("644");
  });
});
