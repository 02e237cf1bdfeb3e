import type { Command } from "commander";
import { workflowIdOf } from "../../client/addressing.js";
import { explainHudi } from "../../formats/hudi/requests/view.js";
import { selectDoomed } from "../../formats/lakesoul/cleanup/select-doomed.js";
import type { Inspection } from "../../formats/lakesoul/discovery/inspect.js";
import { type PartitionView, viewPartitions, worseFirst } from "../../formats/lakesoul/requests/partition-view.js";
import type { TableContext } from "../../formats/lakesoul/table-context.js";
import { describeTask, describeTrigger, type Trigger } from "../../policy/compaction.js";
import type { Expiry, Retention } from "../../policy/retention.js";
import { type Setting, type SettingName, SETTINGS } from "../../policy/setting-table.js";
import type { Task } from "../../policy/tasks.js";
import { counted, formatDuration, formatSize, sum } from "../../util/units.js";
import type { Session } from "../../workers/session.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { partitionsNamed, tableNamed, withLake } from "../lake.js";
import { PARTITION_OPTION, reportCommand } from "../options.js";
import { bar, columns, emit, isoTime, placeOf } from "../output.js";

interface Options extends CommonOptions {
  partition?: string;
  all?: boolean;
}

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

const BY_DEFAULT = "the default";
const PARTITIONS_IN_TEXT = 10;
const GROUPS_WITH_FILES = 5;

function whyKept({ retention: { period } }: Inspection, { at, reason }: Expiry): string {
  if (at === Infinity)
    return reason.startsWith("pinned") ? reason : "kept until replaced by a compaction, or outnumbered";
  if (at === period?.startsAt) return "the default window deletes nothing until Dredge has known the lake for 3 days";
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

function describePartition(table: string, explanation: Explanation): string[] {
  const { partition, state, why, cleanup, triggers, tasks, savedPlan, kept, emptiedAt, workflowId, pool } = explanation;
  const listed = (title: string, lines: string[]): string[] =>
    lines.length
      ? [`  ${title}`, ...lines.slice(0, 12), ...(lines.length > 12 ? [`    … and ${lines.length - 12} more`] : [])]
      : [];
  return [
    `${placeOf(table, partition)}: ${state}`,
    `  ${why}`,
    ...listed(
      "Triggers",
      columns(
        triggers.map((trigger) => [bar(trigger.score, 10), describeTrigger(trigger), trigger.key]),
        "    ",
      ),
    ),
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
    return { key, value: origin?.text ?? fallback, source: origin?.source ?? BY_DEFAULT };
  });
}

/** Those that someone has set, and those behind what the report shows. */
function bearingSettings(settings: SettingView[], shown: Explanation[]): SettingView[] {
  const bearing = new Set(shown.flatMap(({ triggers }) => triggers.map(({ key }) => key)));
  if (shown.some(({ kept, emptiedAt }) => emptiedAt ?? kept.some(({ until }) => until)))
    bearing.add(SETTINGS.grace.key);
  return settings.filter(({ key, source }) => source !== BY_DEFAULT || bearing.has(key));
}

async function explain(session: Session, name: string, options: Options): Promise<void> {
  if (await explainHudi(session, name, options)) return;
  const context = await tableNamed(session, name);
  const { table, label } = context;
  const names = await partitionsNamed(session, context, options.partition, true);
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
  const listed = options.all ? settings : bearingSettings(settings, partitions.slice(0, PARTITIONS_IN_TEXT));
  emit(options, { table: label, partitions, settings, problems, overruled }, () => [
    ...(partitions.length ? [] : [`${label} has no partitions yet.`, ""]),
    ...partitions.slice(0, PARTITIONS_IN_TEXT).flatMap((explanation) => describePartition(label, explanation)),
    ...(hidden > 0 ? [`… and ${counted(hidden, "partition")} that are no worse; --partition picks one.`, ""] : []),
    ...(period ? [`Retention window: ${formatDuration(period.length)} (${period.source})`] : []),
    options.all ? "Settings" : "Settings that bear on this (--all lists the rest)",
    ...columns(
      listed
        .filter(({ value }) => value !== undefined)
        .map(({ key, value, source }) => [key, value!, `from ${source}`]),
      "  ",
    ),
    ...[...problems, ...overruled].map((problem) => `  ! ${problem}`),
  ]);
}

export function addExplain(program: Command): void {
  reportCommand(
    program,
    "explain <table>",
    "why a partition waits, what happens next and when, and where each setting came from",
    "dredge explain orders",
    "dredge explain orders --partition day=2026-01-31 --conf dredge.compaction.commits=5",
  )
    .option(...PARTITION_OPTION)
    .option("--all", "list every setting, also the defaults that do not bear on the decision")
    .action((name: string, options: Options) =>
      withLake(options, "reads", (session) => explain(session, name, options)),
    );
}
