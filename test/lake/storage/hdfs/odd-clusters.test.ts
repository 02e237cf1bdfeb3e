/** Clusters on which a file can seem to be missing. */
import { expect, test } from "vitest";
import { type HdfsOptions, order, startHdfs } from "../../../../dev/hdfs/cluster.js";
import { missingForHdfs } from "../../../../dev/hdfs/tools.js";
import { pathAt } from "../../../../lake/paths.js";
import { openStore } from "../../../../lake/storage/index.js";
import { storageSettings } from "../../../../workers/settings/connection.js";
import { whenTestEnds } from "../../../support/cleanup.js";
import { canRun, filesOn, hadoopEnv, HDFS, newHdfsFolder } from "../../../support/hdfs.js";
import { get, listed, put } from "../files.js";

async function setUp(options: HdfsOptions = {}) {
  const hdfs = await startHdfs(options);
  whenTestEnds(hdfs.stop);
  const storeWith = (conf: Record<string, string> = {}) => {
    const store = openStore(storageSettings(hadoopEnv(hdfs), conf));
    whenTestEnds(() => store.close());
    return store;
  };
  return { hdfs, storeWith, folder: await newHdfsFolder(hdfs) };
}

if (canRun("HDFS", missingForHdfs())) {
  test("on Hadoop 3.2.0, which decodes a path twice, names with + and % are the files that they say", async () => {
    const { hdfs, storeWith, folder } = await setUp({ release: "3.2.0" });
    const store = storeWith();
    const names = ["p=50%/f", "p=a b/f", "p=a%20b/f", "p=a+b/f"].map((name) => `${folder}/${name}`);
    const paths = names.map((name) => pathAt(HDFS + name));
    for (const path of paths) await put(store, path, path);
    expect(await filesOn(hdfs, folder)).toEqual(names);
    for (const path of paths) expect(String(await get(store, path))).toBe(path);
    expect(await listed(store, HDFS + folder)).toEqual(paths);
    expect(await store.remove(paths.slice(2), HDFS + folder)).toEqual([]);
    expect(await filesOn(hdfs, folder)).toEqual(names.slice(0, 2));
  }, 600_000);

  test("an observer that lags is not read from, though it is asked first", async () => {
    const { hdfs, storeWith, folder } = await setUp();
    const { urls } = storageSettings(hadoopEnv(hdfs)).hdfs!.clusters[0]!;
    const observer = Number(await order(hdfs, "observe"));
    await order(hdfs, "upload", `${folder}/new`, import.meta.filename);
    const file = `${HDFS}${folder}/new`;
    expect(await storeWith({ "dredge.webhdfs.url": urls[observer]! }).size(file), "it does lag").toBeUndefined();

    const observerFirst = { "dredge.webhdfs.url": `${urls[observer]},${urls[1 - observer]}` };
    expect(await storeWith(observerFirst).size(file)).toBeGreaterThan(0);
    expect(await listed(storeWith(observerFirst), HDFS + folder)).toEqual([file]);
  }, 600_000);
}
