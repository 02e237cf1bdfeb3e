import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { startLocalLake, waitUntil } from "../dev/local-lake.js";
import type { Row } from "../dev/peer.js";
import { addQuietTables } from "../dev/quiet-lake.js";
import { count, rowsRead } from "./watching.js";
import { missed, rounded, type Section } from "./section.js";

const TABLES = ["a", "b", "c"];
const SHAPE = { columns: { id: "int64", value: "string", p: "string" }, primaryKeys: ["id"], partitionBy: ["p"] };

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

export const lake: Section = {
  name: "lake",
  title: "A large lake, on the embedded Temporal",
  async *run({ scale }) {
    const quiet = Math.round(10_000 * scale);
    const dueATable = 100;
    const local = await startLocalLake();
    try {
      const { id } = await local.peer.create("like", SHAPE);
      await addQuietTables(local.sql, id, { tables: 1, partitionsATable: quiet, discardsAPartition: 0 });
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
      const { metrics } = await local.serve(["--metrics", "0", "--conf", "dredge.fence=false"]);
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

      await sleep(Math.max(0, startedAt + (seconds + 90) * 1000 - Date.now()));
      const readBefore = await rowsRead(local);
      await sleep(30_000);
      const idleRows = (await rowsRead(local)) - readBefore;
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
