import { describe, expect, inject, test } from "vitest";
import { openStore } from "../../../lake/storage/index.js";
import { partSize } from "../../../lake/storage/s3/writer.js";
import type { Tuning } from "../../../lake/storage/timeouts.js";
import { PermanentError } from "../../../util/errors.js";
import { whenTestEnds } from "../../support/cleanup.js";
import { newS3Proxy, openUploads, s3Client } from "../../support/s3-proxy.js";
import { until } from "../../support/wait.js";
import { failureOf, get, listed, MiB, newS3Folder, noise, put } from "./files.js";

const PART = 5 * MiB;
const TWO_PARTS = noise(PART + 1000);
const DENIED = { status: 403, code: "AccessDenied" };
const NOT_UNDERSTOOD = { status: 400, code: "InvalidArgument" };
const A_PAGE = { status: 200, body: "<html><body>Welcome</body></html>" };
const BROKEN = { status: 500, code: "InternalError" };

async function setUp(tuning: Partial<Tuning> = {}) {
  const { settings } = inject("s3");
  const proxy = await newS3Proxy(settings);
  const store = openStore(proxy.settings, { tries: 4, firstPauseMs: 1, partBytes: PART, ...tuning });
  const direct = openStore(settings);
  whenTestEnds(() => [store, direct].forEach((each) => each.close()));
  const root = newS3Folder();
  const leftovers = async () => [...(await listed(direct, root)), ...(await openUploads(settings, root))];
  return { proxy, store, direct, root, file: `${root}/file`, leftovers };
}

describe("reading", () => {
  test("a body that breaks off is resumed where it broke", async () => {
    const { proxy, store, file } = await setUp();
    await put(store, file, noise(4000));
    proxy.inject("cutBody", { on: "get", times: 2 });
    expect(await get(store, file)).toEqual(noise(4000));
    const ranges = proxy.requests.flatMap(({ headers }) => headers.range ?? []);
    expect(ranges).toEqual(["bytes=0-3999", "bytes=2000-3999", "bytes=3000-3999"]);
  });

  test.each(["hang", "stallBody", "drop", "throttle"] as const)("gets past a passing fault: %s", async (fault) => {
    const { proxy, store, direct, file } = await setUp({ silenceMs: 500, tries: 10 });
    await put(direct, file, noise(4000));
    const rule = proxy.inject(fault, { on: "get", times: 1 });
    expect(await get(store, file)).toEqual(noise(4000));
    expect(rule.hits).toBe(1);
  });

  test.each([
    ["hang", /no answer for/],
    ["throttle", /answered (SlowDown|HTTP 503)/],
    ["drop", /connection to http:.* failed/],
  ] as const)("a lasting fault ends in an error that is worth a retry: %s", async (fault, message) => {
    const { proxy, store, file } = await setUp({ silenceMs: fault === "hang" ? 50 : 30_000 });
    proxy.inject(fault);
    const error = await failureOf(store.size(file));
    expect(error.message).toMatch(message);
    expect(error).not.toBeInstanceOf(PermanentError);
  });

  test("a file that is replaced under a reader is never mixed with the old one", async () => {
    const { store, root, file } = await setUp();
    await put(store, file, "old old");
    const reader = await store.open(file);
    await store.remove([file], root);
    await put(store, file, "new new");
    await expect(reader.read(0, 3)).rejects.toThrow(/was replaced/);
  });

  test("a wrong secret is refused at once, without showing either key", async () => {
    const { proxy, file } = await setUp();
    const store = openStore({ ...proxy.settings, secretKey: "not-the-secret" });
    const error = await failureOf(put(store, file));
    store.close();
    expect(error).toBeInstanceOf(PermanentError);
    expect(error.message).toMatch(/denied access .* s3:PutObject/);
    expect(JSON.stringify([error, error.message, error.cause])).not.toMatch(/not-the-secret|Credential=/);
    expect(proxy.count("put")).toBe(1);
  });

  test("a missing bucket is refused, and is not an empty listing", async () => {
    const { store } = await setUp();
    await expect(listed(store, "s3://no-such-bucket/t")).rejects.toThrow(/no such bucket/);
  });
});

describe("writing", () => {
  test("a file that fits one part is a single request", async () => {
    const { proxy, store, file } = await setUp();
    await put(store, file, noise(PART));
    expect(proxy.requests.map(({ operation }) => operation)).toEqual(["put"]);
  });

  test("the caller goes on while parts are in flight, but only so far", async () => {
    const { proxy, store, direct, file } = await setUp({ partsInFlight: 2 });
    let release!: () => void;
    proxy.inject({ until: new Promise<void>((resolve) => (release = resolve)) }, { on: "uploadPart" });
    const content = noise(4 * PART + 1);
    const writer = await store.create(file);
    await writer.write(content.subarray(0, 3 * PART));
    let blocked = true;
    const rest = writer.write(content.subarray(3 * PART)).then(() => (blocked = false));
    await until("two parts are held", () => proxy.count("uploadPart") >= 2);
    await store.size(file);
    expect(blocked).toBe(true);
    expect(proxy.count("uploadPart")).toBe(2);
    release();
    await rest;
    await writer.finish();
    expect((await get(direct, file)).equals(content)).toBe(true);
  });

  test("10,000 parts hold S3's largest file, and none is too large", () => {
    const sizes = Array.from({ length: 10_000 }, (_, index) => partSize(index + 1, 8 * MiB));
    expect(sizes.reduce((sum, size) => sum + size)).toBeGreaterThan(5 * 2 ** 40);
    expect(sizes.at(-1)).toBeLessThanOrEqual(5 * 2 ** 30);
  });

  test.each([
    ["put", "loseReply"],
    ["startUpload", "loseReply"],
    ["uploadPart", "loseReply"],
    ["uploadPart", "throttle"],
    ["completeUpload", "loseReply"],
    ["completeUpload", { status: 200, code: "InternalError" }],
  ] as const)("ends with the whole file and no open upload when %s meets %j", async (on, fault) => {
    const { proxy, store, direct, file, leftovers } = await setUp();
    const content = on === "put" ? noise(100) : TWO_PARTS;
    const rule = proxy.inject(fault, { on, times: 1 });
    expect(await put(store, file, content)).toBe(content.length);
    expect(rule.hits).toBe(1);
    expect((await get(direct, file)).equals(content)).toBe(true);
    expect(await leftovers()).toEqual([file]);
  });

  test.each([
    ["put", "loseReply"],
    ["uploadPart", BROKEN],
    ["uploadPart", DENIED],
    ["completeUpload", BROKEN],
    ["completeUpload", "loseReply"],
  ] as const)("fails and leaves nothing when %s always meets %j", async (on, fault) => {
    const { proxy, store, file, leftovers } = await setUp();
    proxy.inject(fault, { on, when: ({ partNumber }) => partNumber !== 1 });
    const error = await failureOf(put(store, file, on === "put" ? "small" : TWO_PARTS));
    expect(error.message).toContain(`Cannot write ${file}`);
    expect(error instanceof PermanentError).toBe(fault === DENIED);
    expect(await leftovers()).toEqual([]);
  });

  test("works on a server that has no conditional writes", async () => {
    const { proxy, store, file } = await setUp();
    proxy.inject({ status: 501, code: "NotImplemented" }, { when: ({ headers }) => "if-none-match" in headers });
    await put(store, file, "text");
    expect(String(await get(store, file))).toBe("text");
  });

  test("an abort ends the upload, and another process can end a dead writer's without touching its neighbour", async () => {
    const { proxy, store, direct, file, leftovers } = await setUp();
    const writers = await Promise.all([file, `${file}2`].map((path) => store.create(path)));
    for (const writer of writers) await writer.write(TWO_PARTS);
    await until("both parts are on their way", () => proxy.count("uploadPart") === 2);
    await direct.abortUnfinished(file);
    expect(await leftovers()).toEqual([expect.stringMatching(/file2$/)]);
    await expect(writers[0]!.finish()).rejects.toThrow();
    await writers[1]!.abort();
    expect(await leftovers()).toEqual([]);
  });
});

describe("listing and deleting", () => {
  test("1,001 files list over two pages, and go in two requests", async () => {
    const { proxy, store, direct, root, leftovers } = await setUp();
    const paths = Array.from({ length: 1001 }, (_, n) => `${root}/${String(n).padStart(4, "0")}`);
    const queue = paths.values();
    const fill = async () => {
      for (const path of queue) await put(direct, path, "");
    };
    await Promise.all([fill(), fill(), fill(), fill()]);
    expect(await listed(store, root)).toEqual(paths);
    expect(proxy.count("list")).toBe(2);

    proxy.inject(BROKEN, { on: "list", when: () => proxy.count("list") > 3 });
    await expect(listed(store, root), "a failed page must not pass for the end").rejects.toThrow(/Cannot list/);

    for (const fault of ["dropToken", { status: 501, code: "NotImplemented" }, NOT_UNDERSTOOD] as const) {
      proxy.heal();
      proxy.inject(fault, { when: ({ url }) => url.includes("list-type=2") });
      expect(await listed(store, root), "a store without ListObjectsV2 is listed by markers").toEqual(paths);
    }

    expect(await store.remove(paths, root)).toEqual([]);
    expect(proxy.count("bulkDelete")).toBe(2);
    expect(proxy.requests.at(-1)!.headers["content-md5"]).toMatch(/==$/);
    expect(await leftovers()).toEqual([]);
  });

  test("folder markers are not files", async () => {
    const { store, root, file } = await setUp();
    const [, , Bucket, folder] = root.split("/");
    const client = await s3Client(inject("s3").settings);
    await client.putObject({ Bucket, Key: `${folder}/p=1/`, Body: Buffer.alloc(0), ContentLength: 0 });
    client.destroy();
    await put(store, file);
    expect(await listed(store, root)).toEqual([file]);
  });

  test("a key that is refused inside a 200 is reported, and the others go", async () => {
    const { proxy, store, root, leftovers } = await setUp();
    const paths = ["a", "b&c", "d"].map((name) => `${root.replace("s3:", "s3a:")}/${name}`);
    for (const path of paths) await put(store, path);
    proxy.refuseToDelete((key) => key.endsWith("b&c"));
    expect(await store.remove(paths, root)).toEqual([
      { path: paths[1], reason: expect.stringContaining("AccessDenied") },
    ]);
    expect(await leftovers()).toEqual([`${root}/b&c`]);
  });

  test("a key that is throttled inside a 200 is tried again", async () => {
    const { proxy, store, root, file, leftovers } = await setUp();
    await put(store, file);
    proxy.refuseToDelete(() => proxy.count("bulkDelete") < 3, "SlowDown");
    expect(await store.remove([file], root)).toEqual([]);
    expect(await leftovers()).toEqual([]);
  });

  test("a bulk delete that fails as a whole reports every file", async () => {
    const { proxy, store, root } = await setUp();
    proxy.inject(DENIED);
    const failures = await store.remove([`${root}/a`, `${root}/b`], root);
    expect(failures.map(({ path }) => path)).toEqual([`${root}/a`, `${root}/b`]);
    expect(failures[0]!.reason).toContain("s3:DeleteObject");
  });

  test.each([
    { status: 501, code: "NotImplemented" },
    { status: 400, code: "NotImplemented" },
    NOT_UNDERSTOOD,
    { status: 405, code: "MethodNotAllowed" },
  ])("a server that answers a bulk delete with %j is asked file by file", async (refusal) => {
    const { proxy, store, root, file, leftovers } = await setUp();
    await put(store, file);
    proxy.inject(refusal, { on: "bulkDelete" });
    expect(await store.remove([file, `${root}/gone`], root)).toEqual([]);
    expect(await leftovers()).toEqual([]);
  });

  test.each([A_PAGE.body, "", "<Error><Code>InternalError</Code></Error>\n", "<DeleteResult></DeleteResult>"])(
    "a bulk delete that answers 200 with %j has deleted only what is gone",
    async (body) => {
      const { proxy, store, root, file } = await setUp();
      await put(store, file);
      proxy.inject({ status: 200, body }, { on: "bulkDelete" });
      expect(await store.remove([file, `${root}/gone`], root)).toEqual([
        { path: file, reason: expect.stringContaining("still there") },
      ]);
    },
  );

  test.each([A_PAGE, { status: 404, body: "<html></html>" }])(
    "nor has a single delete that meets %j",
    async (fault) => {
      const { proxy, store, root, file } = await setUp();
      await put(store, file);
      proxy.inject({ status: 501, code: "NotImplemented" }, { on: "bulkDelete" });
      proxy.inject(fault, { on: "delete" });
      expect(await store.remove([file], root)).toMatchObject([{ path: file }]);
    },
  );

  test("a gateway's page is not taken for an empty folder", async () => {
    const { proxy, store, root } = await setUp();
    proxy.inject(A_PAGE);
    await expect(listed(store, root)).rejects.toThrow("the answer is not S3's");
  });

  test("a listing that gets no further ends with an error", async () => {
    const { proxy, store, root } = await setUp();
    const page = "<IsTruncated>true</IsTruncated><Contents><Key>a</Key></Contents>";
    proxy.inject({ status: 200, body: `<ListBucketResult>${page}</ListBucketResult>` });
    await expect(listed(store, root)).rejects.toThrow("broke off");
  });

  test("a bucket is never taken for a file", async () => {
    const { proxy, store } = await setUp();
    expect(await store.remove(["s3://no-such-bucket/"], "s3://no-such-bucket")).toHaveLength(1);
    expect(proxy.requests).toEqual([]);
  });
});
