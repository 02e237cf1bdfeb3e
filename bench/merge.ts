import {
  type Bucket,
  dredgeMerge,
  inTurns,
  lakesoulMerge,
  lakesoulRead,
  rowsAgree,
  secondMerge,
  withBucket,
} from "./contestants.js";
import { zstdFloor } from "./floor.js";
import { mebibytes, median, megabytes, missed, rounded, type Row, type Section } from "./section.js";
import { checksOf, ratiosOf, TARGETS } from "./targets.js";

async function measure(bucket: Bucket, repeats: number): Promise<Row> {
  const { theirs, ours, idle, busy } = await inTurns(repeats, {
    theirs: () => lakesoulMerge(bucket),
    ours: () => dredgeMerge(bucket),
    idle: () => secondMerge(bucket, "parquet"),
    busy: () => secondMerge(bucket, "parquet", 1),
  });
  const agree = await rowsAgree(bucket, ours.output);
  const reads = await inTurns(repeats, {
    ours: () => lakesoulRead(bucket, [ours.output]),
    theirs: () => lakesoulRead(bucket, [theirs.output]),
  });
  const match = { bucket, ours, theirs, reads };
  const { cpu, wall, size, reading } = ratiosOf(match);
  const floor = (await zstdFloor(bucket.inputs, theirs.output)) / theirs.cpuSeconds;
  const cpuTarget = Math.max(bucket.cpuTarget, floor > TARGETS.floor.share ? TARGETS.floor.times * floor : 0);
  const peak = Math.max(ours.peakBytes, idle.peakBytes, busy.peakBytes);
  return {
    figures: {
      shape: bucket.name,
      "input MB": megabytes(bucket.bytes),
      "LakeSoul CPU s": rounded(theirs.cpuSeconds),
      "LakeSoul wall s": rounded(theirs.seconds),
      CPU: rounded(cpu),
      "of it the check": rounded((ours.checkCpuSeconds ?? NaN) / theirs.cpuSeconds),
      "CPU when idle": rounded(idle.cpuSeconds / theirs.cpuSeconds),
      "CPU when busy": rounded(busy.cpuSeconds / theirs.cpuSeconds),
      floor: rounded(floor),
      wall: rounded(wall),
      "wall when idle": rounded(idle.seconds / theirs.seconds),
      size: rounded(size),
      reading: rounded(reading),
      "MiB a core": mebibytes(peak),
      "LakeSoul MiB": mebibytes(theirs.peakBytes),
      "rows agree": agree,
    },
    misses: missed({ "rows agree": agree, ...checksOf(match, cpuTarget), "256 MiB": peak <= TARGETS.bytesACore }),
  };
}

export const merge: Section = {
  name: "merge",
  title: "One bucket's merge: Dredge over LakeSoul's native engine",
  async *run({ shapes, scale, repeats, folder }) {
    const rows: Row[] = [];
    for (const name of shapes) {
      rows.push(await withBucket({ name, scale, folder }, (bucket) => measure(bucket, repeats)));
      yield rows.at(-1)!;
    }
    const headings = ["CPU", "CPU when idle", "CPU when busy", "wall", "wall when idle"];
    const medians = Object.fromEntries(
      headings.map((heading) => [heading, median(rows.map(({ figures }) => Number(figures[heading])))]),
    );
    const misses = missed({ [`CPU ${TARGETS.medianCpu}`]: medians.CPU! <= TARGETS.medianCpu });
    yield { figures: { shape: "median", ...medians }, misses };
  },
};
