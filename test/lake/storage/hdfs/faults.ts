import { readFile } from "node:fs/promises";
import { expect, test, vi } from "vitest";
import { type HdfsAccess, order } from "../../../../dev/hdfs/cluster.js";
import { pathAt } from "../../../../lake/paths.js";
import { openStore } from "../../../../lake/storage/index.js";
import type { Tuning } from "../../../../lake/storage/timeouts.js";
import { PermanentError } from "../../../../util/errors.js";
import { freePorts } from "../../../../util/supervised.js";
import { storageSettings } from "../../../../workers/settings/connection.js";
import { whenTestEnds } from "../../../support/cleanup.js";
import { newForwardProxy } from "../../../support/forward-proxy.js";
import { filesOn, hadoopEnv, HDFS, newHdfsFolder, newHdfsProxy } from "../../../support/hdfs.js";
import { until } from "../../../support/wait.js";
import { failureOf, get, listed, MiB, noise, put } from "../files.js";

const STREAMED = noise(3 * MiB + 1000);
const remote = (status: number, exception: string) => ({
  status,
  body: JSON.stringify({ RemoteException: { exception, message: "Injected by the test." } }),
});

export function faultTests(cluster: () => HdfsAccess) {
  async function setUp(tuning: Partial<Tuning> = {}) {
    const hdfs = cluster();
    const proxy = await newHdfsProxy(hdfs);
    const storeOf = (user: string, conf: Record<string, string> = proxy.conf) => {
      const settings = storageSettings(hadoopEnv(hdfs, user), conf);
      const store = openStore(settings, { tries: 3, firstPauseMs: 1, partBytes: MiB, ...tuning });
      whenTestEnds(() => store.close());
      return store;
    };
    const folder = await newHdfsFolder(hdfs);
    const leftovers = async () => (await filesOn(hdfs, folder)).map((path) => path.slice(folder.length + 1));
    const root = HDFS + folder;
    return { hdfs, proxy, storeOf, store: storeOf("dredge"), folder, root, file: `${root}/file`, leftovers };
  }

  test("a standby is skipped and then left alone, and so is a NameNode that is down", async () => {
    const { hdfs, proxy, store, storeOf, file } = await setUp({ tries: 1 });
    await put(store, file);
    for (let round = 0; round < 2; round++) {
      await order(hdfs, "failover");
      proxy.requests.length = 0;
      expect(await store.size(file)).toBe(7);
      expect(await store.size(file)).toBe(7);
      // One request to the standby, one to see that the other takes writes, and the two.
      expect(proxy.requests).toHaveLength(4);
    }
    const [closed] = await freePorts([0]);
    const urls = `http://127.0.0.1:${closed},${proxy.conf["dredge.webhdfs.url"]}`;
    expect(await storeOf("dredge", { "dredge.webhdfs.url": urls }).size(file)).toBe(7);
  });

  test("an upload goes on through a failover, and shows only once it is whole", async () => {
    const { hdfs, proxy, store, file, leftovers } = await setUp();
    const content = noise(20 * MiB);
    const writer = await store.create(file);
    await writer.write(content.subarray(0, 4 * MiB));
    await until("the upload has begun", async () => (await leftovers()).length);
    expect(await leftovers()).toEqual([".file.dredge-upload"]);
    await order(hdfs, "failover");
    await writer.write(content.subarray(4 * MiB));
    await writer.finish();
    expect(proxy.requests.filter(({ op, atDataNode }) => op === "CREATE" && atDataNode)).toHaveLength(1);
    expect((await get(store, file)).equals(content)).toBe(true);
    expect(await leftovers()).toEqual(["file"]);
  });

  test("an upload that pauses keeps its connection busy, without changing a byte", async () => {
    const { proxy, store, storeOf, file } = await setUp({ silenceMs: 3000 });
    const writer = await store.create(file);
    await writer.write(STREAMED.subarray(0, MiB + 100));
    await until("a byte has gone ahead", () => proxy.requests.some(({ bytesUp }) => bytesUp > MiB));
    await writer.write(STREAMED.subarray(MiB + 100));
    await writer.finish();
    expect((await get(storeOf("dredge", {}), file)).equals(STREAMED)).toBe(true);
  });

  test("a body that breaks off is resumed where it broke", async () => {
    const { proxy, store, file } = await setUp();
    await put(store, file, noise(4000));
    proxy.inject("cutBody", "OPEN data", 2);
    expect(await get(store, file)).toEqual(noise(4000));
    const reads = proxy.requests.filter(({ op, atDataNode }) => op === "OPEN" && atDataNode);
    expect(reads.map(({ query }) => query.get("offset"))).toEqual(["0", "2000", "3000"]);
  });

  test.each([
    ["MKDIRS", "loseReply"],
    ["CREATE", remote(403, "RetriableException")],
    ["CREATE data", "loseReply"],
    ["CREATE data", "drop"],
    ["RENAME", "drop"],
    ["RENAME", "loseReply"],
  ] as const)("a write ends with the whole file and nothing else when %s meets %j", async (on, fault) => {
    const { hdfs, proxy, store, folder, root, leftovers } = await setUp();
    await store.size(root);
    const rule = proxy.inject(fault, on, 1);
    await put(store, `${root}/a/file`, "text");
    expect(rule.hits).toBe(1);
    expect(await leftovers()).toEqual(["a/file"]);
    expect(String(await get(store, `${root}/a/file`))).toBe("text");
    expect(await order(hdfs, "access", `${folder}/a/file`)).toBe("644 dredge lake");
  });

  test.each([
    ["CREATE data", "drop", false],
    ["CREATE data", "loseReply", false],
    ["CREATE data", remote(403, "DSQuotaExceededException"), false],
    ["CREATE data", remote(403, "AccessControlException"), true],
    ["CREATE data", remote(404, "FileNotFoundException"), false],
    ["MKDIRS", remote(404, "FileNotFoundException"), false],
    ["RENAME", "loseReply", false],
    ["RENAME", { status: 200, body: '{"boolean":false}' }, false],
  ] as const)("a streamed write fails and leaves nothing when %s always meets %j", async (on, fault, isRefusal) => {
    const { proxy, store, file, leftovers } = await setUp();
    proxy.inject(fault, on);
    const error = await failureOf(put(store, file, STREAMED));
    expect(error.message).toContain(`Cannot write ${file}`);
    expect(error instanceof PermanentError).toEqual(isRefusal);
    expect(await leftovers()).toEqual([]);
  });

  test("a file that appears during an upload is neither replaced nor removed", async () => {
    const { hdfs, store, folder, file, leftovers } = await setUp();
    const writer = await store.create(file);
    await writer.write(STREAMED);
    await order(hdfs, "upload", `${folder}/file`, import.meta.filename);
    await expect(writer.finish()).rejects.toThrow(/never replaces/);
    expect(await leftovers()).toEqual(["file"]);
    expect(await get(store, file)).toEqual(await readFile(import.meta.filename));
  });

  test.each([
    ["hang", /no answer for/, false],
    [remote(403, "StandbyException"), /no NameNode is active/, false],
    [remote(403, "SafeModeException"), /SafeModeException/, false],
    [{ status: 404, body: "<html>" }, /is not WebHDFS/, true],
    [{ status: 200, body: "{}" }, /not WebHDFS/, false],
  ] as const)("a lasting fault is never taken for a missing file: %j", async (fault, message, isRefusal) => {
    const { proxy, store, file } = await setUp({ silenceMs: fault === "hang" ? 50 : 30_000 });
    proxy.inject(fault);
    const error = await failureOf(store.size(file));
    expect(error.message).toEqual(expect.stringMatching(message));
    expect(error instanceof PermanentError).toEqual(isRefusal);
  });

  test("a refused delete is reported, be it by an exception or by false, and the others go", async () => {
    const { hdfs, proxy, store, folder, root, leftovers } = await setUp();
    const paths = ["kept/a", "p=1/deep/b", "c"].map((name) => `${root}/${name}`);
    for (const path of paths) await put(store, path);
    await order(hdfs, "chmod", `${folder}/kept`, "555");
    expect(await store.remove([paths[0]!, paths[1]!, `${root}/c/below`], root)).toEqual([
      { path: paths[0], reason: expect.stringMatching(/Permission denied.*HADOOP_USER_NAME/) },
    ]);
    await expect(order(hdfs, "access", `${folder}/p=1`), "an emptied folder goes").rejects.toThrow(/FileNotFound/);
    proxy.inject({ status: 200, body: '{"boolean":false}' }, "DELETE");
    expect(await store.remove([paths[2]!], root)).toEqual([
      { path: paths[2], reason: expect.stringMatching(/declined/) },
    ]);
    expect(await leftovers()).toEqual(["c", "kept/a"]);
  });

  test("a cluster that only a proxy can reach is read and written through it", async () => {
    const { proxy, storeOf, root, file, leftovers } = await setUp();
    const urls = proxy.conf["dredge.webhdfs.url"].replaceAll("127.0.0.1", "hdfs.test");
    const company = await newForwardProxy(urls.split(","), { login: true });
    whenTestEnds(() => vi.unstubAllEnvs());
    vi.stubEnv("HTTP_PROXY", company.url);
    const store = storeOf("dredge", { "dredge.webhdfs.url": urls });
    await put(store, file, STREAMED);
    expect((await get(store, file)).equals(STREAMED)).toBe(true);
    expect(await listed(store, root)).toEqual([file]);
    await store.remove([file], root);
    expect(await leftovers()).toEqual([]);

    vi.stubEnv("HTTP_PROXY", company.address);
    const stranger = storeOf("dredge", { "dredge.webhdfs.url": urls });
    await expect(stranger.size(file)).rejects.toThrow(/proxy wants a login.*HTTP_PROXY/);
  });

  test("where a path is decoded twice, as by Hadoop 3.2.0, names with + and % are the files that they say", async () => {
    const { proxy, store, root, leftovers } = await setUp();
    proxy.decodeTwice();
    const names = ["p=50%/f", "p=a b/f", "p=a%20b/f", "p=a+b/f"];
    const paths = names.map((name) => pathAt(`${root}/${name}`));
    for (const path of paths) await put(store, path, path);
    expect(await leftovers()).toEqual(names);
    for (const path of paths) expect(String(await get(store, path))).toBe(path);
    expect(await listed(store, root)).toEqual(paths);
    expect(await store.remove(paths.slice(2), root)).toEqual([]);
    expect(await leftovers()).toEqual(names.slice(0, 2));
  });

  test("a folder lists whole on a server without pages", async () => {
    const { proxy, store, root, file } = await setUp();
    await put(store, file);
    proxy.inject(remote(400, "IllegalArgumentException"), "LISTSTATUS_BATCH");
    expect(await listed(store, root)).toEqual([file]);
  });
}
