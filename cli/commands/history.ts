import type { Command } from "commander";
import { hudiHistory } from "../../formats/hudi/requests/view.js";
import { readRefusals } from "../../formats/lakesoul/catalog/fence-events.js";
import { readTimeline, type TimelineEntry } from "../../formats/lakesoul/catalog/timeline.js";
import { describeDropped } from "../../formats/lakesoul/compaction/remarks.js";
import type { Queryable } from "../../lake/database/database.js";
import { counted, formatDuration, formatSize, formatTime } from "../../util/units.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { tableNamed, withLake } from "../lake.js";
import { aCount, PARTITION_OPTION, reportCommand } from "../options.js";
import { columns, emit } from "../output.js";

interface Options extends CommonOptions {
  partition?: string;
  archived?: boolean;
  limit?: number;
  files?: boolean;
}

function amount(files: number | undefined, bytes = 0): string {
  return files === undefined ? "-" : `${counted(files, "file")}, ${formatSize(bytes)}`;
}

/** Versions that expired together take one line. */
function folded(entries: TimelineEntry[]): (TimelineEntry & { lastVersion?: number })[] {
  const lines: (TimelineEntry & { lastVersion?: number })[] = [];
  for (const entry of entries) {
    const last = lines.at(-1);
    const isAlike = (["kind", "partition", "cause", "archived"] as const).every(
      (field) => last?.[field] === entry[field],
    );
    if (last && isAlike && entry.kind === "version-expiry" && entry.at - last.at < 1000)
      last.lastVersion = entry.version;
    else lines.push({ ...entry });
  }
  return lines;
}

function describe(table: string, entries: TimelineEntry[], listsFiles = false): string[] {
  if (!entries.length) return [`Dredge has done nothing to ${table} yet.`];
  const lines = folded(entries);
  const rows = lines.map((entry) => [
    formatTime(entry.at),
    entry.partition === "-5" ? "-" : entry.partition,
    entry.kind + (entry.archived ? " (archived)" : ""),
    [entry.version, entry.lastVersion].filter((version) => version !== undefined).join(" to ") || "-",
    amount(entry.filesIn, entry.bytesIn),
    amount(entry.filesOut, entry.bytesOut),
    entry.durationMs === undefined ? "-" : formatDuration(entry.durationMs),
    entry.check ?? "-",
    entry.cause + (entry.droppedColumns ? `; ${describeDropped(entry.droppedColumns)}` : ""),
  ]);
  const [heading, ...aligned] = columns([
    ["TIME", "PARTITION", "WHAT", "VERSION", "IN", "OUT", "TOOK", "CHECK", "CAUSE"],
    ...rows,
  ]);
  const filesOf = (index: number): string[] =>
    listsFiles || lines[index]!.kind === "kept" ? (lines[index]!.files ?? []).map(({ path }) => `  ${path}`) : [];
  return [heading!, ...aligned.flatMap((line, index) => [line, ...filesOf(index)])];
}

/** Those that no service has put on the timeline yet. */
async function unrecordedRefusals(
  db: Queryable,
  id: string,
  wanted: Options,
  recorded: TimelineEntry[],
): Promise<TimelineEntry[]> {
  return (await readRefusals(db, id)).flatMap(({ tableId, partition = "", commit, at, cause }) => {
    const isNew = commit === undefined || !recorded.some((entry) => entry.commit === commit);
    const isWanted = tableId === id && (wanted.partition ?? partition) === partition;
    return isNew && isWanted ? [{ kind: "refusal" as const, partition, at, commit, cause, archived: false }] : [];
  });
}

export function addHistory(program: Command): void {
  reportCommand(
    program,
    "history <table>",
    "compactions, expiries and deletions, with their causes",
    "dredge history orders --limit 20",
    "dredge history orders --archived --files",
  )
    .option(...PARTITION_OPTION)
    .option("--archived", "include what has been packed into archives")
    .option("--files", "list each deleted file (the JSON always does)")
    .option("--limit <count>", "only the newest entries", aCount)
    .action((name: string, options: Options) =>
      withLake(options, "reads", async (session) => {
        if (await hudiHistory(session, name, options)) return;
        const { table, label, lake } = await tableNamed(session, name);
        const wanted = { ...options, archived: options.archived ?? false };
        const entries = lake.features.installed ? await readTimeline(session.deps.postgres, table.id, wanted) : [];
        if (lake.features.isCurrent)
          entries.push(...(await unrecordedRefusals(session.deps.postgres, table.id, wanted, entries)));
        const inIso = entries.map((entry) => ({
          ...entry,
          at: formatTime(entry.at),
          committedAt: entry.committedAt && formatTime(entry.committedAt),
        }));
        emit(options, { table: label, entries: inIso }, () => describe(label, entries, options.files));
      }),
    );
}
