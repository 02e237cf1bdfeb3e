import { ensureTools } from "../dev/tools.js";
import {
  BUSY,
  CORES,
  type Cost,
  dredgeMerge,
  inTurns,
  lakesoulMerge,
  lakesoulRead,
  rival,
  rowsAgree,
  withBucket,
} from "./contestants.js";
import { mebibytes, megabytes, missed, rounded, type Section } from "./section.js";
import { checksOf, outputRatiosOf, TARGETS } from "./targets.js";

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
        const { theirs, ours, idle, sampled } = await inTurns(turns, {
          theirs: () => lakesoulMerge(bucket, format),
          ours: () => dredgeMerge(bucket, "vortex", BUSY),
          idle: () => dredgeMerge(bucket, "vortex"),
          sampled: () => dredgeMerge(bucket, "vortex", { ...BUSY, depth: "sample" }),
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
        const match = { ours, theirs, reads };
        const { size, reading } = outputRatiosOf(match);
        const cpu = ours.cpuSeconds / theirs.cpuSeconds;
        const bytesACore = Math.max(ours.peakBytes, idle.peakBytes / CORES);
        if (times === 1) usualPeak = ours.peakBytes;
        return {
          figures: {
            shape: `${name}, ${format}`,
            "input MB": megabytes(bucket.bytes),
            "LakeSoul CPU s": rounded(theirs.cpuSeconds),
            "LakeSoul wall s": rounded(theirs.seconds),
            CPU: rounded(cpu),
            "CPU with sample": rounded(sampled.cpuSeconds / theirs.cpuSeconds),
            wall: rounded(idle.seconds / theirs.seconds),
            "cold CPU": rounded(idle.cold.cpuSeconds / theirs.cpuSeconds),
            "cold wall": rounded(idle.cold.seconds / theirs.seconds),
            floor: rounded(floor.cpuSeconds / theirs.cpuSeconds),
            size: rounded(size),
            reading: rounded(reading),
            "MiB a core": mebibytes(bytesACore),
            "LakeSoul MiB": mebibytes(theirs.peakBytes),
            "checked by": ours.method,
            "rows agree": agree,
          },
          misses: missed({
            "rows agree": agree,
            [`CPU ${TARGETS.cpu.vortex}`]: cpu <= TARGETS.cpu.vortex,
            ...checksOf(match, bytesACore),
            "flat memory": ours.peakBytes <= MOST_GROWTH * usualPeak,
          }),
        };
      });
    }
  },
};
