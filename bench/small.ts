/** A streaming table's usual compaction, through the running service. */
import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { type LocalLake, startLocalLake, waitUntil } from "../dev/local-lake.js";
import { ensureTools } from "../dev/tools.js";
import { median, missed, rounded, type Section } from "./section.js";
import { TARGETS } from "./targets.js";
import { count, cpuSecondsOf } from "./watching.js";

const ROUNDS = 11;
/** The last round comes after this, which is longer than an idle merge process lives unless it is the last. */
const QUIET_SPELL = 35_000;
const COLUMNS = { id: "int64", amount: "float64", name: "string" };
/** About 300 kB each. */
const UPSERT = `
  rng = np.random.default_rng(args["seed"])
  table = catalog.table(args["table"])
  for _ in range(args["commits"]):
      ids = np.sort(rng.choice(1_000_000, 20_000, replace=False))
      rows = {"id": ids, "amount": rng.random(len(ids)), "name": pa.array(rng.integers(10**9, size=len(ids))).cast(pa.string())}
      commit(table, pa.table(rows, schema=table.schema), args["table"].split("-")[0])`;
const CHECKSUM = `
  rows = catalog.table(args).scan(batch_size=8192).to_arrow_table()
  result = [len(rows), int(np.bitwise_xor.reduce(rows["amount"].to_numpy().view(np.int32)))]`;

/** The table's name starts with its format. */
async function round(
  local: LocalLake,
  pid: number,
  table: string,
  seed: number,
): Promise<Record<"ms" | "cpuMs", number>> {
  const ofTable = `table_id = '${(await local.metadata.table(table)).id}'`;
  await local.peer.exec(UPSERT, { table, seed: 2 * seed, commits: 9 });
  await sleep(1500);
  const cpuBefore = await cpuSecondsOf(pid);
  await local.peer.exec(UPSERT, { table, seed: 2 * seed + 1, commits: 1 });
  const tenth = await count(
    local,
    `select max(timestamp) as n from data_commit_info where ${ofTable} and commit_op <> 'CompactionCommit'`,
  );
  const ours = `select coalesce(min(at), 0) as n from dredge.timeline where ${ofTable} and kind = 'compaction' and at >= ${tenth}`;
  await waitUntil("it is compacted", async () => (await count(local, ours)) > 0);
  await sleep(500);
  return { ms: (await count(local, ours)) - tenth, cpuMs: Math.round(1000 * ((await cpuSecondsOf(pid)) - cpuBefore)) };
}

export const small: Section = {
  name: "small",
  title: "Ten commits of 300 kB: from the tenth to the service's own",
  async *run() {
    const local = await startLocalLake();
    try {
      const env = { DREDGE_VORTEX_PYTHON: (await ensureTools()).python };
      const { pid } = await local.serve([], undefined, { command: "run", env });
      for (const format of ["parquet", "vortex"] as const) {
        await local.peer.create(format, { columns: COLUMNS, primaryKeys: ["id"] });
        await local.peer.create(`${format}-kept`, {
          columns: COLUMNS,
          primaryKeys: ["id"],
          properties: { "dredge.enabled": "false" },
        });
        await local.peer.create(`${format}-sampled`, {
          columns: COLUMNS,
          primaryKeys: ["id"],
          properties: { "dredge.compaction.verify": "sample" },
        });
        const rounds = [];
        const sampled = [];
        for (let seed = 0; seed < ROUNDS; seed++) {
          if (seed === ROUNDS - 1) await sleep(QUIET_SPELL);
          rounds.push(await round(local, pid, format, seed));
          sampled.push(await round(local, pid, `${format}-sampled`, seed));
        }
        for (let seed = 0; seed < 2 * ROUNDS; seed++) {
          await local.peer.exec(UPSERT, { table: `${format}-kept`, seed, commits: seed % 2 ? 1 : 9 });
        }
        const [merged, kept] = await Promise.all(
          [format, `${format}-kept`].map((table) => local.peer.exec(CHECKSUM, table)),
        );
        const agree = isDeepStrictEqual(merged, kept);
        const usual = rounds.slice(1, -1);
        const ms = median(usual.map((each) => each.ms));
        const sampledMs = median(sampled.slice(1, -1).map((each) => each.ms));
        yield {
          figures: {
            format,
            "the first, ms": rounds[0]!.ms,
            "median, ms": ms,
            "with sample, ms": sampledMs,
            "over sample": rounded(ms / sampledMs),
            "after a quiet spell, ms": rounds.at(-1)!.ms,
            "CPU ms, with Temporal's": median(usual.map(({ cpuMs }) => cpuMs)),
            "rows agree": agree,
          },
          misses: missed({ "rows agree": agree, [`${TARGETS.small} of a sample`]: ms <= TARGETS.small * sampledMs }),
        };
      }
    } finally {
      await local.close();
    }
  },
};
