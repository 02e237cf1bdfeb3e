/** Every partition of some tables, as `status` shows them. */
import { partitionsNamed, tablesNamed } from "../../../cli/lake.js";
import { bar, columns } from "../../../cli/output.js";
import { counted, formatDuration, formatSize, SECOND, sum } from "../../../util/units.js";
import type { Session } from "../../../workers/session.js";
import { type PartitionView, viewPartitions, worseFirst } from "./partition-view.js";

export interface TableView {
  table: string;
  path: string;
  files: number;
  bytes: number;
  reclaimableBytes: number;
  overdue: boolean;
  /** Properties that are ignored, since they say otherwise than what was set through Dredge. */
  overruled: string[];
  /** Worst first. */
  partitions: PartitionView[];
}

/** A level's bar is full at this many files, or at the most that a level of the table has. */
const FULL_BAR = 10;

export async function readTables(session: Session, name: string | undefined): Promise<TableView[]> {
  const tables: TableView[] = [];
  for (const context of await tablesNamed(session, name)) {
    const partitions: PartitionView[] = [];
    for await (const [view] of viewPartitions(session, context, await partitionsNamed(session, context)))
      partitions.push(view);
    const total = (field: "files" | "bytes" | "reclaimableBytes"): number => sum(partitions, (view) => view[field]);
    tables.push({
      table: context.label,
      path: context.table.path,
      files: total("files"),
      bytes: total("bytes"),
      reclaimableBytes: total("reclaimableBytes"),
      overruled: context.overruled,
      overdue: partitions.some(({ overdue }) => overdue),
      partitions: partitions.sort(worseFirst),
    });
  }
  return tables.sort(({ partitions: [a] }, { partitions: [b] }) =>
    a && b ? worseFirst(a, b) : Number(!a) - Number(!b),
  );
}

/** A row for each, under a heading, with what is the matter beneath it. */
export function describePartitions<View extends PartitionView>(
  shown: View[],
  placeOf: (view: View) => string,
): string[] {
  const inUse = shown.flatMap(({ levels }) => levels);
  const numbers = [...new Set(inUse.map(({ level }) => level))].sort((a, b) => a - b);
  const scale = inUse.reduce((largest, level) => Math.max(largest, level.files), FULL_BAR);
  const rows = shown.map((view) => [
    placeOf(view),
    view.overdue ? `${view.state}, OVERDUE` : view.state,
    ...numbers.map((number) => {
      const level = view.levels.find((candidate) => candidate.level === number);
      return level ? `${bar(level.files / scale, 5)} ${level.files}, ${formatSize(level.bytes)}` : "-";
    }),
    view.uncompactedSeconds === undefined ? "-" : formatDuration(Math.max(1, view.uncompactedSeconds) * SECOND),
    view.reclaimableBytes ? formatSize(view.reclaimableBytes) : "-",
  ]);
  const [heading, ...aligned] = columns(
    [["PARTITION", "STATE", ...numbers.map((number) => `LEVEL ${number} FILES`), "UNCOMPACTED", "TO RECLAIM"], ...rows],
    "  ",
  );

  const said = new Set<string>();
  const notes = ({ state, why, cleanup, troubled }: PartitionView): string[] =>
    [...(troubled.compaction || state === "off" ? [why] : []), ...(troubled.cleanup ? [cleanup] : [])]
      .filter((note) => !said.has(note) && said.add(note))
      .map((note) => `    ↳ ${note}`);
  return shown.length ? [heading!, ...aligned.flatMap((line, index) => [line, ...notes(shown[index]!)])] : [];
}

export function describeTable(
  { table, files, bytes, reclaimableBytes, overruled, partitions }: TableView,
  most: number,
): string[] {
  return [
    `${table}: ${counted(partitions.length, "partition")}, ${counted(files, "file")}, ${formatSize(bytes)} live, ${formatSize(reclaimableBytes)} to reclaim`,
    ...overruled.map((notice) => `  ! ${notice}`),
    ...describePartitions(partitions.slice(0, most), ({ partition }) =>
      partition === "-5" ? "(whole table)" : partition,
    ),
    ...(partitions.length > most
      ? [`  … and ${partitions.length - most} more that are no worse; --all shows them`]
      : []),
  ];
}
