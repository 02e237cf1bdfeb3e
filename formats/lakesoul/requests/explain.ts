import { placeOf } from "../../../policy/address.js";
import { describeTask, describeTrigger, type Trigger } from "../../../policy/compaction.js";
import type { Expiry, Retention } from "../../../policy/retention.js";
import { type Setting, type SettingName, SETTINGS } from "../../../policy/setting-table.js";
import { DEFAULT_SOURCE } from "../../../policy/settings.js";
import type { Task } from "../../../policy/tasks.js";
import { bar, type Block, type Report } from "../../../util/report.js";
import { counted, formatDuration, formatSize, isoTime, sum } from "../../../util/units.js";
import type { ExplainRequest } from "../../requests.js";
import type { Session } from "../../session.js";
import type { LakeTable } from "../catalog/tables.js";
import { selectDoomed } from "../cleanup/select-doomed.js";
import type { Inspection } from "../discovery/inspect.js";
import type { TableContext } from "../table-context.js";
import { workflowIdOf } from "../workflow-id.js";
import { type PartitionView, viewPartitions, worseFirst } from "./partition-view.js";
import { contextFor, partitionsNamed } from "./select.js";

/** Old versions that go together, and the files that go with them. */
interface Kept {
  fromVersion: number;
  toVersion: number;
  until?: string;
  why: string;
  files?: number;
  bytes?: number;
}

interface Explanation extends PartitionView {
  workflowId: string;
  triggers: (Trigger & { key: string })[];
  tasks: Task[];
  savedPlan?: Task[];
  kept: Kept[];
  emptiedAt?: string;
}

interface SettingView {
  key: string;
  value?: string;
  source: string;
}

const PARTITIONS_IN_TEXT = 10;
const GROUPS_WITH_FILES = 5;

function whyKept({ retention: { period } }: Inspection, { at, reason, isPinned }: Expiry): string {
  if (at === Infinity) return isPinned ? reason : "kept until replaced by a compaction, or outnumbered";
  if (at === period?.startsAt)
    return "the default retention period deletes nothing until Dredge has known the lake for 3 days";
  return `expires as: ${reason}`;
}

/** Counting a group's files reads its commits, so that is done only where a person will read it. */
async function keptVersions(
  { deps }: Session,
  context: TableContext,
  inspection: Inspection,
  countsFiles: boolean,
): Promise<Kept[]> {
  const groups: Expiry[][] = [];
  for (const expiry of inspection.retention.expiries) {
    const last = groups.at(-1);
    if (last?.[0]!.at === expiry.at && last[0].reason === expiry.reason) last.push(expiry);
    else groups.push([expiry]);
  }
  const kept: Kept[] = [];
  let before = { files: 0, bytes: 0 };
  for (const [index, group] of groups.entries()) {
    const first = group[0]!;
    const entry = {
      fromVersion: first.version,
      toVersion: group.at(-1)!.version,
      until: isoTime(first.at),
      why: whyKept(inspection, first),
    };
    if (!countsFiles || index >= GROUPS_WITH_FILES || first.at === Infinity) kept.push(entry);
    else {
      const going = groups
        .slice(0, index + 1)
        .flat()
        .filter(({ at }) => at < Infinity);
      const { files } = await selectDoomed(deps.postgres, context, inspection.key, { versions: going });
      const total = { files: files.length, bytes: sum(files, ({ size }) => size) };
      kept.push({ ...entry, files: total.files - before.files, bytes: total.bytes - before.bytes });
      before = total;
    }
  }
  return kept;
}

function describeKept({ fromVersion, toVersion, until, why, files, bytes = 0 }: Kept): string {
  const versions = fromVersion === toVersion ? `version ${fromVersion}` : `versions ${fromVersion} to ${toVersion}`;
  return `    ${versions}${files ? ` with ${counted(files, "old file")} (${formatSize(bytes)})` : ""}: ${until ? `kept until ${until}; ` : ""}${why}`;
}

function describePartition(table: string, explanation: Explanation): Block[] {
  const { partition, state, why, cleanup, triggers, tasks, savedPlan, kept, emptiedAt, workflowId, pool } = explanation;
  const listed = (title: string, lines: string[]): string[] =>
    lines.length
      ? [`  ${title}`, ...lines.slice(0, 12), ...(lines.length > 12 ? [`    … and ${lines.length - 12} more`] : [])]
      : [];
  return [
    `${placeOf(table, partition)}: ${state}`,
    `  ${why}`,
    ...(triggers.length ? ["  Triggers"] : []),
    {
      rows: triggers.map((trigger) => [bar(trigger.score, 10), describeTrigger(trigger), trigger.key]),
      indent: "    ",
    },
    ...listed(
      `Next merges, on the pool ${pool}`,
      tasks.map((task) => `    ${describeTask(task)}`),
    ),
    ...listed(
      "Saved plan",
      (savedPlan ?? []).map((task) => `    ${describeTask(task)}`),
    ),
    ...listed("Cleanup", [
      `    ${cleanup}`,
      ...(emptiedAt ? [`    Unless it is written, partition.ttl removes it at ${emptiedAt}.`] : []),
      ...kept.map(describeKept),
    ]),
    `  Workflow id: ${workflowId}`,
    "",
  ];
}

function settingsOf({ settings }: TableContext): SettingView[] {
  return (Object.entries(SETTINGS) as [SettingName, Setting][]).map(([name, { key, fallback }]) => {
    const origin = settings.origins[name];
    return { key, value: origin?.text ?? fallback, source: origin?.source ?? DEFAULT_SOURCE };
  });
}

/** Those that someone has set, and those behind what the report shows. */
function bearingSettings(settings: SettingView[], shown: Explanation[]): SettingView[] {
  const bearing = new Set(shown.flatMap(({ triggers }) => triggers.map(({ key }) => key)));
  if (shown.some(({ kept, emptiedAt }) => emptiedAt ?? kept.some(({ until }) => until)))
    bearing.add(SETTINGS.grace.key);
  return settings.filter(({ key, source }) => source !== DEFAULT_SOURCE || bearing.has(key));
}

export async function explainTable(session: Session, table: LakeTable, request: ExplainRequest): Promise<Report> {
  const context = await contextFor(session, table);
  const { label } = table;
  const names = await partitionsNamed(session, context, request.partition, true);
  const partitions: Explanation[] = [];
  let period: Retention["period"];
  for await (const [view, inspection] of viewPartitions(session, context, names)) {
    const { choice, partitionState, retention } = inspection;
    ({ period } = retention);
    partitions.push({
      ...view,
      workflowId: workflowIdOf({ ...table, partition: view.partition }),
      triggers: choice.triggers.map((trigger) => ({ ...trigger, key: SETTINGS[trigger.setting].key })),
      tasks: choice.tasks,
      savedPlan: partitionState.saved_plan?.plan.batches.flat(),
      kept: await keptVersions(session, context, inspection, names.length <= PARTITIONS_IN_TEXT),
      emptiedAt: isoTime(retention.emptyAt),
    });
  }
  partitions.sort(worseFirst);

  const settings = settingsOf(context);
  const problems = [...new Set(context.settings.problems.map(({ message }) => message))];
  const hidden = partitions.length - PARTITIONS_IN_TEXT;
  const { overruled } = context;
  const listed = request.all ? settings : bearingSettings(settings, partitions.slice(0, PARTITIONS_IN_TEXT));
  const summary = [
    ...(partitions.length ? [] : [`${label} has no partitions yet.`, ""]),
    ...partitions.slice(0, PARTITIONS_IN_TEXT).flatMap((explanation) => describePartition(label, explanation)),
    ...(hidden > 0 ? [`… and ${counted(hidden, "partition")} that are no worse; --partition picks one.`, ""] : []),
    ...(period ? [`Retention period: ${formatDuration(period.length)} (${period.source})`] : []),
    request.all ? "Settings" : "Settings that bear on this (--all lists the rest)",
    {
      rows: listed.flatMap(({ key, value, source }) => (value === undefined ? [] : [[key, value, `from ${source}`]])),
      indent: "  ",
    },
    ...[...problems, ...overruled].map((problem) => `  ! ${problem}`),
  ];
  return { data: { table: label, partitions, settings, problems, overruled }, summary };
}
