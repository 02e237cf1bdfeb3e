import { ensureTools } from "../dev/tools.js";
import {
  type Cost,
  dredgeMerge,
  inTurns,
  lakesoulMerge,
  lakesoulRead,
  rival,
  rowsAgree,
  secondMerge,
  withBucket,
} from "./contestants.js";
import { mebibytes, megabytes, missed, rounded, type Section } from "./section.js";
import { checksOf, ratiosOf, TARGETS } from "./targets.js";

/** `orders` has columns of a few distinct values. Its memory is held against that for five times the data. */
const CASES = [
  { name: "strings", format: "vortex", times: 1 },
  { name: "strings", format: "vortex-compact", times: 1 },
  { name: "numbers", format: "vortex", times: 1 },
  { name: "tpch", format: "vortex", times: 1 },
  { name: "orders", format: "vortex", times: 1 },
  { name: "orders", format: "vortex", times: 5 },
] as const;
const MOST_GROWTH = 1.25;

export const vortex: Section = {
  name: "vortex",
  title: "One bucket of Vortex files: Dredge over LakeSoul's native engine",
  async *run({ shapes, scale, repeats, folder }) {
    process.env.DREDGE_VORTEX_PYTHON = (await ensureTools()).python;
    let usualPeak = 0;
    for (const { name, format, times } of CASES.filter(({ name }) => shapes.includes(name))) {
      yield await withBucket({ name, scale: times * scale, folder, format }, async (bucket) => {
        const turns = times === 1 ? repeats : 1;
        const { theirs, ours, idle } = await inTurns(turns, {
          theirs: () => lakesoulMerge(bucket, format),
          ours: () => dredgeMerge(bucket, "vortex"),
          idle: () => secondMerge(bucket, "vortex"),
        });
        const agree = await rowsAgree(bucket, ours.output);
        const reads = await inTurns(turns, {
          ours: () => lakesoulRead(bucket, [ours.output]),
          theirs: () => lakesoulRead(bucket, [theirs.output]),
        });
        const floor = await rival<Cost>("vortex_floor", {
          files: bucket.inputs,
          output: theirs.output,
          file_format: format,
        });
        const match = { bucket, ours, theirs, reads };
        const { cpu, wall, size, reading } = ratiosOf(match);
        if (times === 1) usualPeak = ours.peakBytes;
        return {
          figures: {
            shape: `${name}, ${format}`,
            "input MB": megabytes(bucket.bytes),
            "LakeSoul CPU s": rounded(theirs.cpuSeconds),
            "LakeSoul wall s": rounded(theirs.seconds),
            CPU: rounded(cpu),
            "of it the check": rounded((ours.checkCpuSeconds ?? NaN) / theirs.cpuSeconds),
            "CPU when idle": rounded(idle.cpuSeconds / theirs.cpuSeconds),
            floor: rounded(floor.cpuSeconds / theirs.cpuSeconds),
            wall: rounded(wall),
            "wall when idle": rounded(idle.seconds / theirs.seconds),
            size: rounded(size),
            reading: rounded(reading),
            "peak MiB": mebibytes(ours.peakBytes),
            "LakeSoul MiB": mebibytes(theirs.peakBytes),
            "rows agree": agree,
          },
          misses: missed({
            "rows agree": agree,
            ...checksOf(match, TARGETS.vortexCpu),
            "flat memory": ours.peakBytes <= MOST_GROWTH * usualPeak,
          }),
        };
      });
    }
  },
};
