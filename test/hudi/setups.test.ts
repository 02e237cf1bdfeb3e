/** The writer's lock, the writer's release and the writer's store, as they are really set up. */
import { once } from "node:events";
import { existsSync, watch } from "node:fs";
import { mkdir, rm, utimes, writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { describe, expect, inject, test } from "vitest";
import { S3_DOMAIN } from "../../dev/s3.js";
import { newFolder, whenTestEnds } from "../support/cleanup.js";
import { newDeadProxy, newForwardProxy } from "../support/forward-proxy.js";
import { newHudiLake, report } from "../support/hudi.js";
import { newS3Proxy } from "../support/s3-proxy.js";
import { add, BASE_FILES_ONLY, copyFromS3, copyToS3, ENV, kinds, maintain, newTable, usePeer } from "./support.js";
import { zookeeperLock, zookeeperNodes } from "./zookeeper.js";

describe.skipIf(!inject("hasJava")).each(["0.15.0", "1.0.2", "1.2.0"])("set-ups of Hudi %s", (release) => {
  const { peer, on } = usePeer(release);

  test("Dredge's side of the file-system lock neither takes the writer's file nor trusts a lost one", async () => {
    const path = await newFolder();
    const file = `${path}/.hoodie/.aux/lock`;
    await mkdir(`${path}/.hoodie/.aux`, { recursive: true });
    const call = (method: string, ...args: string[]) => peer.ask({ do: "locks", path, method, args });
    await call("open");
    expect(await call("take", "dredge")).toBe(true);
    expect(await call("take", "writer")).toBe(false);

    // Hudi releases a lock by unlock() and then close(). The writer comes in between.
    await call("step", "dredge", "unlock");
    expect(await call("take", "writer")).toBe(true);
    await call("step", "dredge", "close");
    expect(existsSync(file)).toBe(true);
    expect(await call("take", "dredge")).toBe(false);

    // And the other way round: the writer's second delete takes the file that Dredge has just made.
    await call("step", "writer", "unlock");
    const watcher = watch(`${path}/.hoodie/.aux`, () => void rm(file, { force: true }));
    expect(await call("take", "dredge").finally(() => watcher.close())).toBe(false);

    await writeFile(file, "");
    await utimes(file, 1, 1);
    expect(await call("take", "dredge"), "an expired lock is taken").toBe(true);
    await call("step", "dredge", "unlock");
  });

  const NO_KEYS = { AWS_ACCESS_KEY_ID: undefined, AWS_SECRET_ACCESS_KEY: undefined };

  on("1.2.0")("Spark reaches S3 by Dredge's profile, past a proxy that is not for it", async () => {
    const [lake, dead] = await Promise.all([newHudiLake({ storage: "s3" }), newDeadProxy()]);
    const table = await newTable(peer);
    await table.write(2);
    const root = await copyToS3(lake, table.path);
    const file = `${lake.cwd}/credentials`;
    await writeFile(
      file,
      `[lake]\naws_access_key_id=${lake.storage.accessKey}\naws_secret_access_key=${lake.storage.secretKey}\n`,
    );
    await add(lake, "t", root, { "dredge.hudi.timezone": "UTC" });
    const env = { ...NO_KEYS, ...dead.env, AWS_SHARED_CREDENTIALS_FILE: file, AWS_PROFILE: "lake" };
    expect(kinds((await maintain(lake, [], 0, env)).tables[0])).toEqual(["compaction"]);
    expect(await peer.read(await copyFromS3(lake, root), BASE_FILES_ONLY)).toEqual(table.rows());
  });

  on("1.2.0")("and by a web identity, through a proxy, at a store that refuses path style", async () => {
    const lake = await newHudiLake({ storage: "s3" });
    const table = await newTable(peer);
    await table.write(2);
    const root = await copyToS3(lake, table.path);
    const store = await newS3Proxy(lake.storage);
    const refusal = { status: 403, code: "SecondLevelDomainForbidden" };
    store.inject(refusal, { when: ({ headers }) => !headers.host!.startsWith("lake.") });
    const sts = await newSts(lake.storage.accessKey!, lake.storage.secretKey!);
    const proxy = await newForwardProxy([store.settings.endpoint, sts], { login: true });
    await writeFile(`${lake.cwd}/token`, "the-pods-token");
    const env = {
      ...NO_KEYS,
      HTTP_PROXY: proxy.url,
      AWS_ENDPOINT: store.settings.endpoint.replace("127.0.0.1", S3_DOMAIN),
      AWS_ENDPOINT_URL_STS: sts,
      AWS_ROLE_ARN: "arn:aws:iam::111122223333:role/lake",
      AWS_WEB_IDENTITY_TOKEN_FILE: `${lake.cwd}/token`,
    };
    await report(lake, ["hudi", "add", "t", root, "dredge.hudi.timezone=UTC"], { ...ENV, ...env });
    const { tables, stderr } = await maintain(lake, [], 0, env);
    expect(kinds(tables[0])).toEqual(["compaction"]);
    expect(stderr).not.toContain("hunter2");
    expect(await peer.read(await copyFromS3(lake, root), BASE_FILES_ONLY)).toEqual(table.rows());
  });

  if (release === "0.15.0") return;

  on("1.0.2")("a lock that hashes the path is the writer's, for a path without a scheme", async () => {
    const [lake, zookeeper] = await Promise.all([newHudiLake(), zookeeperLock()]);
    const provider = "org.apache.hudi.client.transaction.lock.ZookeeperBasedImplicitBasePathLockProvider";
    const lock = { ...zookeeper, "hoodie.write.lock.provider": provider };
    const table = await newTable(peer, { ...lock, "hoodie.write.concurrency.mode": "optimistic_concurrency_control" });
    await table.write(2);
    const writers = await zookeeperNodes(zookeeper);
    await add(lake, "t", table.path, lock);
    // Hadoop's default is elsewhere, and must not be asked.
    const elsewhere = ["--conf", "spark.hadoop.fs.defaultFS=viewfs://nowhere"];
    expect(kinds((await maintain(lake, elsewhere)).tables[0])).toEqual(["compaction"]);
    expect(writers).not.toEqual([]);
    expect(await zookeeperNodes(zookeeper)).toEqual(writers);
  });

  on("1.0.2")("a writer that keeps table version 6 is served by its own release", async () => {
    const lake = await newHudiLake();
    const table = await newTable(peer, { "hoodie.write.table.version": "6", "hoodie.write.auto.upgrade": "false" });
    await table.write(3);
    const definition = await table.definition();
    const unlocked = { "dredge.hudi.version": release, "dredge.hudi.plan.unlocked": "true" };
    expect(await add(lake, "t", table.path, unlocked)).toMatchObject({ tableVersion: 6 });
    expect(kinds((await maintain(lake, ["--full"])).tables[0])).toEqual(["compaction", "plan", "compaction"]);
    expect(await peer.read(table.path, BASE_FILES_ONLY)).toEqual(table.rows());
    expect(await table.definition()).toEqual(definition);
  });
});

/** Gives the S3 server's own keys for the token. Only the test's proxy knows its name. */
async function newSts(key: string, secret: string) {
  const server = createServer(async (request, response) => {
    if (!(await text(request)).includes("WebIdentityToken=the-pods-token")) return void response.writeHead(403).end();
    const expiry = new Date(Date.now() + 3_600_000).toISOString();
    const keys = `<AccessKeyId>${key}</AccessKeyId><SecretAccessKey>${secret}</SecretAccessKey><Expiration>${expiry}</Expiration>`;
    const name = "AssumeRoleWithWebIdentity";
    response.end(
      `<${name}Response><${name}Result><Credentials>${keys}</Credentials></${name}Result></${name}Response>`,
    );
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  whenTestEnds(() => server.close().closeAllConnections());
  return `http://sts.test:${(server.address() as AddressInfo).port}`;
}
