import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { rm } from "node:fs/promises";
import { type AddressInfo, createServer, type Socket } from "node:net";
import pg from "pg";
import { afterAll, beforeAll, describe, expect, inject, test } from "vitest";
import { type DatabaseAccess, execute, type Postgres, startPostgres } from "../../dev/postgres.js";
import { PermanentError } from "../../util/errors.js";
import { freePorts } from "../../util/supervised.js";
import { databaseSettings, explainConnectionError } from "../../workers/settings/connection.js";
import { newFolder, whenTestEnds } from "../support/cleanup.js";

/** Connects as a command does, and tells how that went. */
async function connect(
  server: DatabaseAccess,
  query: string,
  changes: Partial<DatabaseAccess> & { hosts?: string } = {},
) {
  const { host, port, database, user, password } = { ...server, ...changes };
  const { config, description } = await databaseSettings({
    HOME: "/nonexistent",
    LAKESOUL_PG_URL: `jdbc:postgresql://${changes.hosts ?? `${host}:${port}`}/${database}?${query}`,
    LAKESOUL_PG_USERNAME: user,
    LAKESOUL_PG_PASSWORD: password,
  });
  const postgres = new pg.Pool(config);
  try {
    const facts = "SELECT ssl, current_setting('search_path') AS schemas FROM pg_stat_ssl WHERE pid = pg_backend_pid()";
    return (await postgres.query(facts)).rows[0];
  } catch (error) {
    throw explainConnectionError(error, description) ?? error;
  } finally {
    await postgres.end();
  }
}

async function expectRefusal(connecting: Promise<unknown>, message: RegExp) {
  await expect(connecting).rejects.toThrow(PermanentError);
  await expect(connecting).rejects.toThrow(message);
  await expect(connecting).rejects.not.toThrow(/hunter2/);
}

async function serverThat(behave: (socket: Socket) => void) {
  const server = createServer((socket) => behave(socket.on("error", () => {}).resume()));
  await once(server.listen(0, "127.0.0.1"), "listening");
  whenTestEnds(() => server.close());
  return (server.address() as AddressInfo).port;
}

describe("a server without TLS", () => {
  const server = inject("postgres");

  test("is reached in the clear by default, in the URL's schema", async () => {
    expect(await connect(server, "currentSchema=lake,+public")).toEqual({ ssl: false, schemas: "lake, public" });
  });

  test("is refused when the URL demands TLS", () =>
    expectRefusal(connect(server, "sslmode=require"), /does not offer TLS/));

  test("is found behind a host that is down", async () => {
    const [closed] = await freePorts([0]);
    expect(await connect(server, "", { hosts: `127.0.0.1:${closed},127.0.0.1:${server.port}` })).toMatchObject({
      ssl: false,
    });
  });

  describe.each(["sslmode=prefer", "sslmode=disable"])("with %s, one clear message names", (query) => {
    test("a wrong password", () =>
      expectRefusal(connect(server, query, { password: "hunter2" }), /refused the user name or the password/));
    test("a missing password", () => expectRefusal(connect(server, query, { password: "" }), /wants a password/));
    test("an unknown database", () =>
      expectRefusal(connect(server, query, { database: "nope" }), /\/nope as postgres: there is no such database/));
    test("a closed port", async () => {
      const [port] = await freePorts([0]);
      await expectRefusal(connect(server, query, { port }), new RegExp(`127.0.0.1:${port}.*nothing listens there`));
    });
    test("a server that never answers", async () => {
      const port = await serverThat(() => {});
      await expectRefusal(connect(server, `${query}&connectTimeout=0.2`, { port }), /did not answer in time/);
    });
    test("a server that is not PostgreSQL", async () => {
      const port = await serverThat((socket) => socket.end("HTTP/1.1 400 Bad Request\r\n\r\n"));
      await expectRefusal(connect(server, query, { port }), /closed the connection/);
    });
  });

  test("an error in a query is not taken for a failed connection", async () => {
    const error = await execute(server, "SELECT * FROM nothing").catch((failure) => failure);
    expect(error.code).toBe("42P01");
    expect(explainConnectionError(error, "db")).toBeUndefined();
  });
});

describe("a server with TLS", () => {
  let postgres: Postgres;
  let folder: string;

  beforeAll(async () => {
    folder = await newFolder();
    const openssl = (line: string) => execFileSync("openssl", line.split(" "), { cwd: folder, stdio: "pipe" });
    for (const [name, subject] of Object.entries({ server: "db", stranger: "db", client: "by_certificate" })) {
      const names = "-addext subjectAltName=IP:127.0.0.1";
      openssl(
        `req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=${subject} ${names} -keyout ${name}.key -out ${name}.crt`,
      );
    }
    openssl("x509 -in server.crt -outform der -out server.der");
    openssl("pkcs8 -topk8 -in client.key -outform der -v2 aes256 -passout pass:hunter2 -out client.pk8");
    openssl("pkcs12 -export -in client.crt -inkey client.key -passout pass:hunter2 -out client.p12");
    const pem = (name: string) => readFileSync(`${folder}/${name}`, "utf8");
    postgres = await startPostgres({
      tls: { cert: pem("server.crt"), key: pem("server.key"), clientCa: pem("client.crt") },
      hba: [
        "host all postgres 127.0.0.1/32 scram-sha-256",
        "hostssl all only_tls 127.0.0.1/32 trust",
        "hostnossl all only_plain 127.0.0.1/32 trust",
        "hostssl all by_certificate 127.0.0.1/32 cert",
      ],
    });
    await execute(postgres.access, "CREATE USER only_tls; CREATE USER only_plain; CREATE USER by_certificate");
  });

  afterAll(async () => {
    await postgres?.stop();
    await rm(folder, { recursive: true });
  });

  const connectWith = (query: string, changes: Partial<DatabaseAccess>) =>
    connect(postgres.access, query.replaceAll("~", folder), changes);

  test.each([
    ["", {}, true],
    ["", { user: "only_plain" }, false],
    ["sslmode=allow", {}, false],
    ["sslmode=allow", { user: "only_tls" }, true],
    ["sslmode=disable", {}, false],
    ["sslmode=require&sslrootcert=~/stranger.crt", {}, true],
    ["sslmode=verify-ca&sslrootcert=~/server.crt", { host: "localhost" }, true],
    ["sslmode=verify-full&sslrootcert=~/server.der", {}, true],
    ["sslmode=require&sslcert=~/client.crt&sslkey=~/client.key", { user: "by_certificate" }, true],
    ["sslmode=require&sslcert=~/client.crt&sslkey=~/client.pk8&sslpassword=hunter2", { user: "by_certificate" }, true],
    ["sslmode=require&sslkey=~/client.p12&sslpassword=hunter2", { user: "by_certificate" }, true],
  ])("%j %j connects, encrypted: %s", async (query, changes, ssl) => {
    expect(await connectWith(query, changes)).toMatchObject({ ssl });
  });

  test.each([
    ["ssl=true", {}, /certificate is not trusted/],
    ["sslmode=verify-ca&sslrootcert=~/stranger.crt", {}, /certificate is not trusted/],
    ["sslmode=verify-full&sslrootcert=~/server.crt", { host: "localhost" }, /certificate is for another host/],
    ["sslmode=disable", { user: "only_tls" }, /pg_hba.conf/],
    ["sslmode=require", { user: "by_certificate" }, /client certificate/],
    ["sslcert=~/client.crt&sslkey=~/client.pk8&sslpassword=hunter22", {}, /client.pk8 as the database's sslkey/],
    ["", { password: "hunter2" }, /refused the user name or the password/],
  ])("%j %j is refused: %s", (query, changes, message) => expectRefusal(connectWith(query, changes), message));
});
