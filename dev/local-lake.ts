/** A throwaway lake on this machine, with the built Dredge to run on it. For the demo and the benchmark. */
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, realpath, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { packageFile } from "../util/package-file.js";
import { Metadata } from "./metadata.js";
import { Peer } from "./peer.js";
import { createLakeDatabase, databaseEnv, startPostgres } from "./postgres.js";
import { ensureTools } from "./tools.js";

export type LogEntry = Record<string, unknown> & { msg: string };

export interface Service {
  pid: number;
  temporal: string;
  ui: string;
  metrics?: string;
}

export interface Role {
  command: "run" | "listen" | "worker";
  env?: Record<string, string>;
}

export interface LocalLake {
  /** Holds the tables. */
  folder: string;
  /** LakeSoul's connection settings. */
  env: Record<string, string>;
  sql: pg.Pool;
  peer: Peer;
  metadata: Metadata;
  /** Runs a command to its end, and returns what it printed. */
  dredge(...args: string[]): Promise<string>;
  /** Starts `dredge run`, or the `role` that is given, and resolves once it is ready. */
  serve(args: string[], onLog?: (entry: LogEntry) => void, role?: Role): Promise<Service>;
  close(): Promise<void>;
}

/** `cwd` is where Dredge runs, and so where other commands find its Temporal. */
export async function startLocalLake(cwd?: string): Promise<LocalLake> {
  const tools = await ensureTools();
  const postgres = await startPostgres();
  const database = await createLakeDatabase(postgres.access, "lakesoul");
  const folder = await realpath(await mkdtemp(join(tmpdir(), "dredge-lake-")));
  const sql = new pg.Pool(database).on("error", () => undefined);
  const peer = new Peer({ database, root: `file://${folder}` });
  const env = databaseEnv(database);

  const running = new Set<ChildProcess>();
  const start = (args: string[], more?: Role["env"]): ChildProcess => {
    // Only these variables: the user's own may name a real lake or a real Temporal.
    const own = { ...env, ...more, PATH: process.env.PATH, HOME: folder, DREDGE_TEMPORAL_BIN: tools.temporal };
    const child = spawn(process.execPath, [packageFile("dist/cli/main.js"), ...args], { cwd: cwd ?? folder, env: own });
    running.add(child.on("exit", () => running.delete(child)));
    return child;
  };

  return {
    folder,
    env,
    sql,
    peer,
    metadata: new Metadata(sql),
    async dredge(...args) {
      const child = start(args);
      let printed = "";
      for (const stream of [child.stdout, child.stderr])
        stream!.setEncoding("utf8").on("data", (text: string) => (printed += text));
      const [code] = (await once(child, "close")) as [number];
      if (code !== 0) throw new Error(`dredge ${args.join(" ")} failed:\n${printed}`);
      return printed;
    },
    serve: (args, onLog, role = { command: "run" }) =>
      new Promise((resolve, reject) => {
        const child = start([role.command, "--log-format", "json", ...args], role.env);
        let last = "";
        child.on("close", () => reject(new Error(`dredge ${role.command} ended: ${last}`)));
        createInterface(child.stderr!).on("line", (line) => {
          const entry = ((last = line).startsWith("{") ? JSON.parse(line) : { msg: line }) as LogEntry;
          if (entry.msg.endsWith("is ready")) resolve({ ...(entry as unknown as Service), pid: child.pid! });
          else onLog?.(entry);
        });
      }),
    async close() {
      await Promise.all([...running].filter((child) => child.kill("SIGINT")).map((child) => once(child, "exit")));
      await Promise.all([peer.close(), sql.end()]);
      await postgres.stop();
      await rm(folder, { recursive: true, force: true });
    },
  };
}

export async function waitUntil(what: string, holds: () => Promise<boolean>, seconds = 120): Promise<void> {
  const deadline = Date.now() + seconds * 1000;
  while (!(await holds())) {
    if (Date.now() > deadline) throw new Error(`Waited ${seconds} s in vain until ${what}.`);
    await sleep(200);
  }
}

/** Whether no partition has a compaction due, by the service's own account and by its commits. */
export async function isSettled({ sql }: LocalLake): Promise<boolean> {
  const { rowCount } = await sql.query(
    `select from (select distinct on (table_id, partition_desc) snapshot from partition_info
                  order by table_id, partition_desc, version desc) heads where cardinality(snapshot) > 10
     union all select from dredge.partitions where state = 'due'`,
  );
  return rowCount === 0;
}
