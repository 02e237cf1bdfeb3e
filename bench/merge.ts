import { cheaper, cheapestOf, dredgeMerge, lakesoulMerge, lakesoulRead, rowsAgree, withBucket } from "./contestants.js";
import { zstdFloor } from "./floor.js";
import { mebibytes, megabytes, missed, rounded, type Section } from "./section.js";

export const merge: Section = {
  name: "merge",
  title: "One bucket's merge: Dredge / LakeSoul's native engine",
  async *run({ shapes, scale, repeats, folder }) {
    for (const name of shapes) {
      yield await withBucket({ name, scale, folder }, async (bucket) => {
        // In turns, so that a busy spell of the machine falls on both.
        let theirs = await lakesoulMerge(bucket);
        let ours = await dredgeMerge(bucket);
        for (let turn = 1; turn < repeats; turn++) {
          theirs = cheaper(theirs, await lakesoulMerge(bucket));
          ours = cheaper(ours, await dredgeMerge(bucket));
        }
        const agree = await rowsAgree(bucket, ours.output);
        const before = await cheapestOf(repeats, () => lakesoulRead(bucket, bucket.inputs));
        const after = await cheapestOf(repeats, () => lakesoulRead(bucket, [ours.output]));
        const cpu = ours.cpuSeconds / theirs.cpuSeconds;
        const size = ours.bytes / theirs.bytes;
        return {
          figures: {
            shape: name,
            "input MB": megabytes(bucket.bytes),
            "CPU s": rounded(ours.cpuSeconds),
            "of it the check": rounded(ours.checkCpuSeconds ?? NaN),
            "LakeSoul CPU s": rounded(theirs.cpuSeconds),
            "CPU ratio": rounded(cpu),
            "zstd floor s": rounded(await zstdFloor(bucket.inputs, theirs.output)),
            "wall s": rounded(ours.seconds),
            "LakeSoul wall s": rounded(theirs.seconds),
            "peak MiB": mebibytes(ours.peakBytes),
            "LakeSoul peak MiB": mebibytes(theirs.peakBytes),
            "output MB": megabytes(ours.bytes),
            "size ratio": rounded(size),
            "read speed-up": rounded(before.cpuSeconds / after.cpuSeconds),
            "rows agree": agree,
          },
          misses: missed({
            "rows agree": agree,
            [`CPU ratio at most ${bucket.cpuTarget}`]: cpu <= bucket.cpuTarget,
            "size ratio at most 1.05": size <= 1.05,
          }),
        };
      });
    }
  },
};
