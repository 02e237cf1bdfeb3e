import { execFile } from "node:child_process";
import { mkdir, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { type LocalLake, startLocalLake, waitUntil } from "../dev/local-lake.js";
import { locationOf } from "../lake/paths.js";
import { inParallel } from "../util/concurrency.js";
import { packageFile } from "../util/package-file.js";
import { mebibytes, missed, rounded, type Section } from "./section.js";
import { count, cpuSecondsOf, rowsRead } from "./watching.js";

interface Cost {
  /** Of Dredge and PostgreSQL together. */
  cpu: number;
  queries: number;
  peak: number;
  files: number;
}

interface Shape {
  name: string;
  size: number;
  /** SQL for its commits, in the folder `$2` and for the size `$3`. */
  commits: string;
  flags?: string[];
  /** Its metadata grows with the square of its size, so the cost may too. */
  isQuadratic?: boolean;
}

const SHAPE = { columns: { id: "int64", p: "string" }, partitionBy: ["p"] };
const AT_ONCE = ["--conf", "compaction.ttl=0", "--conf", "dredge.clean.grace=0"];
const YESTERDAY = "(extract(epoch from now()) * 1000)::bigint - 86400000";

/** Loaded into the command, to count its queries and to print what it has used. */
const METER = `
import pg from ${JSON.stringify(import.meta.resolve("pg"))};
let queries = 0;
const { query } = pg.Client.prototype;
pg.Client.prototype.query = function (...args) { queries++; return query.apply(this, args); };
process.on("exit", () => {
  const { userCPUTime, systemCPUTime, maxRSS } = process.resourceUsage();
  console.error(JSON.stringify({ queries, cpu: (userCPUTime + systemCPUTime) / 1e6, peak: maxRSS * 1024 }));
});`;

const files = (op: string, name: string, count: string): string =>
  `array(select ($2 || '/p=' || p || '/part-' || ${name} || '_0000.parquet', '${op}', 1, 'id')::data_file_op from generate_series(1, ${count}) n)`;
const overwritten = (partitions: string, count: string): string => `
  select p, 0 as version, 'AppendCommit' as op, ${files("add", "n", count)} as ops from generate_series(1, ${partitions}) p
  union all
  select p, 1, 'UpdateCommit', ${files("add", "'new'", "1")} || ${files("del", "n", count)} from generate_series(1, ${partitions}) p`;

const SHAPES: Shape[] = [
  { name: "partitions whose files share a name", size: 300, commits: overwritten("$3::int", "1") },
  { name: "files in one overwrite", size: 6000, commits: overwritten("1", "$3::int") },
  {
    name: "partitions of 2,000 files to index",
    size: 50,
    commits: `${overwritten("1", "1")} union all
      select p, 0, 'AppendCommit', ${files("add", "md5(p || '/' || n)", "2000")} from generate_series(2, $3::int + 1) p`,
  },
  {
    name: "uncompacted commits at partition.ttl",
    size: 750,
    commits: `select p, version, 'AppendCommit' as op, ${files("add", "version", "1")} as ops from (select 1 as p) one, generate_series(0, $3::int - 1) version`,
    flags: ["--conf", "partition.ttl=0.5"],
    isQuadratic: true,
  },
];

async function fill({ peer, sql }: LocalLake, name: string, commits: string, size: number): Promise<void> {
  const { id, path } = await peer.create(name, SHAPE);
  await sql.query(
    `with written as (select *, gen_random_uuid() as id from (${commits}) commits),
     commit_rows as (
       insert into data_commit_info (table_id, partition_desc, commit_id, commit_op, timestamp, file_ops)
       select $1, 'p=' || p, id, op, ${YESTERDAY}, ops from written)
     insert into partition_info (table_id, partition_desc, version, commit_op, timestamp, snapshot)
     select $1, 'p=' || p, version, op, ${YESTERDAY} + version,
       case op when 'UpdateCommit' then array[id] else array_agg(id) over (partition by p order by version) end from written`,
    [id, path, size],
  );
}

/** Only those of partitions with something to expire: the others' are never looked at. */
async function createFiles({ sql }: LocalLake, table: string): Promise<void> {
  const { rows } = await sql.query<{ path: string }>(
    `select distinct op.path from table_info join data_commit_info using (table_id) join partition_info using (table_id, partition_desc),
     unnest(file_ops) op where table_name = $1 and version = 1`,
    [table],
  );
  await inParallel(rows, 16, async ({ path }) => {
    await mkdir(dirname(locationOf(path)), { recursive: true });
    await writeFile(locationOf(path), "x");
  });
}

async function clean(local: LocalLake, table: string, flags: string[] = []): Promise<Cost> {
  const postgres = await count(local, "select split_part(pg_read_file('postmaster.pid'), E'\\n', 1) as n");
  const before = await cpuSecondsOf(postgres);
  const meter = `--import=data:text/javascript,${encodeURIComponent(METER)}`;
  const args = [meter, packageFile("dist/cli/main.js"), "clean", table, "--json", ...AT_ONCE, ...flags];
  const how = { env: { ...local.env, PATH: process.env.PATH }, cwd: local.folder, maxBuffer: 2 ** 30 };
  const { stdout, stderr } = await promisify(execFile)(process.execPath, args, how);
  // A backend's time counts as its parent's once it has ended.
  const connections = "select count(*) as n from pg_stat_activity where application_name like 'dredge%'";
  await waitUntil("its connections have closed", async () => (await count(local, connections)) === 0);
  await sleep(300);
  const used = JSON.parse(stderr.trim().split("\n").at(-1)!) as Omit<Cost, "files">;
  const [report] = (JSON.parse(stdout) as { tables: [{ files: number }] }).tables;
  return { ...used, cpu: used.cpu + (await cpuSecondsOf(postgres)) - before, files: report.files };
}

async function withLake<T>(use: (local: LocalLake) => Promise<T>): Promise<T> {
  const local = await startLocalLake();
  try {
    await local.sql.query("alter system set autovacuum = off");
    await local.sql.query("select pg_reload_conf()");
    await local.dredge("setup", "fence");
    return await use(local);
  } finally {
    await local.close();
  }
}

export const cleanup: Section = {
  name: "cleanup",
  title: "dredge clean, and the same on ten times as much",
  async *run({ scale }) {
    for (const { name, size, commits, flags, isQuadratic } of SHAPES) {
      let first: Cost | undefined;
      for (const amount of [size, 10 * size].map((usual) => Math.round(usual * scale))) {
        const cost = await withLake(async (local) => {
          await fill(local, "t", commits, amount);
          await createFiles(local, "t");
          return clean(local, "t", flags);
        });
        first ??= cost;
        yield {
          figures: {
            "what grows": name,
            amount,
            "files deleted": cost.files,
            "CPU s": rounded(cost.cpu),
            "CPU ratio": rounded(cost.cpu / first.cpu),
            queries: cost.queries,
            "query ratio": rounded(cost.queries / first.queries),
            "peak MiB": mebibytes(cost.peak),
          },
          misses: missed({
            "12 times the CPU": isQuadratic || cost.cpu <= 12 * first.cpu,
            "12 times the queries": cost.queries <= 12 * first.queries,
            "512 MiB": mebibytes(cost.peak) < 512,
            "something deleted": cost.files > 0,
          }),
        };
      }
    }
  },
};

export const sharedNames: Section = {
  name: "shared-names",
  title: "dredge clean of one small table, among a million partitions whose files have the same name as its own",
  isLong: true,
  async *run({ scale }) {
    const partitions = Math.round(500 * scale);
    const quiet = `select p, 0 as version, 'AppendCommit' as op, ${files("add", "n", "1")} as ops from generate_series(1, $3::int) p`;
    const [first, next] = await withLake(async (local) => {
      for (let table = 0; table < 2000; table++) await fill(local, `quiet_${table}`, quiet, partitions);
      const rowsOfCleaning = async (table: string): Promise<number> => {
        await fill(local, table, overwritten("1", "$3::int"), 5);
        await createFiles(local, table);
        await local.sql.query("analyze");
        // An idle connection reports what it has read within ten seconds.
        await sleep(12_000);
        const before = await rowsRead(local);
        if ((await clean(local, table)).files !== 5) throw new Error(`${table} was not cleaned.`);
        await sleep(2000);
        return (await rowsRead(local)) - before;
      };
      return [await rowsOfCleaning("first"), await rowsOfCleaning("next")];
    });
    yield {
      figures: { partitions: 2000 * partitions, "rows read the first time": first, "and the next": next },
      misses: missed({ "ten million rows": first <= 10_000_000, "50,000 rows": next <= 50_000 }),
    };
  },
};
