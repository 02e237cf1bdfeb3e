/** S3 as it is really run: changing credentials, strict servers, other addresses, encryption and versions. */
import { createHash, randomUUID } from "node:crypto";
import dns from "node:dns";
import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { afterEach, describe, expect, inject, test, vi } from "vitest";
import { S3_DOMAIN } from "../../../dev/s3.js";
import { openStore } from "../../../lake/storage/index.js";
import type { StorageSettings } from "../../../lake/storage/store.js";
import type { Tuning } from "../../../lake/storage/timeouts.js";
import { PermanentError } from "../../../util/errors.js";
import { storageSettings } from "../../../workers/settings/connection.js";
import { newFolder, whenTestEnds } from "../../support/cleanup.js";
import { newLake } from "../../support/lake.js";
import { newS3Proxy, s3Client } from "../../support/s3-proxy.js";
import { keyedTable } from "../../support/tables.js";
import { failureOf, get, listed, MiB, newS3Folder, noise, put } from "./files.js";

const TWO_PARTS = noise(5 * MiB + 1000);
afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
});

async function setUp() {
  const { settings, bucket } = inject("s3");
  const proxy = await newS3Proxy(settings);
  const storeWith = (more: StorageSettings = {}, tuning: Partial<Tuning> = {}) => {
    const store = openStore({ ...proxy.settings, ...more }, { firstPauseMs: 1, partBytes: 5 * MiB, ...tuning });
    whenTestEnds(() => store.close());
    return store;
  };
  const root = newS3Folder();
  return { settings, bucket, proxy, storeWith, root, file: `${root}/file` };
}

async function newBucket(options: object = {}) {
  const client = await s3Client(inject("s3").settings);
  whenTestEnds(() => client.destroy());
  const Bucket = `b-${randomUUID()}`;
  await client.createBucket({ Bucket, ...options });
  // Each bucket takes some of the server's few volumes.
  whenTestEnds(async () => {
    const { Versions = [], DeleteMarkers = [] } = await client.listObjectVersions({ Bucket });
    for (const { Key, VersionId } of [...Versions, ...DeleteMarkers])
      await client.deleteObject({ Bucket, Key, VersionId });
    await client.deleteBucket({ Bucket });
  });
  return { client, Bucket };
}

describe("credentials that change", () => {
  const FROM_CHAIN = { accessKey: undefined, secretKey: undefined };

  /** Leaves the SDK's chain no source but those that the test makes. */
  async function emptyHome() {
    for (const name of Object.keys(process.env)) {
      if (/^AWS_(?!EC2_METADATA_DISABLED|SDK_JS)/.test(name)) vi.stubEnv(name, undefined);
    }
    const home = await newFolder();
    vi.stubEnv("HOME", home);
    return home;
  }

  async function credentialsFile() {
    const file = `${await emptyHome()}/credentials`;
    vi.stubEnv("AWS_SHARED_CREDENTIALS_FILE", file);
    return (key: string, secret: string, token = "") =>
      writeFile(file, `[default]\naws_access_key_id=${key}\naws_secret_access_key=${secret}\n${token}`);
  }

  test.each(["size", "put"] as const)("a rotated file is read again when %s is denied", async (verb) => {
    const { settings, storeWith, file } = await setUp();
    const save = await credentialsFile();
    const store = storeWith(FROM_CHAIN);
    const act = () => (verb === "size" ? store.size(file) : put(store, file));
    await save("revoked", "old-secret");
    const error = await failureOf(act());
    expect(error.message).toMatch(/does not take the credentials \(InvalidAccessKeyId/);
    expect(error, "the new ones may be on their way").not.toBeInstanceOf(PermanentError);

    await save(settings.accessKey!, settings.secretKey!);
    expect(await act()).toBe(verb === "size" ? undefined : 7);
  });

  test("a token that has expired is replaced in the same request, and waited for if there is no other", async () => {
    const { settings, proxy, storeWith, file } = await setUp();
    const save = await credentialsFile();
    await save("temporary", "secret", "aws_session_token=old");
    const store = storeWith(FROM_CHAIN);
    proxy.inject({ status: 400, code: "ExpiredToken" }, { when: ({ headers }) => "x-amz-security-token" in headers });
    const error = await failureOf(store.size(file));
    expect(error.message).toEqual(expect.stringContaining("ExpiredToken"));
    expect(error instanceof PermanentError).toBe(false);
    await save(settings.accessKey!, settings.secretKey!);
    expect(await store.size(file)).toBeUndefined();
  });

  test("the file is read again before the old key is revoked, and a half-written one does no harm", async () => {
    const { settings, proxy, storeWith, file } = await setUp();
    const save = await credentialsFile();
    await save(settings.accessKey!, settings.secretKey!);
    const store = storeWith(FROM_CHAIN, { renewalMs: -1 });
    await put(store, file);
    await save("", "");
    expect(await store.size(file)).toBe(7);
    await save("next", "next-secret");
    const seen = proxy.requests.length;
    await failureOf(store.size(file));
    expect(proxy.requests[seen]!.headers.authorization).toContain("Credential=next/");
  });

  test("a source that answers 503 is asked again, and one that stays down does not park", async () => {
    const { settings, storeWith, file } = await setUp();
    await emptyHome();
    let failuresLeft = 2;
    const source = createServer((_, response) => {
      const Expiration = new Date(Date.now() + 3_600_000).toISOString();
      const answer = { AccessKeyId: settings.accessKey, SecretAccessKey: settings.secretKey, Token: "", Expiration };
      response.writeHead(failuresLeft-- > 0 ? 503 : 200).end(JSON.stringify(answer));
    });
    await once(source.listen(0, "127.0.0.1"), "listening");
    whenTestEnds(() => source.close());
    vi.stubEnv("AWS_CONTAINER_CREDENTIALS_FULL_URI", `http://127.0.0.1:${(source.address() as AddressInfo).port}/`);
    const store = storeWith(FROM_CHAIN);
    await put(store, file);
    await store.size(file);
    expect(failuresLeft, "what it gave is kept").toBe(-1);

    failuresLeft = Infinity;
    const error = await failureOf(storeWith(FROM_CHAIN).size(file));
    expect(error.message).toEqual(expect.stringContaining("source is failing"));
    expect(error instanceof PermanentError).toBe(false);
  });

  test("with no source at all, the request is refused", async () => {
    const { storeWith, file } = await setUp();
    await emptyHome();
    const error = await failureOf(storeWith(FROM_CHAIN).size(file));
    expect(error.message).toEqual(expect.stringContaining("AWS_ACCESS_KEY_ID"));
    expect(error instanceof PermanentError).toBe(true);
  });
});

describe("checksums", () => {
  test("a server that wants the MD5 of a bulk delete, and knows no CRC32, deletes", async () => {
    const { proxy, storeWith, root, file } = await setUp();
    const store = storeWith();
    await put(store, file);
    proxy.inject(
      { status: 400, code: "InvalidRequest" },
      {
        on: "bulkDelete",
        when: ({ headers }) => !headers["content-md5"] || /checksum/.test(Object.keys(headers).join()),
      },
    );
    expect(await store.remove([file], root)).toEqual([]);
    expect(await listed(store, root)).toEqual([]);
  });

  test("a bucket with Object Lock takes small files and large", async () => {
    const { proxy, storeWith } = await setUp();
    const { Bucket } = await newBucket({ ObjectLockEnabledForBucket: true });
    const store = storeWith();
    proxy.inject(
      { status: 400, code: "InvalidRequest" },
      { on: ["put", "uploadPart"], when: ({ headers }) => !headers["content-md5"] },
    );
    for (const content of [noise(0), noise(100), TWO_PARTS]) {
      await put(store, `s3://${Bucket}/${content.length}`, content);
      expect((await get(store, `s3://${Bucket}/${content.length}`)).equals(content)).toBe(true);
    }
    const { headers } = proxy.requests.find(({ bytes }) => bytes === 100)!;
    expect(headers["content-md5"]).toBe(createHash("md5").update(noise(100)).digest("base64"));
  });
});

describe("addresses", () => {
  /** Every name leads to loopback, and no resolver is asked. */
  function resolveToLoopback() {
    vi.spyOn(dns, "lookup").mockImplementation(((_: string, options: { all?: boolean }, done: any) =>
      options.all ? done(null, [{ address: "127.0.0.1", family: 4 }]) : done(null, "127.0.0.1", 4)) as any);
  }

  test.each([
    [`${S3_DOMAIN}:PORT`, true, `${S3_DOMAIN}:PORT/lake/KEY`],
    [`${S3_DOMAIN}:PORT`, undefined, `${S3_DOMAIN}:PORT/lake/KEY`],
    [`${S3_DOMAIN}:PORT`, false, `lake.${S3_DOMAIN}:PORT/KEY`],
    [`lake.${S3_DOMAIN}:PORT`, false, `lake.${S3_DOMAIN}:PORT/KEY`],
    ["127.0.0.1:PORT/lake", false, "127.0.0.1:PORT/lake/KEY"],
    ["127.0.0.1:PORT", false, "127.0.0.1:PORT/lake/KEY"],
  ])("the endpoint %s with path style %s asks for %s", async (endpoint, pathStyle, url) => {
    const { proxy, storeWith, root, file } = await setUp();
    resolveToLoopback();
    const fill = (text: string) =>
      text.replace("PORT", new URL(proxy.settings.endpoint).port).replace("KEY", file.slice("s3://lake/".length));
    const store = storeWith({ endpoint: `http://${fill(endpoint)}`, pathStyle });
    await put(store, file, TWO_PARTS);
    const [first] = proxy.requests;
    expect(first!.headers.host + first!.url.replace(/\?.*/, "")).toBe(fill(url));
    expect(await listed(store, root)).toEqual([file]);
    expect(await store.size(file)).toEqual(TWO_PARTS.length);
    expect(await store.remove([file], root)).toEqual([]);
    expect(await listed(storeWith(), root)).toEqual([]);
  });

  test("a server that refuses path style gets the bucket in the host, unless the style was set", async () => {
    const { proxy, storeWith, file } = await setUp();
    await put(storeWith(), file);
    resolveToLoopback();
    const endpoint = proxy.settings.endpoint.replace("127.0.0.1", S3_DOMAIN);
    const refusal = { status: 403, code: "SecondLevelDomainForbidden" };
    proxy.inject(refusal, { when: ({ headers }) => !headers.host!.startsWith("lake.") });
    const store = storeWith({ endpoint, pathStyle: undefined });
    expect(await Promise.all([store.size(file), store.size(file), store.size(`${file}2`)])).toEqual([7, 7, undefined]);
    await expect(storeWith({ endpoint, pathStyle: true }).size(file)).rejects.toThrow(/path.style.access=false/);
  });

  test("a bucket with settings of its own uses them", async () => {
    const { settings, proxy, storeWith, file } = await setUp();
    await put(storeWith({ buckets: { lake: settings } }), file);
    expect(proxy.requests).toHaveLength(0);
    expect(await storeWith().size(file)).toBe(7);
  });
});

describe("encryption", () => {
  const KEY = "arn:aws:kms:eu-west-1:111122223333:key/lake";

  // The test's server has no KMS, so the request itself is the evidence.
  test.each([
    [{ "fs.s3a.encryption.algorithm": "SSE-KMS", "fs.s3a.encryption.key": KEY }, ["aws:kms", KEY]],
    [
      { "fs.s3a.server-side-encryption-algorithm": "SSE-KMS", "fs.s3a.server-side-encryption.key": KEY },
      ["aws:kms", KEY],
    ],
    [{ "fs.s3a.encryption.algorithm": "DSSE-KMS", "fs.s3a.bucket.lake.encryption.key": KEY }, ["aws:kms:dsse", KEY]],
    [{ "fs.s3a.encryption.algorithm": "sse-kms" }, ["aws:kms", undefined]],
    [{ "fs.s3a.encryption.algorithm": "AES256" }, ["AES256", undefined]],
    [{ "fs.s3a.bucket.other.encryption.algorithm": "AES256" }, [undefined, undefined]],
  ])("%j asks for %j, on small files and large", async (conf, expected) => {
    const { settings, proxy, storeWith, file } = await setUp();
    const env = { ...proxy.env, AWS_ACCESS_KEY_ID: settings.accessKey, AWS_SECRET_ACCESS_KEY: settings.secretKey };
    const store = storeWith(storageSettings({ ...env, AWS_REGION: settings.region }, conf));
    proxy.inject({ status: 403, code: "AccessDenied" }, { on: ["put", "startUpload"] });
    for (const content of ["small", TWO_PARTS]) {
      const { message } = await failureOf(put(store, file, content));
      expect(message.includes("kms:GenerateDataKey")).toBe(String(expected[0]).includes("kms"));
    }
    const asked = proxy.requests
      .filter(({ operation }) => operation !== "head")
      .map(({ headers }) => [
        headers["x-amz-server-side-encryption"],
        headers["x-amz-server-side-encryption-aws-kms-key-id"],
      ]);
    expect(asked).toEqual([expected, expected]);
  });

  test("nothing is written in the clear where the settings want a method that LakeSoul cannot read", async () => {
    const { proxy, storeWith, file } = await setUp();
    const error = await failureOf(put(storeWith({ encryption: { algorithm: "SSE-C", key: "hunter2" } }), file));
    expect(error instanceof PermanentError).toBe(true);
    expect(proxy.requests).toEqual([]);
    expect(error.message).toMatch(/^(?!.*hunter2).*algorithm is SSE-C/);
  });

  test("a key without an algorithm is pointed out", async () => {
    const { storeWith, file } = await setUp();
    await put(storeWith(), file);
    expect(await storeWith().caveats(file)).toEqual([]);
    expect(await storeWith({ encryption: { key: KEY } }).caveats(file)).toMatchObject([
      { fix: expect.stringContaining("SSE-KMS") },
    ]);
  });
});

test("doctor asks for a lifecycle rule on a versioned bucket, until one covers the tables", async () => {
  const { proxy, storeWith } = await setUp();
  const { client, Bucket } = await newBucket();
  await client.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: "Enabled" } });
  const lake = await newLake();
  for (const name of ["t", "u"]) await keyedTable(lake, name, 1, { path: `s3://${Bucket}/tables/${name}` });
  const { findings } = JSON.parse((await lake.dredge(["doctor", "--json"])).stdout);
  expect(findings.filter(({ check }: any) => check === "storage")).toMatchObject([
    { status: "ok" },
    {
      status: "warn",
      detail: expect.stringMatching(/is versioned.*not freed/),
      mend: expect.stringContaining("lifecycle"),
    },
  ]);

  const [file] = await lake.files("t");
  const store = storeWith();
  const caveatsUnder = async (Prefix: string) => {
    const rule = { ID: "old", Status: "Enabled", NoncurrentVersionExpiration: { NoncurrentDays: 7 } } as const;
    await client.putBucketLifecycleConfiguration({
      Bucket,
      LifecycleConfiguration: { Rules: [{ ...rule, Filter: { Prefix } }] },
    });
    return store.caveats(file!);
  };
  expect(await caveatsUnder("logs/")).toHaveLength(1);
  expect(await caveatsUnder("tables/")).toEqual([]);
  proxy.inject({ status: 403, code: "AccessDenied" }, { when: ({ url }) => /\?(versioning|lifecycle)/.test(url) });
  expect((await store.caveats(file!))[0]!.detail).toMatch(/is versioned.*may not read its lifecycle/);
});
