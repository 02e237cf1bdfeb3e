import { setTimeout as sleep } from "node:timers/promises";
import { startLocalLake } from "../dev/local-lake.js";
import { MINUTE, sum } from "../util/units.js";
import { mebibytes, megabytes, missed, rounded, type Section } from "./section.js";
import { startLoad } from "./steady-load.js";
import { memoryOf } from "./watching.js";

const SAMPLE_EVERY = 5000;

async function gauge(metricsUrl: string, name: string): Promise<number> {
  const text = await (await fetch(`${metricsUrl}/metrics`)).text();
  return Number(text.split(`${name} `).at(-1)!.split("\n")[0]);
}

export const weeks: Section = {
  name: "weeks",
  title: "Half an hour of steady commits, on the embedded Temporal",
  isLong: true,
  async *run({ scale }) {
    const local = await startLocalLake();
    try {
      let compactions = 0;
      let restarts = 0;
      const flags = ["--metrics", "0", "--retain", "2m", "--conf", "dredge.clean.grace=30s"];
      const { pid, metrics } = await local.serve(flags, ({ msg }) => {
        if (msg === "compacted") compactions++;
        if (msg.includes("starting it afresh")) restarts++;
      });
      const load = await startLoad(local, 2, 200);
      const quarters: number[] = [];
      for (const quarter of [1, 2, 3, 4]) {
        const samples: number[] = [];
        for (const endsAt = Date.now() + 7.5 * MINUTE * scale; Date.now() < endsAt; await sleep(SAMPLE_EVERY)) {
          samples.push((await memoryOf(pid)).tree);
        }
        quarters.push(sum(samples, (bytes) => bytes) / samples.length);
        const agree = quarter < 4 || (await load.stopAndCheck());
        const growth = quarters.at(-1)! / (quarters.at(-2) ?? quarters.at(-1)!);
        yield {
          figures: {
            "to minute": rounded(7.5 * quarter * scale),
            commits: load.commits(),
            compactions,
            "all processes, mean MiB": mebibytes(quarters.at(-1)!),
            "over the quarter before": rounded(growth),
            "service MiB": mebibytes(await gauge(metrics!, 'dredge_memory_bytes{part="service"}')),
            "Temporal MiB": mebibytes(await gauge(metrics!, 'dredge_memory_bytes{part="temporal"}')),
            "its file, MB": megabytes(await gauge(metrics!, 'dredge_stored_bytes{part="temporal"}')),
            "schema, MB": megabytes(await gauge(metrics!, 'dredge_stored_bytes{part="schema"}')),
            restarts,
            ...(quarter === 4 && { "rows agree": agree }),
          },
          misses: missed({ "flat within 5%": quarter < 4 || growth <= 1.05, "rows agree": agree }),
        };
      }
    } finally {
      await local.close();
    }
  },
};
