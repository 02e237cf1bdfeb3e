import { startLocalLake, waitUntil } from "../dev/local-lake.js";
import { missed, rounded, type Section } from "./section.js";
import { cpuSecondsOf } from "./watching.js";

const WRITERS = 8;

interface Run {
  seconds: number;
  lost: number;
  compactions: number;
  serviceCpuSeconds: number;
}

/** Each writer has a partition of its own: two of LakeSoul's Python writers on one would lose commits to each other. */
async function runWriters(commits: number, hasFence: boolean, hasService: boolean): Promise<Run> {
  const local = await startLocalLake();
  try {
    await local.peer.create("t", { columns: { id: "int64", p: "string" }, partitionBy: ["p"] });
    if (hasFence) await local.dredge("setup", "fence");
    const service = hasService ? await local.serve([]) : undefined;
    const serviceCpu = async (): Promise<number> => (service ? cpuSecondsOf(service.pid) : 0);
    const streams = Array.from({ length: WRITERS }, (_, writer) =>
      local.peer.stream("t", { commits, first: writer * commits, fixed: { p: String(writer) } }),
    );
    await waitUntil("a writer has begun", async () => streams.some(({ committed }) => committed.length));
    const cpuBefore = await serviceCpu();
    const startedAt = performance.now();
    await Promise.all(streams.map(({ done }) => done));
    const seconds = (performance.now() - startedAt) / 1000;
    const serviceCpuSeconds = (await serviceCpu()) - cpuBefore;
    const found = new Set((await local.peer.read("t")).map(({ id }) => id));
    const { rowCount } = await local.sql.query("select from partition_info where commit_op = 'CompactionCommit'");
    return { seconds, lost: WRITERS * commits - found.size, compactions: rowCount ?? 0, serviceCpuSeconds };
  } finally {
    await local.close();
  }
}

export const fence: Section = {
  name: "fence",
  title: "Eight Python writers, without and with the fence",
  async *run({ scale, repeats }) {
    const commits = Math.round(600 * scale);
    for (const hasService of [false, true]) {
      const without: Run[] = [];
      const behind: Run[] = [];
      for (let repeat = 0; repeat < repeats; repeat++) {
        without.push(await runWriters(commits, false, hasService));
        behind.push(await runWriters(commits, true, hasService));
      }
      const quickest = (runs: Run[]): Run => runs.reduce((a, b) => (b.seconds < a.seconds ? b : a));
      const ratio = quickest(behind).seconds / quickest(without).seconds;
      const lost = [...without, ...behind].reduce((total, run) => total + run.lost, 0);
      yield {
        figures: {
          writers: hasService ? "beside the service" : "alone",
          commits: WRITERS * commits,
          "s without": rounded(quickest(without).seconds),
          "s with": rounded(quickest(behind).seconds),
          "with / without": rounded(ratio),
          "compactions without": quickest(without).compactions,
          "compactions with": quickest(behind).compactions,
          "service CPU s without": rounded(quickest(without).serviceCpuSeconds),
          "service CPU s with": rounded(quickest(behind).serviceCpuSeconds),
          lost,
        },
        // Beside the service the writers also share the cores with it, and its share differs from run to run.
        misses: missed({ "under 5%": hasService || ratio < 1.05, "none lost": lost === 0 }),
      };
    }
  },
};
