import type { Queryable } from "../../../lake/database/database.js";
import { UNPARTITIONED } from "../../../policy/address.js";
import type { Block, Report } from "../../../util/report.js";
import { counted, formatDuration, formatSize, formatTime } from "../../../util/units.js";
import type { HistoryRequest, OfPartition } from "../../requests.js";
import type { Session } from "../../session.js";
import { readRefusals } from "../catalog/fence-events.js";
import type { LakeTable } from "../catalog/tables.js";
import { readTimeline, type TimelineEntry } from "../catalog/timeline.js";
import { describeDropped } from "../compaction/remarks.js";
import { contextFor } from "./select.js";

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

function describe(table: string, entries: TimelineEntry[], listsFiles = false): Block[] {
  if (!entries.length) return [`Dredge has done nothing to ${table} yet.`];
  const filesOf = ({ kind, files = [] }: TimelineEntry): string[] =>
    listsFiles || kind === "kept" ? files.map(({ path }) => `  ${path}`) : [];
  const rows = folded(entries).flatMap((entry) => [
    [
      formatTime(entry.at),
      entry.partition === UNPARTITIONED ? "-" : entry.partition,
      entry.kind + (entry.archived ? " (archived)" : ""),
      [entry.version, entry.lastVersion].filter((version) => version !== undefined).join(" to ") || "-",
      amount(entry.filesIn, entry.bytesIn),
      amount(entry.filesOut, entry.bytesOut),
      entry.durationMs === undefined ? "-" : formatDuration(entry.durationMs),
      entry.check ?? "-",
      entry.cause + (entry.droppedColumns ? `; ${describeDropped(entry.droppedColumns)}` : ""),
    ],
    ...filesOf(entry),
  ]);
  return [{ rows: [["TIME", "PARTITION", "WHAT", "VERSION", "IN", "OUT", "TOOK", "CHECK", "CAUSE"], ...rows] }];
}

/** Those that no service has put on the timeline yet. */
async function unrecordedRefusals(
  db: Queryable,
  id: string,
  wanted: OfPartition,
  recorded: TimelineEntry[],
): Promise<TimelineEntry[]> {
  return (await readRefusals(db, id)).flatMap(({ tableId, partition = "", commit, at, cause }) => {
    const isNew = commit === undefined || !recorded.some((entry) => entry.commit === commit);
    const isWanted = tableId === id && (wanted.partition ?? partition) === partition;
    return isNew && isWanted ? [{ kind: "refusal" as const, partition, at, commit, cause, archived: false }] : [];
  });
}

export async function tableHistory(session: Session, table: LakeTable, request: HistoryRequest): Promise<Report> {
  const { postgres } = session.deps;
  const { features } = (await contextFor(session, table)).lake;
  const wanted = { ...request, archived: request.archived ?? false };
  const entries = features.installed ? await readTimeline(postgres, table.id, wanted) : [];
  if (features.isCurrent) entries.push(...(await unrecordedRefusals(postgres, table.id, wanted, entries)));
  const inIso = entries.map((entry) => ({
    ...entry,
    at: formatTime(entry.at),
    committedAt: entry.committedAt && formatTime(entry.committedAt),
  }));
  return { data: { table: table.label, entries: inIso }, summary: describe(table.label, entries, request.files) };
}
