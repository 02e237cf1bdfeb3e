import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { appendFile, mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import pg from "pg";
import { packageFile } from "../util/package-file.js";
import { postgresPrograms } from "./postgres-programs.js";
import { freePorts, LOOPBACK, retryingTakenPorts, startSupervised, type Supervised } from "../util/supervised.js";

/** Also a `pg.PoolConfig`. */
export interface DatabaseAccess {
  host: string;
  port: number;
  user: string;
  password: string;
  database: string;
}

export interface Postgres {
  /** The superuser, in the database `postgres`. */
  access: DatabaseAccess;
  /** Drops every connection and comes back on the same port or on `otherPort`, after `whileDown` if that is given. */
  restart(whileDown?: () => Promise<void>, otherPort?: number): Promise<void>;
  /** Also removes the data. */
  stop(): Promise<void>;
}

export interface PostgresOptions {
  /** Turns TLS on, with these PEM texts. `clientCa` signs the certificates of clients. */
  tls?: { cert: string; key: string; clientCa?: string };
  /** Lines that replace pg_hba.conf. */
  hba?: string[];
}

export type LakeSoulVersion = "2.3" | "4.0";

const run = promisify(execFile);
/** PostgreSQL refuses to run as root. */
const OTHER_USER = "nobody";
const SETTINGS = {
  listen_addresses: LOOPBACK,
  unix_socket_directories: "",
  max_connections: "300",
  fsync: "off",
  full_page_writes: "off",
  // Far from UTC, so that code which confuses clocks fails here.
  timezone: "Asia/Kathmandu",
};

/** Starts a throwaway PostgreSQL on a free loopback port. */
export async function startPostgres(options: PostgresOptions = {}): Promise<Postgres> {
  const owner = await ownerIfRoot();
  // Root's own TMPDIR may be closed to other users.
  const folder = await mkdtemp(join(owner ? "/tmp" : tmpdir(), "dredge-postgres-"));
  const remove = (): Promise<void> => rm(folder, { recursive: true, force: true });
  const data = join(folder, "data");
  const password = randomBytes(12).toString("hex");
  const how = { ...owner, cwd: folder, env: { PATH: process.env.PATH, LC_ALL: "C" } };
  const accessAt = (port: number): DatabaseAccess => ({
    host: LOOPBACK,
    port,
    user: "postgres",
    password,
    database: "postgres",
  });
  let programs: string;
  const launch = async (port: number): Promise<Supervised> => {
    const args = ["-D", data, "-p", String(port)];
    const server = startSupervised(join(programs, "postgres"), args, { ...how, orphanSignal: "QUIT" });
    await server.ready(() => server.output().includes("ready to accept connections"));
    return server;
  };

  try {
    programs = await postgresPrograms(folder, owner);
    const settings = { ...SETTINGS, ...(await writeOptions(folder, options)) };
    await writeFile(join(folder, "password"), password);
    if (owner) await run("chown", ["-R", `${owner.uid}:${owner.gid}`, folder]);
    const flags = ["--encoding=UTF8", "--locale=C", "--auth=scram-sha-256", "--pwfile=password", "--no-sync"];
    await run(join(programs, "initdb"), ["-D", data, "-U", "postgres", ...flags], how);
    const lines = Object.entries(settings).map(([key, value]) => `${key} = '${value}'\n`);
    await appendFile(join(data, "postgresql.conf"), lines.join(""));

    let port = 0;
    let server = await retryingTakenPorts(async () => {
      [port] = await freePorts([0]);
      return launch(port);
    });
    return {
      access: accessAt(port),
      async restart(whileDown, otherPort) {
        await server.stop("SIGINT");
        await whileDown?.();
        server = await retryingTakenPorts(() => launch(otherPort ?? port));
      },
      async stop() {
        await server.stop("SIGQUIT");
        await remove();
      },
    };
  } catch (error) {
    await remove();
    throw error;
  }
}

async function ownerIfRoot(): Promise<{ uid: number; gid: number } | undefined> {
  if (process.getuid?.() !== 0) return undefined;
  const id = async (flag: string): Promise<number> => Number((await run("id", [flag, OTHER_USER])).stdout);
  return { uid: await id("-u"), gid: await id("-g") };
}

/** Writes the files that the options need, and returns the settings that name them. */
async function writeOptions(folder: string, { tls, hba }: PostgresOptions): Promise<Record<string, string>> {
  const settings: Record<string, string> = tls ? { ssl: "on" } : {};
  const files = {
    ssl_cert_file: tls?.cert,
    ssl_key_file: tls?.key,
    ssl_ca_file: tls?.clientCa,
    hba_file: hba?.join("\n"),
  };
  for (const [setting, text] of Object.entries(files)) {
    if (text === undefined) continue;
    settings[setting] = join(folder, setting);
    await writeFile(join(folder, setting), `${text}\n`, { mode: 0o600 });
  }
  return settings;
}

/** Runs the statements on a connection of their own. */
export async function execute(access: DatabaseAccess, statements: string): Promise<void> {
  const client = new pg.Client(access);
  await client.connect();
  try {
    await client.query(statements);
  } finally {
    await client.end();
  }
}

/** Makes a database with LakeSoul's tables. */
export async function createLakeDatabase(
  server: DatabaseAccess,
  database: string,
  version: LakeSoulVersion = "4.0",
): Promise<DatabaseAccess> {
  await execute(server, `CREATE DATABASE ${pg.escapeIdentifier(database)}`);
  const access = { ...server, database };
  for (const file of version === "2.3" ? ["2.3.sql"] : ["2.3.sql", "4.0-upgrade.sql"]) {
    await execute(access, await readFile(packageFile(`sql/lakesoul/${file}`), "utf8"));
  }
  return access;
}

/** The variables by which LakeSoul and Dredge find this database. */
export function databaseEnv({ host, port, user, password, database }: DatabaseAccess): Record<string, string> {
  return {
    LAKESOUL_PG_URL: `jdbc:postgresql://${host}:${port}/${database}?stringtype=unspecified`,
    LAKESOUL_PG_USERNAME: user,
    LAKESOUL_PG_PASSWORD: password,
  };
}
