import dns from "node:dns/promises";
import { mkdir, writeFile } from "node:fs/promises";
import { syncBuiltinESMExports } from "node:module";
import { dirname } from "node:path";
import { describe, expect, test, vi } from "vitest";
import { siteXml } from "../../../dev/hdfs/cluster.js";
import { openStore } from "../../../lake/storage/index.js";
import { PermanentError, UsageError } from "../../../util/errors.js";
import { isStorageKey, storageSettings } from "../../../workers/settings/connection.js";
import { newFolder, whenTestEnds } from "../../support/cleanup.js";

async function settingsOf(files: Record<string, string | Buffer>, env: object = {}, conf: Record<string, string> = {}) {
  const folder = await newFolder();
  for (const [name, content] of Object.entries(files)) {
    await mkdir(dirname(`${folder}/${name}`), { recursive: true });
    await writeFile(`${folder}/${name}`, content);
  }
  return storageSettings({ HADOOP_CONF_DIR: folder, ...env }, conf);
}

const property = (name: string, value: string, more = "") =>
  `<property><name>${name}</name><value>${value}</value>${more}</property>`;
const site = (...parts: string[]) =>
  `<configuration xmlns:xi="http://www.w3.org/2001/XInclude">\n${parts.join("\n")}\n</configuration>\n`;
const region = (value: string, more = "") => property("fs.s3a.endpoint.region", value, more);
const regionOf = async (core: string | Buffer, others = {}, env = {}) =>
  (await settingsOf({ "core-site.xml": core, ...others }, env)).region;
const declared = (encoding: string, body: string) => `<?xml version="1.0" encoding="${encoding}"?>\n${body}`;

const HIGH_AVAILABILITY = {
  "dfs.nameservices": " lake , other,bare",
  "dfs.ha.namenodes.lake": "a,\n b",
  "dfs.namenode.rpc-address.lake.a": "NN1.test:8020",
  "dfs.namenode.rpc-address.lake.b": "nn2.test:9000",
  "dfs.namenode.http-address.lake.a": "0.0.0.0:50070",
  "dfs.namenode.https-address.lake.b": "web2.test:50470",
  "dfs.namenode.rpc-address.other": "nn3.test",
};

describe("a site file", () => {
  const body = site("<!-- 区域 -->", region("区域"));
  const gbk = Buffer.from("c7f8d3f2", "hex").toString("latin1");

  test.each([
    ["with a byte-order mark and CRLF", `\ufeff${declared("UTF-8", body)}`.replaceAll("\n", "\r\n")],
    ["in UTF-16", Buffer.from(`\ufeff${declared("UTF-16", body)}`, "utf16le")],
    ["in UTF-16, big-endian, unmarked and declared as UTF-8", Buffer.from(declared("UTF-8", body), "utf16le").swap16()],
    ["in GBK", Buffer.from(declared("GBK", body.replaceAll("区域", gbk)), "latin1")],
    ["saved as UTF-8 under an older declaration", declared("ISO-8859-1", body)],
    ["with a comment in GBK", Buffer.concat([Buffer.from(`<!-- ${gbk} -->`, "latin1"), Buffer.from(body)])],
    ["after blank lines, with a style sheet", `\n\n${declared("UTF-8", `<?xml-stylesheet href="c.xsl"?>${body}`)}`],
    ["with spaces, a comment and CDATA in a value", site(region("\n  \u00a0区<!-- x --><![CDATA[域]]>\u200b\n"))],
    ["with character references", site(region("&#21306;&#x57df;"))],
    ["with attributes", site('<property name="fs.s3a.endpoint.region" value="区域"/>')],
    [
      "with a key set twice, commented out and empty",
      site(region("a"), region("区域"), `<!--${region("b")}-->`, region("")),
    ],
    ["with a final key", site(region("区域", "<final>true</final>"), region("b"))],
    ["with a DOCTYPE that is not fetched", `<!DOCTYPE configuration SYSTEM "missing.dtd">${body}`],
    ["with others' keys that make no sense here", site(property("x", "${x}${y}"), "<property/>", region("区域"))],
  ])("reads the same %s", async (_, content) => expect(await regionOf(content)).toBe("区域"));

  test("a blank value is unset, and hdfs-site.xml comes after core-site.xml", async () => {
    expect(await regionOf(site(region("a"), region("  ")))).toBeUndefined();
    expect(await regionOf(site(region("a")), { "hdfs-site.xml": site(region("b")) })).toBe("b");
  });

  test.each([
    ["${a}-${env.ZONE}", "eu-$&1"],
    ["${name.${a}}", "nested"],
    ["${env.EMPTY:-x}${env.EMPTY-y}${env.UNSET-z}", "xz"],
    ["${user.name}$a${}", "ann$a${}"],
  ])("%s is %s", async (value, expected) => {
    const core = site(region(value), property("a", "${b}"), property("name.eu", "nested"));
    const env = { ZONE: "$&1", EMPTY: "", USER: "ann" };
    expect(await regionOf(core, { "hdfs-site.xml": site(property("b", "eu")) }, env)).toBe(expected);
  });

  test("includes are read in place, from beside the file that names them, with their fallbacks", async () => {
    const fallback = (href: string, value: string) =>
      `<xi:include href="${href}"><xi:fallback>${property(value, value)}</xi:fallback></xi:include>`;
    const core = site(property("one", "early"), fallback("more/a.xml", "one"), fallback("gone.xml", "three"));
    const others = {
      "more/a.xml": site(property("one", "1"), '<xi:include href="b.xml"/>'),
      "more/b.xml": region("${one} ${three}"),
    };
    expect(await regionOf(core, others)).toBe("1 three");
  });

  const doubling = Array.from({ length: 30 }, (_, n) => property(`v${n}`, `\${v${n + 1}}\${v${n + 1}}`));
  const entities = '<!DOCTYPE c [<!ENTITY a "aa"><!ENTITY b "&a;&a;"><!ENTITY f SYSTEM "secret.txt">]>';
  const fanOut = Object.fromEntries(
    Array.from({ length: 20 }, (_, n) => [
      `${n}.xml`,
      site(n < 19 ? `<xi:include href="${n + 1}.xml"/>`.repeat(2) : ""),
    ]),
  );

  test.each([
    ["a bare ampersand", site(region("a&hunter2;")), /core-site.xml, line 2: .* Write & as &amp;/],
    ["a bare bracket", site("", region("a<hunter2>")), /line 3: this is not well-formed XML/],
    ["a file that is cut short", site(region("hunter2")).slice(0, -20), /not well-formed XML/],
    ["an empty file", "", /not well-formed XML/],
    ["another kind of XML", "<project/>", /root must be <configuration>/],
    ["an entity that multiplies", entities + site(region("&b;")), /expands no entities/],
    ["an entity that names a file", entities + site(region("&f;")), /expands no entities/],
    ["an include of a URL", site('<xi:include href="http://127.0.0.1:1/x.xml"/>'), /line 2: .* fetches nothing/],
    ["an include of a folder", site('<xi:include href="."/>'), /not a plain file/],
    ["an include that is missing", site('<xi:include href="gone.xml"/>'), /gone.xml, and there is no such file/],
    ["an include of itself", site('<xi:include href="./core-site.xml"/>'), /includes itself/],
    ["includes that multiply", site('<xi:include href="0.xml"/>'), /includes more than 64 files/],
    ["variables that multiply", site(region("${v0}"), ...doubling), /without end/],
    [
      "a variable that is unset",
      site(region("${env.UNSET}")),
      /region \(.*, line 2\) uses \$\{env.UNSET\}, which is not/,
    ],
    ["endless nesting", site("<a>".repeat(100_000)), /nested too deeply/],
    ["a huge file", site(" ".repeat(5 << 20)), /larger than 4 MiB/],
    ["a value in an undeclared code page", Buffer.from(site(region(gbk)), "latin1"), /line 2\) is not in the encoding/],
    ["an unknown encoding", Buffer.from(declared("x-own", site(region(gbk))), "latin1"), /declares the encoding x-own/],
    ["a wrong policy", site(property("dfs.http.policy", "TLS")), /dfs.http.policy .* must be one of HTTP_ONLY/],
    ["a wrong address", site(property("fs.defaultFS", "hdfs://nn:80 20")), /fs.defaultFS .* is not an address/],
    ["a full-width comma", site(property("dfs.nameservices", "a，b")), /plain commas/],
  ])("%s is refused by name", async (_, core, message) => {
    const error = await regionOf(core, { ...fanOut, "secret.txt": "hunter2" }).catch((failure) => failure);
    expect(error).toBeInstanceOf(UsageError);
    expect(error.message).toMatch(message);
    expect(error.message).not.toContain("hunter2");
  });
});

describe("S3's keys in HADOOP_CONF_DIR", () => {
  const files = {
    "core-site.xml": siteXml({
      "fs.s3a.endpoint": "oss.test",
      "fs.s3a.access.key": "site-key",
      "fs.s3a.secret.key": "site&secret",
      "fs.s3a.session.token": "site-token",
      "fs.s3a.encryption.algorithm": "SSE-KMS",
      "fs.s3a.encryption.key": "general",
      "fs.s3a.bucket.my.lake.server-side-encryption.key": "own",
      "fs.s3a.bucket.my.lake.access.key": "own-key",
      "fs.s3a.bucket.my.lake.secret.key": "own-secret",
    }),
  };
  const common = { endpoint: "https://oss.test", pathStyle: false };

  test("are enough, with the Spark job's default style, and a bucket's own beat them", async () => {
    expect(await settingsOf(files)).toEqual({
      ...common,
      accessKey: "site-key",
      secretKey: "site&secret",
      sessionToken: "site-token",
      encryption: { algorithm: "SSE-KMS", key: "general" },
      buckets: {
        "my.lake": {
          ...common,
          accessKey: "own-key",
          secretKey: "own-secret",
          encryption: { algorithm: "SSE-KMS", key: "own" },
        },
      },
    });
  });

  test("yield to Dredge's own settings, whose key never gets their token", async () => {
    const conf = { "fs.s3a.access.key": "k", "spark.hadoop.fs.s3a.secret.key": "s", "fs.s3a.endpoint": "own.test" };
    const { endpoint, pathStyle, accessKey, sessionToken } = await settingsOf(files, {}, conf);
    expect(endpoint).toBe("https://own.test");
    expect(pathStyle).toBeUndefined();
    expect(accessKey).toBe("k");
    expect(sessionToken).toBeUndefined();
  });
});

describe("HDFS's clusters", () => {
  const urlsOf = async (keys: object, conf = {}) => {
    const { hdfs } = await settingsOf({ "hdfs-site.xml": siteXml({ ...keys }) }, {}, conf);
    return Object.fromEntries(hdfs!.clusters.map(({ name, urls }) => [name, urls.join(" ")]));
  };

  test.each([
    [
      HIGH_AVAILABILITY,
      { lake: "http://nn1.test:50070 http://nn2.test:9870", other: "http://nn3.test:9870", bare: "" },
    ],
    [
      { ...HIGH_AVAILABILITY, "dfs.http.policy": "https_only" },
      { lake: "https://nn1.test:9871 https://web2.test:50470", other: "https://nn3.test:9871", bare: "" },
    ],
    [{ "fs.default.name": "hdfs://nn.test/" }, { "nn.test:8020": "http://nn.test:9870" }],
    [
      { "fs.defaultFS": "hdfs://[::1]:9000", "dfs.namenode.http-address": "0.0.0.0:50070" },
      { "[::1]:9000": "http://[::1]:50070" },
    ],
    [{ "fs.defaultFS": "s3a://bucket" }, {}],
  ])("%j are reached at %j", async (keys, urls) => expect(await urlsOf(keys)).toEqual(urls));

  test("a gateway serves only the cluster that it is set for", async () => {
    const conf = {
      "spark.hadoop.fs.defaultFS": "hdfs://nn2.test:9000",
      "dredge.webhdfs.url": "https://a.test:14000/webhdfs/v1/, https://b.test/gateway",
      "dredge.webhdfs.url.far": "http://c.test:14000",
    };
    expect(Object.keys(conf).every(isStorageKey)).toBe(true);
    expect(await urlsOf(HIGH_AVAILABILITY, conf)).toEqual({
      lake: "https://a.test:14000 https://b.test/gateway",
      other: "http://nn3.test:9870",
      bare: "",
      "far:8020": "http://c.test:14000",
    });
    expect(() => storageSettings({}, { "dredge.webhdfs.url": "http://a.test" })).toThrow(/which HDFS it serves/);
    expect(() => storageSettings({}, { "dredge.webhdfs.url.x": "a.test:14000" })).toThrow(/not a list of addresses/);
  });

  /** No resolver is asked. */
  function resolveBy(addresses: Record<string, string>) {
    const spy = vi.spyOn(dns, "lookup").mockImplementation((async (host: string) => {
      if (addresses[host]) return [{ address: addresses[host], family: 4 }];
      throw Object.assign(new Error(host), { code: host === "flaky" ? "EAI_AGAIN" : "ENOTFOUND" });
    }) as never);
    syncBuiltinESMExports();
    whenTestEnds(() => {
      spy.mockRestore();
      syncBuiltinESMExports();
    });
  }

  test("every name of a cluster gives one identity, and a name that leads nowhere gives none", async () => {
    resolveBy({ nn1: "127.0.0.2", "nn1.test": "127.0.0.2", solo: "127.0.0.3", "solo.test": "127.0.0.3" });
    const keys = { ...HIGH_AVAILABILITY, "fs.defaultFS": "hdfs://lake" };
    const store = openStore(await settingsOf({ "core-site.xml": siteXml(keys) }));
    const identities = (...names: string[]) => Promise.all(names.map((name) => store.identify(`hdfs://${name}/t`)));
    expect(await identities("", "LAKE", "nn1.test", "nn2.test:9000", "nn1:8020")).toEqual(
      Array(5).fill("hdfs://lake/t"),
    );
    expect(await identities("solo", "solo.test:8020", "nn1:9000", "nn3.test:8020")).toEqual([
      "hdfs://solo:8020/t",
      "hdfs://solo:8020/t",
      "hdfs://nn1:9000/t",
      "hdfs://other/t",
    ]);
    expect(await identities("solo.test:9000"), "it has the same WebHDFS").toEqual(["hdfs://solo:8020/t"]);
    await expect(identities("unknown")).rejects.toThrow(/neither a known name service nor a host. Set HADOOP_CONF_DIR/);
    await expect(identities("flaky")).rejects.not.toBeInstanceOf(PermanentError);
    await expect(store.size("hdfs://bare/t")).rejects.toThrow(/no NameNode's address for the name service bare/);
  });

  test("a HADOOP_CONF_DIR without the files stops only what needs them", async () => {
    const store = openStore(await settingsOf({}));
    expect(await store.size(`${await newFolder()}/file`)).toBeUndefined();
    await expect(store.size("hdfs:///t")).rejects.toThrow(
      /fs.defaultFS.* holds neither core-site.xml nor hdfs-site.xml/,
    );
  });
});
