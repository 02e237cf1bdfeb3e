import { setTimeout as sleep } from "node:timers/promises";
import { type LocalLake, startLocalLake, waitUntil } from "../dev/local-lake.js";
import { sum } from "../util/units.js";
import { missed, rounded, type Section } from "./section.js";
import { count } from "./watching.js";

const WRITERS = 8;
const SLICE_MS = 300;
/** A switch makes every connection plan its queries again, which a fence that stays on does not. */
const SETTLING_MS = 60;
/** Commits grow slower with a partition's history, and this order shares that out evenly. */
const FENCE_IN_TURNS = [true, false, false, true];

interface Writers {
  committed(): number;
  isAnyDone(): boolean;
}

/**
 * Each writer has a partition of its own: two of LakeSoul's Python writers on one would lose commits to each other.
 * Returns how many commits are missing at the end.
 */
async function runWriters(
  { peer }: LocalLake,
  commits: number,
  meanwhile?: (writers: Writers) => Promise<void>,
): Promise<number> {
  await peer.create("t", { columns: { id: "int64", p: "string" }, partitionBy: ["p"] });
  const streams = Array.from({ length: WRITERS }, (_, writer) =>
    peer.stream("t", { commits, first: writer * commits, fixed: { p: String(writer) } }),
  );
  await waitUntil("every writer has begun", async () => streams.every(({ committed }) => committed.length));
  await meanwhile?.({
    committed: () => sum(streams, ({ committed }) => committed.length),
    isAnyDone: () => streams.some(({ committed }) => committed.length === commits),
  });
  await Promise.all(streams.map(({ done }) => done));
  return WRITERS * commits - new Set((await peer.read("t")).map(({ id }) => id)).size;
}

async function withLake<T>(hasFence: boolean, isolation: string, use: (local: LocalLake) => Promise<T>): Promise<T> {
  const local = await startLocalLake();
  try {
    await local.sql.query(`alter database lakesoul set default_transaction_isolation = '${isolation}'`);
    await local.dredge("setup", "fence", ...(hasFence ? [] : ["--remove"]));
    return await use(local);
  } finally {
    await local.close();
  }
}

/** Whole runs differ by a fifth on a shared machine, so the trigger goes on and off within each. */
async function ratesOf(
  commits: number,
  runs: number,
  isolation: string,
): Promise<{ on: number; off: number; lost: number }> {
  const totals = { on: { commits: 0, ms: 0 }, off: { commits: 0, ms: 0 } };
  let lost = 0;
  for (let run = 0; run < runs; run++) {
    lost += await withLake(true, isolation, (local) =>
      runWriters(local, commits, async (writers) => {
        for (let turn = 2 * run; !writers.isAnyDone(); turn++) {
          const isOn = FENCE_IN_TURNS[turn % FENCE_IN_TURNS.length]!;
          await local.sql.query(`alter table partition_info ${isOn ? "enable" : "disable"} trigger dredge_fence`);
          await sleep(SETTLING_MS);
          const before = writers.committed();
          const startedAt = performance.now();
          await sleep(SLICE_MS);
          const total = totals[isOn ? "on" : "off"];
          total.commits += writers.committed() - before;
          total.ms += performance.now() - startedAt;
        }
      }),
    );
  }
  return { on: (1000 * totals.on.commits) / totals.on.ms, off: (1000 * totals.off.commits) / totals.off.ms, lost };
}

export const fence: Section = {
  name: "fence",
  title: "Eight Python writers, without and with the fence",
  async *run({ scale, repeats }) {
    const commits = Math.round(600 * scale);
    const runs = 4 * repeats;
    for (const isolation of ["read committed", "repeatable read"]) {
      const { on, off, lost } = await ratesOf(commits, runs, isolation);
      yield {
        figures: {
          writers: "alone, the fence on and off in turns",
          isolation,
          commits: runs * WRITERS * commits,
          lost,
          "a second without": Math.round(off),
          "a second with": Math.round(on),
          "time with / without": rounded(off / on),
        },
        misses: missed({ "under 5%": off / on < 1.05, "none lost": lost === 0 }),
      };
      for (const hasFence of [false, true]) {
        const figures = await withLake(hasFence, isolation, async (local) => {
          await local.serve([]);
          return {
            writers: `beside the service, ${hasFence ? "with" : "without"} the fence`,
            isolation,
            commits: WRITERS * commits,
            lost: await runWriters(local, commits),
            compactions: await count(local, "select count(*) as n from dredge.timeline where kind = 'compaction'"),
            undone: await count(local, "select count(*) as n from dredge.lost_merges"),
          };
        });
        yield {
          figures,
          misses: missed({ "none lost": figures.lost === 0, "some compacted": figures.compactions > 0 }),
        };
      }
    }
  },
};
