import { setTimeout as sleep } from "node:timers/promises";
import { type Command, Option } from "commander";
import { hudiStatus } from "../../formats/hudi/requests/view.js";
import { countTables } from "../../formats/lakesoul/catalog/overview.js";
import { hasMorePartitionsThan } from "../../formats/lakesoul/catalog/snapshots.js";
import { describeOverview, readOverview } from "../../formats/lakesoul/requests/overview.js";
import { describeTable, readTables } from "../../formats/lakesoul/requests/status.js";
import { readLake } from "../../lake/database/lake.js";
import { IS_A_COPY } from "../../lake/database/ownership.js";
import { WITHOUT_THE_FENCE } from "../../policy/contention.js";
import { messageOf } from "../../util/errors.js";
import { SECOND } from "../../util/units.js";
import type { Session } from "../../workers/session.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { tableNamed, withLake } from "../lake.js";
import { aCount, reportCommand } from "../options.js";
import { complain, emit } from "../output.js";

interface Options extends CommonOptions {
  watch?: boolean;
  check?: boolean;
  all?: boolean;
  limit?: number;
}

const REFRESH_EVERY = 2 * SECOND;
const USUAL_LIMIT = 20;
/** Beyond these, a look at every partition takes too long or prints too much. Programs read the JSON, and expect all. */
const MOST = { tables: 30, partitions: 2000, partitionsInJson: 200_000 };

async function wantsOverview({ deps: { postgres } }: Session, options: Options, tableId?: string): Promise<boolean> {
  if (options.all ?? options.check) return false;
  if (options.limit !== undefined) return true;
  if (options.json) return hasMorePartitionsThan(postgres, MOST.partitionsInJson, tableId);
  const hasManyTables = tableId === undefined && (await countTables(postgres)) > MOST.tables;
  return hasManyTables || hasMorePartitionsThan(postgres, MOST.partitions, tableId);
}

async function show(session: Session, name: string | undefined, options: Options): Promise<void> {
  const { isCopy, isFenced } = await readLake(session.deps.postgres, "");
  const notices = [
    ...(isCopy ? [IS_A_COPY] : []),
    ...(session.hasLakeSoul && !isFenced
      ? [`The fence is not installed; "dredge doctor" says why. ${WITHOUT_THE_FENCE}`]
      : []),
  ];
  const print: typeof emit = (format, report, lines, failed) => {
    if (options.watch && process.stdout.isTTY) process.stdout.write("\x1b[H\x1b[2J");
    const withNotices = (): string[] => [...lines(), ...notices.flatMap((notice) => ["", `! ${notice}`])];
    emit(format, { ...report, isCopy, fence: isFenced, notices }, withNotices, failed);
  };
  const hudi = await hudiStatus(session, name);
  const hasLakeSoul = session.hasLakeSoul && !hudi.isAll;
  const tableId = hasLakeSoul && name !== undefined ? (await tableNamed(session, name)).table.id : undefined;
  if (hasLakeSoul && (await wantsOverview(session, options, tableId))) {
    const overview = await readOverview(session, options.limit ?? USUAL_LIMIT, tableId);
    return print(options, { overview, tables: hudi.tables }, () => [...describeOverview(overview), ...hudi.lines]);
  }

  const tables = hudi.isAll ? [] : await readTables(session, name);
  const overdue = tables
    .filter((table) => table.overdue)
    .map(({ table }) => `${table} has gone over 24 hours without a needed compaction. "dredge explain" says why.`);
  const unclean = tables.flatMap(({ table, partitions }) =>
    partitions.filter(({ troubled }) => troubled.cleanup).map(({ cleanup }) => `${table}: ${cleanup}`),
  );
  const most = options.all ? Infinity : name === undefined ? 5 : 40;
  const lines = (): string[] =>
    tables.length + hudi.tables.length
      ? tables.flatMap((table, index) => [...(index ? [""] : []), ...describeTable(table, most)]).concat(hudi.lines)
      : ["The lake has no tables."];
  print(
    options,
    { tables: [...tables, ...hudi.tables] },
    lines,
    options.check && complain([...(isCopy ? [IS_A_COPY] : unclean), ...overdue, ...hudi.faults]),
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
    .option("--limit <count>", "totals, and only so many partitions: the default on a large lake, with 20", aCount)
    .addOption(
      new Option(
        "--check",
        "exit 1 if a table has gone 24 hours without a needed compaction, or cannot be cleaned",
      ).conflicts("watch"),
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
