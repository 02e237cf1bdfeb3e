/** How long commands take with no service running. */
import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { startLocalLake } from "../dev/local-lake.js";
import { rounded, type Section } from "./section.js";
import { secondsOf } from "./watching.js";

const WRITE_30_MB = `
  rng = np.random.default_rng(0)
  table = catalog.table(args)
  for _ in range(10):
      ids = np.sort(rng.choice(2_000_000, 300_000, replace=False))
      commit(table, pa.table([ids, rng.random(len(ids))], schema=table.schema), "parquet")`;

export const start: Section = {
  name: "start",
  title: "Commands, with no service running",
  async *run({ repeats }) {
    const local = await startLocalLake();
    const quickest = async (work: (turn: number) => Promise<unknown>): Promise<number> => {
      let seconds = Infinity;
      for (let turn = 0; turn < repeats; turn++) seconds = Math.min(seconds, await secondsOf(() => work(turn)));
      return seconds;
    };
    try {
      for (let turn = 0; turn < repeats; turn++) {
        await local.peer.create(`t${turn}`, { columns: { id: "int64", amount: "float64" }, primaryKeys: ["id"] });
        await local.peer.exec(WRITE_30_MB, `t${turn}`);
      }
      await local.dredge("archive", "t0");
      const node = await quickest(() => promisify(execFile)(process.execPath, ["-e", "0"]));
      const commands: Record<string, (turn: number) => string[]> = {
        "--version": () => ["--version"],
        status: () => ["status"],
        "compact, of 30 MB": (turn) => ["compact", `t${turn}`],
      };
      for (const [command, argsOf] of Object.entries(commands)) {
        const seconds = await quickest((turn) => local.dredge(...argsOf(turn)));
        yield {
          figures: { command, seconds: rounded(seconds), "over Node's own start": rounded(seconds / node) },
          misses: [],
        };
      }
    } finally {
      await local.close();
    }
  },
};
