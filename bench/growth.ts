import { cheapestOf, dredgeMerge, rowsAgree, withBucket } from "./contestants.js";
import { mebibytes, megabytes, missed, rounded, type Section } from "./section.js";

export const growth: Section = {
  name: "growth",
  title: "Ten times the data",
  async *run({ shapes, scale, repeats, folder }) {
    const name = shapes[0]!;
    const runs = [];
    for (const times of [1, 10]) {
      runs.push(
        await withBucket({ name, scale: times * scale, folder }, async (bucket) => {
          const merged = await cheapestOf(repeats, () => dredgeMerge(bucket));
          return { ...merged, input: bucket.bytes, agree: await rowsAgree(bucket, merged.output) };
        }),
      );
      const first = runs[0]!;
      const run = runs.at(-1)!;
      const cpu = run.cpuSeconds / first.cpuSeconds;
      const memory = run.peakBytes / first.peakBytes;
      const check = (run.checkCpuSeconds ?? 0) / run.cpuSeconds;
      yield {
        figures: {
          shape: name,
          "input MB": megabytes(run.input),
          "CPU s": rounded(run.cpuSeconds),
          "times the CPU": rounded(cpu),
          "the check's share": rounded(check),
          "peak MiB": mebibytes(run.peakBytes),
          "times the memory": rounded(memory),
          "rows agree": run.agree,
        },
        misses: missed({
          "rows agree": run.agree,
          "at most 12 times the CPU": cpu <= 12,
          "the check under a tenth of the larger merge": run === first || check < 0.1,
          "at most 1.5 times the memory": memory <= 1.5,
        }),
      };
    }
  },
};
