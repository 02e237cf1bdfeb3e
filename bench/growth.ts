import { BUSY, cheapestOf, dredgeMerge, rowsAgree, withBucket } from "./contestants.js";
import { mebibytes, megabytes, missed, rounded, type Section } from "./section.js";
import { memoryCheckOf } from "./targets.js";

export const growth: Section = {
  name: "growth",
  title: "Ten times the data, on a busy worker",
  async *run({ shapes, scale, repeats, folder }) {
    const name = shapes[0]!;
    const runs = [];
    for (const times of [1, 10]) {
      runs.push(
        await withBucket({ name, scale: times * scale, folder }, async (bucket) => {
          const merged = await cheapestOf(repeats, () => dredgeMerge(bucket, "parquet", BUSY));
          return { ...merged, input: bucket.bytes, agree: await rowsAgree(bucket, merged.output) };
        }),
      );
      const first = runs[0]!;
      const run = runs.at(-1)!;
      const cpu = run.cpuSeconds / first.cpuSeconds;
      const memory = run.peakBytes / first.peakBytes;
      yield {
        figures: {
          shape: name,
          "input MB": megabytes(run.input),
          "CPU s": rounded(run.cpuSeconds),
          "times the CPU": rounded(cpu),
          "peak MiB": mebibytes(run.peakBytes),
          "times the memory": rounded(memory),
          "rows agree": run.agree,
        },
        misses: missed({
          "rows agree": run.agree,
          "at most 12 times the CPU": cpu <= 12,
          ...memoryCheckOf(run.peakBytes),
          "at most 1.5 times the memory": memory <= 1.5,
        }),
      };
    }
  },
};
