import { setTimeout as sleep } from "node:timers/promises";
import { type Command, Option } from "commander";
import { messageOf } from "../../policy/refusal.js";
import type { Session } from "../../workers/session.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { counted, formatDuration, formatSize, SECOND, sum } from "../../policy/quantities.js";
import { inspectTable, type PartitionView, worseFirst } from "../tables/view.js";
import { partitionsNamed, tablesNamed, withLake } from "../lake.js";
import { hudiStatus } from "../hudi/view.js";
import { reportCommand } from "../options.js";
import { bar, columns, complain, emit } from "../output.js";

interface Options extends CommonOptions {
  watch?: boolean;
  check?: boolean;
  all?: boolean;
}

interface TableView {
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

const REFRESH_EVERY = 2 * SECOND;
/** A level's bar is full at this many files, or at the most that a level of the table has. */
const FULL_BAR = 10;

async function readTables(session: Session, name: string | undefined): Promise<TableView[]> {
  const tables: TableView[] = [];
  for (const context of await tablesNamed(session, name)) {
    const partitions: PartitionView[] = [];
    for await (const [view] of inspectTable(session, context, await partitionsNamed(session, context)))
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

function describeTable(
  { table, files, bytes, reclaimableBytes, overruled, partitions }: TableView,
  most: number,
): string[] {
  const shown = partitions.slice(0, most);
  const inUse = shown.flatMap(({ levels }) => levels);
  const numbers = [...new Set(inUse.map(({ level }) => level))].sort((a, b) => a - b);
  const scale = inUse.reduce((largest, level) => Math.max(largest, level.files), FULL_BAR);
  const rows = shown.map((view) => [
    view.partition === "-5" ? "(whole table)" : view.partition,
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
  return [
    `${table}: ${counted(partitions.length, "partition")}, ${counted(files, "file")}, ${formatSize(bytes)} live, ${formatSize(reclaimableBytes)} to reclaim`,
    ...overruled.map((notice) => `  ! ${notice}`),
    ...(shown.length ? [heading!, ...aligned.flatMap((line, index) => [line, ...notes(shown[index]!)])] : []),
    ...(partitions.length > most
      ? [`  … and ${partitions.length - most} more that are no worse; --all shows them`]
      : []),
  ];
}

async function show(session: Session, name: string | undefined, options: Options): Promise<void> {
  const hudi = await hudiStatus(session, name);
  const tables = hudi.isAll ? [] : await readTables(session, name);
  const overdue = tables
    .filter((table) => table.overdue)
    .map(({ table }) => `${table} has gone over 24 hours without a needed compaction. "dredge explain" says why.`);
  const most = options.all ? Infinity : name === undefined ? 5 : 40;
  const lines = (): string[] =>
    tables.length + hudi.tables.length
      ? tables.flatMap((table, index) => [...(index ? [""] : []), ...describeTable(table, most)]).concat(hudi.lines)
      : ["The lake has no tables."];
  if (options.watch && process.stdout.isTTY) process.stdout.write("\x1b[H\x1b[2J");
  emit(
    options,
    { tables: [...tables, ...hudi.tables] },
    lines,
    options.check && complain([...overdue, ...hudi.faults]),
  );
}

export function addStatus(program: Command): void {
  reportCommand(
    program,
    "status [table]",
    "tables and partitions, worst first",
    "dredge status",
    "dredge status orders --watch",
    "dredge status --check || page-somebody",
  )
    .option("--watch", "refresh every two seconds")
    .option("--all", "list every partition")
    .addOption(
      new Option("--check", "exit 1 if a table has gone 24 hours without a needed compaction").conflicts("watch"),
    )
    .action((name: string | undefined, options: Options) =>
      withLake(options, "reads", async (session) => {
        await show(session, name, options);
        while (options.watch && process.stdout.writable) {
          await sleep(REFRESH_EVERY);
          await show(session, name, options).catch((error: unknown) => complain([messageOf(error)]));
        }
      }),
    );
}
