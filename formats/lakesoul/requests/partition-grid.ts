import { bar, type Block } from "../../../util/report.js";
import { formatDuration, formatSize, SECOND } from "../../../util/units.js";
import type { PartitionView } from "./partition-view.js";

/** A level's bar is full at this many files, or at the most that a level of the table has. */
const FULL_BAR = 10;

/** A row for each, under a heading, with what is the matter beneath it. */
export function describePartitions<View extends PartitionView>(
  shown: View[],
  placeOf: (view: View) => string,
): Block[] {
  const inUse = shown.flatMap(({ levels }) => levels);
  const numbers = [...new Set(inUse.map(({ level }) => level))].sort((a, b) => a - b);
  const scale = inUse.reduce((largest, level) => Math.max(largest, level.files), FULL_BAR);
  const said = new Set<string>();
  const remarksOn = ({ state, why, cleanup, troubled }: PartitionView): string[] =>
    [...(troubled.compaction || state === "off" ? [why] : []), ...(troubled.cleanup ? [cleanup] : [])]
      .filter((remark) => !said.has(remark) && said.add(remark))
      .map((remark) => `    ↳ ${remark}`);
  const rows = shown.flatMap((view) => [
    [
      placeOf(view),
      view.overdue ? `${view.state}, OVERDUE` : view.state,
      ...numbers.map((number) => {
        const level = view.levels.find((candidate) => candidate.level === number);
        return level ? `${bar(level.files / scale, 5)} ${level.files}, ${formatSize(level.bytes)}` : "-";
      }),
      view.uncompactedSeconds === undefined ? "-" : formatDuration(Math.max(1, view.uncompactedSeconds) * SECOND),
      view.reclaimableBytes ? formatSize(view.reclaimableBytes) : "-",
    ],
    ...remarksOn(view),
  ]);
  const heading = [
    "PARTITION",
    "STATE",
    ...numbers.map((number) => `LEVEL ${number} FILES`),
    "UNCOMPACTED",
    "TO RECLAIM",
  ];
  return shown.length ? [{ rows: [heading, ...rows], indent: "  " }] : [];
}
