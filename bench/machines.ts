import { type Role, startLocalLake, waitUntil } from "../dev/local-lake.js";
import { ensureTools } from "../dev/tools.js";
import { startEmbeddedTemporal } from "../workers/temporal/embedded.js";
import { missed, rounded, type Section } from "./section.js";
import { startLoad } from "./steady-load.js";
import { count, secondsOf } from "./watching.js";

const FLEET: Role["command"][] = ["listen", "listen", "worker", "worker", "worker"];
const WRITERS = 4;

export const machines: Section = {
  name: "machines",
  title: "Two listeners and three workers on one Temporal, behind the fence, each killed in turn",
  async *run() {
    process.env.DREDGE_TEMPORAL_BIN = (await ensureTools()).temporal;
    const [local, temporal] = await Promise.all([startLocalLake(), startEmbeddedTemporal({ ui: false })]);
    try {
      await local.dredge("setup", "fence");
      const env = { TEMPORAL_ADDRESS: temporal.address };
      const start = (command: Role["command"]): Promise<{ pid: number }> =>
        local.serve(["--retain", "20s", "--conf", "dredge.clean.grace=20s"], undefined, { command, env });
      const fleet = await Promise.all(FLEET.map(start));
      const load = await startLoad(local, WRITERS, 100);
      const untilAllCompact = async (): Promise<void> => {
        const since = await count(local, "select dredge.now_ms() as n");
        const query = `select count(distinct table_id) as n from dredge.timeline where kind = 'compaction' and at > ${since}`;
        await waitUntil("every table is compacted", async () => (await count(local, query)) === WRITERS, 300);
      };
      await untilAllCompact();

      for (const [index, command] of FLEET.entries()) {
        process.kill(fleet[index]!.pid, "SIGKILL");
        const seconds = await secondsOf(untilAllCompact);
        const isLast = index === FLEET.length - 1;
        if (!isLast) await start(command);
        await untilAllCompact();
        const agree = !isLast || (await load.stopAndCheck());
        yield {
          figures: {
            killed: `${command} ${index + 1}`,
            "every table compacted again, s": rounded(seconds),
            "commits so far": load.commits(),
            ...(isLast && { "rows agree": agree }),
          },
          misses: missed({ "60 s": seconds <= 60, "rows agree": agree }),
        };
      }
    } finally {
      await local.close();
      await temporal.stop();
    }
  },
};
