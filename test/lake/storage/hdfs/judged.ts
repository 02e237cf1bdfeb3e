/** What Dredge writes, as Hadoop's own client sees it. */
import { readFile } from "node:fs/promises";
import { userInfo } from "node:os";
import { expect, test } from "vitest";
import { type HdfsAccess, order } from "../../../../dev/hdfs/cluster.js";
import { pathAt } from "../../../../lake/paths.js";
import { openStore } from "../../../../lake/storage/index.js";
import { storageSettings } from "../../../../workers/settings/connection.js";
import { newFolder, whenTestEnds } from "../../../support/cleanup.js";
import { filesOn, hadoopEnv, HDFS, newHdfsFolder, setAccess } from "../../../support/hdfs.js";
import { failureOf, listed, put } from "../files.js";

export function judgedTests(cluster: () => HdfsAccess, conf: () => Record<string, string>) {
  async function setUp() {
    const hdfs = cluster();
    const storeOf = (user: string) => {
      const store = openStore(storageSettings(hadoopEnv(hdfs, user), conf()));
      whenTestEnds(() => store.close());
      return store;
    };
    const folder = await newHdfsFolder(hdfs);
    return { hdfs, storeOf, store: storeOf("dredge"), folder, root: HDFS + folder };
  }

  test("Hadoop's own client finds each name and its bytes as Dredge wrote them", async () => {
    const { hdfs, store, folder, root } = await setUp();
    const names = ["a b", "a+b", "50%", "a%20b", "a%2Bb", "订单ö😀", "a;b", "a&b=c", "{a}", "a?b#c", "[*]"];
    const copies = await newFolder();
    for (const [index, name] of names.entries()) {
      await put(store, pathAt(`${root}/${name}/${name}`), name);
      await order(hdfs, "download", `${folder}/${name}/${name}`, `${copies}/${index}`);
      expect(await readFile(`${copies}/${index}`, "utf8")).toBe(name);
    }
    expect(await filesOn(hdfs, folder)).toEqual(names.map((name) => `${folder}/${name}/${name}`).sort());
    await expect(store.create(`${root}/t=10:30/f`)).rejects.toThrow(/cannot hold a colon/);
  });

  test("a listing misses nothing where a page ends on a name with a space at its edge", async () => {
    const { hdfs, store, folder, root } = await setUp();
    const names = [" a", " b", " c", " d", " e", " f", "A", "z "];
    for (const name of names) await order(hdfs, "upload", `${folder}/${name}`, import.meta.filename);
    expect(await listed(store, root)).toEqual(names.map((name) => `${root}/${name}`));
  });

  test("an output and its new folders get the group, permissions and ACL of the input and its folder", async () => {
    const { hdfs, store, storeOf, folder, root } = await setUp();
    await put(store, `${root}/p=a/old`);
    await setAccess(hdfs, `${folder}/p=a`, "1750", "spark", "analysts");
    await setAccess(hdfs, `${folder}/p=a/old`, "640", "spark", "analysts");
    const write = async (user: string, name: string) =>
      (await storeOf(user).create(`${root}/${name}`, `${root}/p=a/old`)).finish();
    const access = (...names: string[]) => Promise.all(names.map((name) => order(hdfs, "access", `${folder}/${name}`)));

    await write("dredge", "level/p=a/new");
    expect(await access("level", "level/p=a", "level/p=a/new")).toEqual([
      "1750 dredge analysts",
      "1750 dredge analysts",
      "640 dredge analysts",
    ]);
    await expect(write("spark", "other/new")).rejects.toThrow(/group analysts.*Add Dredge's user to that group/);
    await expect(access("other")).rejects.toThrow(/FileNotFound/);

    await order(hdfs, "setfacl", `${folder}/p=a/old`, "user:ann:rw-");
    await order(hdfs, "setfacl", `${folder}/p=a`, "default:user:bob:r-x");
    await write(userInfo().username, "by-superuser/new");
    expect(await access("by-superuser", "by-superuser/new")).toEqual(await access("p=a", "p=a/old"));
  });

  test("a folder that is closed to Dredge is refused, and is neither empty nor missing", async () => {
    const { store, storeOf, root } = await setUp();
    await put(store, `${root}/file`);
    const stranger = storeOf("stranger");
    for (const work of [
      () => listed(stranger, root),
      () => stranger.size(`${root}/file`),
      () => put(stranger, `${root}/new`),
    ]) {
      expect(await failureOf(work())).toMatchObject({
        name: "PermanentError",
        message: expect.stringContaining("Permission denied"),
      });
    }
    expect(await stranger.remove([`${root}/file`], root)).toHaveLength(1);
    expect(await store.size(`${root}/file/below`)).toBeUndefined();
  });
}
