import { ensureTools } from "../dev/tools.js";
import { cheaper, dredgeMerge, lakesoulMerge, rowsAgree, withBucket } from "./contestants.js";
import { mebibytes, megabytes, missed, rounded, type Section } from "./section.js";

export const vortex: Section = {
  name: "vortex",
  title: "One bucket of Vortex files: Dredge / LakeSoul's native engine",
  async *run({ shapes, scale, repeats, folder }) {
    process.env.DREDGE_VORTEX_PYTHON = (await ensureTools()).python;
    const name = shapes[0]!;
    let firstPeak: number | undefined;
    for (const [format, times] of [
      ["vortex", 1],
      ["vortex", 10],
      ["vortex-compact", 1],
    ] as const) {
      yield await withBucket({ name, scale: times * scale, folder, format }, async (bucket) => {
        // In turns, so that a busy spell of the machine falls on both.
        let theirs = await lakesoulMerge(bucket, format);
        let ours = await dredgeMerge(bucket, "vortex");
        for (let turn = 1; turn < repeats; turn++) {
          theirs = cheaper(theirs, await lakesoulMerge(bucket, format));
          ours = cheaper(ours, await dredgeMerge(bucket, "vortex"));
        }
        const agree = await rowsAgree(bucket, ours.output);
        const cpu = ours.cpuSeconds / theirs.cpuSeconds;
        const size = ours.bytes / theirs.bytes;
        firstPeak ??= ours.peakBytes;
        return {
          figures: {
            shape: `${name}, ${format}`,
            "input MB": megabytes(bucket.bytes),
            "CPU s": rounded(ours.cpuSeconds),
            "LakeSoul CPU s": rounded(theirs.cpuSeconds),
            "CPU ratio": rounded(cpu),
            "peak MiB": mebibytes(ours.peakBytes),
            "LakeSoul peak MiB": mebibytes(theirs.peakBytes),
            "size ratio": rounded(size),
            "rows agree": agree,
          },
          misses: missed({
            "rows agree": agree,
            "CPU ratio at most 1.5": cpu <= 1.5,
            "size ratio at most 1.1": size <= 1.1,
            "at most 1.5 times the memory": ours.peakBytes <= 1.5 * firstPeak,
          }),
        };
      });
    }
  },
};
