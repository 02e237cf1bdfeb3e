import { writeFile } from "node:fs/promises";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { UsageError } from "../../../util/errors.js";
import { databaseChoices, type DatabaseOverrides, storageSettings } from "../../../workers/settings/connection.js";
import { newFolder } from "../../support/cleanup.js";

const LOGIN = { LAKESOUL_PG_USERNAME: "ann", LAKESOUL_PG_PASSWORD: "hunter2", HOME: "/nonexistent" };
const choices = (url: string, overrides?: DatabaseOverrides) =>
  databaseChoices({ ...LOGIN, LAKESOUL_PG_URL: url }, overrides);
const first = (url: string, overrides?: DatabaseOverrides) => choices(url, overrides)[0]![0]!;

async function home(text: string) {
  const file = `${await newFolder()}/lakesoul.properties`;
  await writeFile(file, text);
  return file;
}

describe("the database", () => {
  test.each([
    [
      "jdbc:postgresql://db:6432/lake?stringtype=unspecified",
      { host: "db", port: 6432, database: "lake", user: "ann" },
    ],
    [" jdbc:postgresql://[::1]/my%20lake\r\n", { host: "::1", port: 5432, database: "my lake" }],
    ["jdbc:postgresql:lake", { host: "localhost", database: "lake" }],
    ["jdbc:postgresql://db/", { database: "ann" }],
    ["jdbc:postgresql://db/lake?user=bob&password=a%26b+c=d", { user: "bob", password: "a&b c=d" }],
    ["postgres://bob:p%40:s+s@db/lake", { user: "bob", password: "p@:s+s", host: "db" }],
    ["jdbc:postgresql://db/lake?a=b&amp;sslmode=disable", { ssl: false }],
    [
      "jdbc:postgresql://db/lake?currentSchema=a,+b&connectTimeout=3",
      { options: "-c search_path=a,\\ b", connectionTimeoutMillis: 3000 },
    ],
  ])("%j", (url, config) => expect(first(url).config).toMatchObject({ application_name: "dredge", ...config }));

  test.each([
    ["", ["unchecked", "plain"]],
    ["sslmode=allow", ["plain", "unchecked"]],
    ["ssl=true&sslmode=disable", ["plain"]],
    ["sslmode=require", ["unchecked"]],
    ["sslmode=verify-ca", ["chain"]],
    ["sslMode=VERIFY-FULL", ["chain and name"]],
    ["ssl", ["chain and name"]],
    ["ssl=true&sslfactory=org.postgresql.ssl.NonValidatingFactory", ["unchecked"]],
  ])("%j tries %j", (query, expected) => {
    const ways = choices(`jdbc:postgresql://db/lake?${query}`)[0]!.map(({ config: { ssl } }: any) =>
      !ssl ? "plain" : !ssl.rejectUnauthorized ? "unchecked" : ssl.checkServerIdentity ? "chain" : "chain and name",
    );
    expect(ways).toEqual(expected);
  });

  test.each([
    ["jdbc:mysql://db/lake?password=hunter2", /LAKESOUL_PG_URL is not a PostgreSQL URL/],
    ['"jdbc:postgresql://db/lake"', /is in quotes/],
    ["jdbc:postgresql://db:99999/lake", /host or a port/],
    ["postgresql://ann:hunter2?x@db/lake", /an @ after the host/],
    ["postgresql://ann:12/hunter2@db/lake", /more than a database's name/],
    ["jdbc:postgresql://db/lake;password=hunter2", /more than a database's name/],
    ["jdbc:postgresql://db/lake?a=b?sslmode=require", /join its options with &/],
    ["jdbc:postgresql://db/lake?password=hunter2%", /write %25/],
    ["jdbc:postgresql://db/lake?sslmode=on", /sslmode must be one of/],
    ["jdbc:postgresql://db/lake?sslmode=verify-ca&sslrootcert=/no/such.crt", /Cannot use \/no\/such.crt/],
    ["jdbc:postgresql://db/lake?sslfactory=com.example.Own", /Java class/],
    ["", /LAKESOUL_PG_URL is not set/],
  ])("refuses %j without quoting it", (url, message) => {
    expect(() => choices(url)).toThrow(UsageError);
    expect(() => choices(url)).toThrow(message);
    expect(() => choices(url)).not.toThrow(/hunter2/);
  });

  test("any password survives the URL when it is escaped, and is never shown when it is not", () => {
    const noise = fc.string({ unit: fc.constantFrom(..."1a@:/?&=%#+ ,[中".split("")), maxLength: 5 });
    const forms = [
      (p: string) => `postgresql://u:${p}@db/lake`,
      (p: string) => `jdbc:postgresql://db/lake?password=${p}`,
    ];
    fc.assert(
      fc.property(noise, noise, fc.constantFrom(...forms), (before, after, form) => {
        const password = `${before}hunter${after}`;
        expect(first(form(encodeURIComponent(password))).config.password).toBe(password);
        let shown: string;
        try {
          shown = choices(form(password))
            .flat()
            .map(({ description }) => description)
            .join();
        } catch (error) {
          expect(error).toBeInstanceOf(UsageError);
          shown = String(error);
        }
        expect(shown).not.toContain("hunter");
      }),
      { seed: 1, numRuns: 2000 },
    );
  });

  test("LAKESOUL_HOME wins over the variables, and flags win over both", async () => {
    const file = await home(
      "\ufefflakesoul.pg.url = jdbc\\:postgresql\\://filed/lake \r\nlakesoul.pg.username=fay\r\n",
    );
    const env = { ...LOGIN, LAKESOUL_PG_URL: "jdbc:postgresql://variable/lake", lakesoul_home: file };
    expect(databaseChoices(env)[0]![0]).toMatchObject({
      description: "filed:5432/lake as fay",
      config: { password: "hunter2" },
    });
    const flags = { host: "[::1]", port: "1", database: "d", username: "u", password: "p" };
    for (const given of [env, {}]) {
      expect(databaseChoices(given, flags)[0]![0]).toMatchObject({
        description: "[::1]:1/d as u",
        config: { password: "p" },
      });
    }
    expect(first("jdbc:postgresql://a/b", { url: "jdbc:postgresql://c/d" }).description).toBe("c:5432/d as ann");
  });

  test("a mistake in the LAKESOUL_HOME file is named with its line", async () => {
    const file = await home("# LakeSoul\nlakesoul.pg.url=db:5432");
    expect(() => databaseChoices({ LAKESOUL_HOME: file })).toThrow(`lakesoul.pg.url (${file}, line 2) is not a`);
    const quoted = await home('lakesoul.pg.password="hunter2"');
    expect(() => databaseChoices({ LAKESOUL_HOME: quoted })).toThrow(
      /line 1: the value of lakesoul.pg.password is in quotes/,
    );
    const meant = await home('lakesoul.pg.password=\\"hunter2"');
    expect(databaseChoices({ LAKESOUL_HOME: meant }, { host: "h", username: "u" })[0]![0]!.config.password).toBe(
      '"hunter2"',
    );
    const empty = await home("");
    expect(() => databaseChoices({ LAKESOUL_HOME: empty })).toThrow(/has no lakesoul.pg.url/);
    expect(() => databaseChoices({ LAKESOUL_HOME: "/" })).toThrow(/LAKESOUL_HOME: Cannot read \/: it is a folder/);
  });
});

describe("S3", () => {
  const conf = {
    "spark.hadoop.fs.s3a.access.key": "conf-key",
    "fs.s3a.secret.key": "conf-secret",
    "fs.s3a.session.token": "conf-token",
    "fs.s3a.endpoint": "conf:9000/",
  };

  test("with nothing set, all is left to the SDK", () =>
    expect(storageSettings({ AWS_REGION: "" }, {})).toStrictEqual({}));

  test("variables win over conf, which wins over the file; credentials are never mixed", async () => {
    const LAKESOUL_HOME = await home(
      "fs.s3a.endpoint=filed\nfs.s3a.endpoint.region=r1\nfs.s3a.path.style.access=False",
    );
    expect(storageSettings({ LAKESOUL_HOME }, conf)).toEqual({
      endpoint: "https://conf:9000",
      region: "r1",
      pathStyle: false,
      accessKey: "conf-key",
      secretKey: "conf-secret",
      sessionToken: "conf-token",
    });
    const env = {
      AWS_ACCESS_KEY_ID: "k",
      AWS_SECRET_ACCESS_KEY: "s\r",
      AWS_DEFAULT_REGION: "r2",
      AWS_ENDPOINT: "http://e",
    };
    expect(storageSettings(env, conf)).toEqual({ endpoint: "http://e", region: "r2", accessKey: "k", secretKey: "s" });
    expect(storageSettings({}, { ...conf, "fs.s3a.connection.ssl.enabled": "false" }).endpoint).toBe(
      "http://conf:9000",
    );
  });

  test.each([
    [{ AWS_SECRET_ACCESS_KEY: "hunter2" }, {}, /AWS_SECRET_ACCESS_KEY is set, but its access key is not/],
    [{ AWS_ENDPOINT: "http://ann:hunter2@host" }, {}, /AWS_ENDPOINT is not the address/],
    [{}, { ...conf, "fs.s3a.secret.key": '"hunter2"' }, /fs.s3a.secret.key is in quotes/],
    [{ AWS_ENDPOINT: "s3://bucket" }, {}, /AWS_ENDPOINT is not the address/],
    [{}, { "fs.s3a.path.style.access": "yes" }, /fs.s3a.path.style.access must be true or false/],
  ])("refuses %j %j", (env, keys, message) => {
    expect(() => storageSettings(env, keys)).toThrow(message);
    expect(() => storageSettings(env, keys)).not.toThrow(/hunter2/);
  });
});
