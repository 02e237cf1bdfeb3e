import {
  type Bucket,
  BUSY,
  CORES,
  dredgeMerge,
  inTurns,
  lakesoulMerge,
  lakesoulRead,
  rowsAgree,
  withBucket,
} from "./contestants.js";
import { zstdFloor } from "./floor.js";
import { mebibytes, median, megabytes, missed, rounded, type Row, type Section } from "./section.js";
import { checksOf, outputRatiosOf, TARGETS } from "./targets.js";

async function measure(bucket: Bucket, repeats: number): Promise<Row> {
  const { theirs, busy, idle, sampled } = await inTurns(repeats, {
    theirs: () => lakesoulMerge(bucket),
    busy: () => dredgeMerge(bucket, "parquet", BUSY),
    idle: () => dredgeMerge(bucket, "parquet"),
    sampled: () => dredgeMerge(bucket, "parquet", { ...BUSY, depth: "sample" }),
  });
  const agree = await rowsAgree(bucket, idle.output);
  const reads = await inTurns(repeats, {
    ours: () => lakesoulRead(bucket, [idle.output]),
    theirs: () => lakesoulRead(bucket, [theirs.output]),
  });
  const match = { ours: idle, theirs, reads };
  const { size, reading } = outputRatiosOf(match);
  const cpu = busy.cpuSeconds / theirs.cpuSeconds;
  const sampledCpu = sampled.cpuSeconds / theirs.cpuSeconds;
  const bytesACore = Math.max(busy.peakBytes, idle.peakBytes / CORES);
  return {
    figures: {
      shape: bucket.name,
      "input MB": megabytes(bucket.bytes),
      "LakeSoul CPU s": rounded(theirs.cpuSeconds),
      "LakeSoul wall s": rounded(theirs.seconds),
      CPU: rounded(cpu),
      "CPU with sample": rounded(sampledCpu),
      wall: rounded(idle.seconds / theirs.seconds),
      "cold CPU": rounded(idle.cold.cpuSeconds / theirs.cpuSeconds),
      "cold wall": rounded(idle.cold.seconds / theirs.seconds),
      floor: rounded((await zstdFloor(bucket.inputs, theirs.output)) / theirs.cpuSeconds),
      size: rounded(size),
      reading: rounded(reading),
      "MiB a core": mebibytes(bytesACore),
      "LakeSoul MiB": mebibytes(theirs.peakBytes),
      "checked by": busy.method,
      "rows agree": agree,
    },
    misses: missed({
      "rows agree": agree,
      [`CPU ${TARGETS.cpu.shape}`]: cpu <= TARGETS.cpu.shape,
      [`CPU with sample ${TARGETS.sampledCpu.shape}`]: sampledCpu <= TARGETS.sampledCpu.shape,
      ...checksOf(match, bytesACore),
    }),
  };
}

const MEDIANS = {
  CPU: TARGETS.cpu.median,
  "CPU with sample": TARGETS.sampledCpu.median,
  wall: TARGETS.medianWall,
  "cold CPU": Infinity,
  "cold wall": Infinity,
};

export const merge: Section = {
  name: "merge",
  title: "One bucket's merge and check: Dredge over LakeSoul's native engine",
  async *run({ shapes, scale, repeats, folder }) {
    const rows: Row[] = [];
    for (const name of shapes) {
      rows.push(await withBucket({ name, scale, folder }, (bucket) => measure(bucket, repeats)));
      yield rows.at(-1)!;
    }
    const figures: Row["figures"] = { shape: "median" };
    const misses: string[] = [];
    for (const [heading, most] of Object.entries(MEDIANS)) {
      figures[heading] = median(rows.map((row) => Number(row.figures[heading])));
      if (!(figures[heading] <= most)) misses.push(`${heading} ${most}`);
    }
    yield { figures, misses };
  },
};
