import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { type LocalLake, startLocalLake, waitUntil } from "../dev/local-lake.js";
import type { Row } from "../dev/peer.js";
import { missed, rounded, type Section } from "./section.js";

const TABLES = ["a", "b", "c"];
const SHAPE = { columns: { id: "int64", value: "string", p: "string" }, primaryKeys: ["id"], partitionBy: ["p"] };

/** Each has two writes and a compaction from yesterday. Their files are never read, so they need not exist. */
async function addQuietPartitions({ sql, peer }: LocalLake, count: number): Promise<void> {
  const { id, path } = await peer.create("quiet", SHAPE);
  await sql.query(
    `with commits as (
       select 'p=' || n as name, version, md5(n || ' ' || version)::uuid as id, (extract(epoch from now()) * 1000)::bigint - 86400000 as at,
         case version when 2 then 'CompactionCommit' else 'MergeCommit' end as op, md5(n || ' 0')::uuid as first
       from generate_series(1, $3) n, generate_series(0, 2) version),
     rows as (
       insert into data_commit_info (table_id, partition_desc, commit_id, commit_op, timestamp, file_ops)
       select $1, name, id, op, at, array[(
         $2 || case version when 2 then '/compactdir1/' else '/' end || name || '/part-' || id || '_0000.parquet', 'add', 1000, 'id,value'
       )::data_file_op] from commits)
     insert into partition_info (table_id, partition_desc, version, commit_op, timestamp, snapshot)
     select $1, name, version, op, at, case version when 1 then array[first, id] else array[id] end from commits`,
    [id, path, count],
  );
}

interface LockFigures {
  seconds: number;
  /** The least bucket of the histogram that holds 99% of the turns, in milliseconds. */
  p99: number;
  turns: number;
}

async function readLock(metricsUrl: string): Promise<LockFigures> {
  const text = await (await fetch(`${metricsUrl}/metrics`)).text();
  const figure = (name: string): number =>
    Number(new RegExp(`^dredge_commit_lock_seconds_${name} (.*)`, "m").exec(text)?.[1]);
  const buckets = [...text.matchAll(/^dredge_commit_lock_seconds_bucket\{le="([\d.]+)"\} (\d+)/gm)];
  const holding = buckets.find(([, , count]) => Number(count) >= 0.99 * figure("count"));
  return { seconds: figure("sum"), turns: figure("count"), p99: holding ? Number(holding[1]) * 1000 : Infinity };
}

async function count({ sql }: LocalLake, query: string): Promise<number> {
  return Number((await sql.query<{ n: string }>(query)).rows[0]!.n);
}

export const lake: Section = {
  name: "lake",
  title: "A large lake, on the embedded Temporal",
  async *run({ scale }) {
    const quiet = Math.round(10_000 * scale);
    const dueATable = 100;
    const local = await startLocalLake();
    try {
      await addQuietPartitions(local, quiet);
      const commitOf = (n: number): Row[] =>
        Array.from({ length: dueATable * 20 }, (_, index) => ({
          id: n * 10 + (index % 20),
          value: `v${n}`,
          p: String(Math.floor(index / 20)),
        }));
      for (const table of TABLES) {
        await local.peer.create(table, SHAPE);
        await local.peer.writeEach(
          table,
          Array.from({ length: 10 }, (_, n) => commitOf(n)),
        );
      }
      const read = (): Promise<Row[][]> => Promise.all(TABLES.map((table) => local.peer.read(table)));
      const before = await read();

      const startedAt = Date.now();
      const due = dueATable * TABLES.length;
      const { metrics } = await local.serve(["--metrics", "0"]);
      let last = { at: Date.now(), seconds: 0 };
      let busiest = 0;
      const isDone = async (): Promise<boolean> => {
        if (Date.now() >= last.at + 1000) {
          const now = { ...(await readLock(metrics!)), at: Date.now() };
          busiest = Math.max(busiest, ((now.seconds - last.seconds) * 1000) / (now.at - last.at));
          last = now;
        }
        return (await count(local, "select count(version) as n from dredge.compactions")) >= due;
      };
      await waitUntil("all are compacted", isDone, 900);
      const seconds = (Date.now() - startedAt) / 1000;
      const { p99, turns } = await readLock(metrics!);
      const agree = isDeepStrictEqual(await read(), before);

      const rowsRead = (): Promise<number> =>
        count(local, "select tup_returned as n from pg_stat_database where datname = current_database()");
      await sleep(Math.max(0, startedAt + (seconds + 90) * 1000 - Date.now()));
      const readBefore = await rowsRead();
      await sleep(30_000);
      const idleRows = (await rowsRead()) - readBefore;
      yield {
        figures: {
          "quiet partitions": quiet,
          due,
          "all compacted, s": rounded(seconds),
          "lock turns": turns,
          "lock held at p99, ms": `≤ ${p99}`,
          "lock's share of the busiest second": `${rounded(busiest * 100)}%`,
          "rows read in 30 idle s": idleRows,
          "rows agree": agree,
        },
        misses: missed({
          "120 s": seconds <= 120,
          "20 ms": p99 <= 20,
          "10%": busiest <= 0.1,
          "10,000 rows": idleRows <= 10_000,
          "rows agree": agree,
        }),
      };
    } finally {
      await local.close();
    }
  },
};
