import { randomBytes } from "node:crypto";
import { mkdir, mkdtemp, realpath, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { delimiter, dirname, join } from "node:path";
import pg from "pg";
import { inject } from "vitest";
import { packageFile } from "../../util/package-file.js";
import { openStore } from "../../lake/storage/index.js";
import { Metadata } from "../../dev/metadata.js";
import { Peer } from "../../dev/peer.js";
import { databaseEnv, execute, type LakeSoulVersion, startPostgres } from "../../dev/postgres.js";
import { storageEnv } from "../../dev/s3.js";
import { ensureTools } from "../../dev/tools.js";
import { whenTestEnds } from "./cleanup.js";
import { type Running, startProcess } from "./process.js";
import { createTemplates } from "./servers.js";

export interface LakeOptions {
  storage?: "disk" | "s3";
  lakesoul?: LakeSoulVersion;
  /** A PostgreSQL of this lake's own, which `lake.restartPostgres` needs. It costs about two seconds. */
  ownPostgres?: boolean;
}

export interface RunOptions {
  /** Added to `lake.env`. Undefined removes a variable. */
  env?: NodeJS.ProcessEnv;
  cwd?: string;
  /** Another build of Dredge. */
  program?: string;
}

export type Lake = Awaited<ReturnType<typeof newLake>>;

/** An empty LakeSoul lake, removed when the test ends. One that is made in `beforeAll` needs `lake.close()`. */
export async function newLake({ storage = "disk", lakesoul = "4.0", ownPostgres = false }: LakeOptions = {}) {
  const name = `lake_${randomBytes(6).toString("hex")}`;
  const tools = await ensureTools();
  const s3 = inject("s3");
  const postgres = ownPostgres ? await startPostgres() : undefined;
  const server = postgres?.access ?? inject("postgres");
  if (postgres) await createTemplates(server);
  await execute(server, `CREATE DATABASE ${name} TEMPLATE "template_${lakesoul}"`);

  const folder = await realpath(await mkdtemp(join(tmpdir(), "dredge-lake-")));
  const [cwd, home] = [join(folder, "cwd"), join(folder, "home")];
  await Promise.all([mkdir(cwd), mkdir(home)]);
  const root = storage === "s3" ? `s3://${s3.bucket}/${name}` : `file://${folder}/tables`;
  const database = { ...server, database: name };
  const env: Record<string, string> = {
    ...databaseEnv(database),
    ...storageEnv(s3.settings),
    PATH: [dirname(tools.temporal), dirname(process.execPath), process.env.PATH].join(delimiter),
    HOME: home,
    TMPDIR: tmpdir(),
  };

  // Tests drop connections on purpose.
  const sql = new pg.Pool({ ...database, application_name: "test" }).on("error", () => {});
  const store = openStore(s3.settings);
  const metadata = new Metadata(sql);
  const peerDatabase = lakesoul === "2.3" ? { ...database, user: "peer_on_old_lake" } : database;
  const peer = new Peer({ database: peerDatabase, root, storage: s3.settings });
  const processes: Running[] = [];

  const start = (args: readonly string[], options: RunOptions = {}) => {
    const how = { cwd: options.cwd ?? cwd, env: { ...env, ...options.env } };
    const running = startProcess(process.execPath, [options.program ?? packageFile("dist/cli/main.js"), ...args], how);
    processes.push(running);
    return running;
  };

  let closing: Promise<void> | undefined;
  const close = () =>
    (closing ??= (async () => {
      await Promise.allSettled([peer.close(), ...processes.map((running) => running.stop("SIGKILL"))]);
      store.close();
      // Not awaited: it would wait for ever for a client that a failed test still holds.
      sql.end().catch(() => {});
      await (postgres ? postgres.stop() : execute(server, `DROP DATABASE ${name} WITH (FORCE)`));
      await rm(folder, { recursive: true, force: true, maxRetries: 3 });
    })());
  whenTestEnds(close);

  return {
    env,
    database,
    sql,
    storage: s3.settings,
    store,
    /** The folder for tables, as a URL. */
    root,
    /** Where Dredge runs. */
    cwd,
    peer,
    metadata,
    /** The canonical paths of all that lies in the table's folder, live or not, sorted. */
    async files(table: string) {
      const paths: string[] = [];
      for await (const file of store.list((await metadata.table(table)).path)) paths.push(file.path);
      return paths.sort();
    },
    /** Runs the built `dredge` to its end. */
    dredge: (args: readonly string[], options?: RunOptions) => start(args, options).exited,
    /** Starts the built `dredge`. It is killed when the test ends. */
    start,
    /** Ends every connection to this lake's database but the test's own. */
    async dropConnections() {
      await sql.query(
        `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
         WHERE datname = current_database() AND application_name <> 'test'`,
      );
    },
    async restartPostgres(whileDown?: () => Promise<void>, otherPort?: number) {
      if (!postgres) throw new Error("Other tests share this PostgreSQL. Use newLake({ ownPostgres: true }).");
      await postgres.restart(whileDown, otherPort);
    },
    close,
  };
}
