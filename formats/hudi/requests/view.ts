/** `status`, `explain` and `history` for Hudi tables. They write nothing, and start no Spark. */
import { columns, emit, isoTime } from "../../../cli/output.js";
import { readUnservedPools } from "../../../lake/database/lake.js";
import { LONGEST_WAIT, type MaintenanceState } from "../../../policy/next-step.js";
import { describeUnserved } from "../../../policy/pools.js";
import { inParallel } from "../../../util/collections.js";
import { counted, formatDuration, formatSize, formatTime, SECOND } from "../../../util/units.js";
import type { Session } from "../../../workers/session.js";
import { hudiWorkflowId } from "../../../workflows/table-messages.js";
import { type HudiEvent, readHudiEvents } from "../catalog/history.js";
import type { HudiTable } from "../catalog/tables.js";
import { type HudiInspection, inspectHudi } from "../inspect.js";
import { describeVersion } from "../policy/table.js";
import { hudiDependenciesOf } from "../wiring.js";
import { hudiTablesNamed } from "./find.js";

/** The Hudi tables' share of a command's report. */
export interface HudiShare<Table> {
  /** The command named Hudi tables and no others. */
  isAll: boolean;
  tables: Table[];
  lines: string[];
  faults: string[];
}

export interface HudiView {
  table: string;
  format: "hudi";
  path: string;
  tableVersion?: number;
  type?: string;
  state: MaintenanceState;
  why: string;
  pool: string;
  overdue: boolean;
  uncompactedSeconds?: number;
  pendingPlans: { instant: string; state: string; ageSeconds: number }[];
  deltaCommits?: number;
  commits?: number;
  /** Always empty, for programs that walk every table's. */
  partitions: [];
}

const TABLES_AT_ONCE = 8;
const WORST_FIRST: MaintenanceState[] = ["parked", "held", "due", "paused", "waiting", "idle", "off"];

export async function inspectHudiTables(
  session: Session,
  tables: HudiTable[],
  full?: boolean,
): Promise<HudiInspection[]> {
  if (!tables.length) return [];
  const deps = hudiDependenciesOf(session);
  const unserved = await readUnservedPools(deps.postgres);
  return inParallel(tables, TABLES_AT_ONCE, async (table) => {
    const inspection = await inspectHudi(deps, table, { full, conf: session.conf });
    const { pool } = inspection.settings.values;
    if (inspection.round.state !== "due" || !unserved.includes(pool)) return inspection;
    return {
      ...inspection,
      round: { ...inspection.round, state: "held", why: `${inspection.round.why} ${describeUnserved(pool)}` },
    };
  });
}

export function viewOf({ table, settings, now, facts, work, round }: HudiInspection): HudiView {
  const since = work ? work.uncompactedSince : table.memory.uncompactedSince;
  const ageOf = (moment: number): number => Math.max(0, Math.floor((now - moment) / SECOND));
  return {
    table: table.name,
    format: "hudi",
    path: table.path,
    tableVersion: facts?.config.version,
    type: facts?.config.type,
    state: round.state,
    why: round.why,
    pool: settings.values.pool,
    overdue: round.state !== "off" && since !== undefined && now - since > LONGEST_WAIT,
    uncompactedSeconds: since === undefined ? undefined : ageOf(since),
    pendingPlans: (work?.plans ?? []).map(({ instant, state, plannedAt }) => ({
      instant,
      state,
      ageSeconds: ageOf(plannedAt),
    })),
    deltaCommits: work?.deltaCommits,
    commits: work?.commits,
    partitions: [],
  };
}

function age(seconds: number | undefined): string {
  return seconds === undefined ? "-" : formatDuration(Math.max(1, seconds) * SECOND);
}

function describeStatus(views: HudiView[]): string[] {
  const [heading, ...aligned] = columns([
    ["HUDI TABLE", "STATE", "PENDING PLANS", "OLDEST PLAN", "DELTA COMMITS", "UNCOMPACTED", "TIMELINE"],
    ...views.map((view) => [
      view.table,
      view.overdue ? `${view.state}, OVERDUE` : view.state,
      String(view.pendingPlans.length),
      age(view.pendingPlans[0]?.ageSeconds),
      String(view.deltaCommits ?? "-"),
      age(view.uncompactedSeconds),
      view.commits === undefined ? "-" : counted(view.commits, "commit"),
    ]),
  ]);
  const note = ({ state, why }: HudiView): string[] =>
    ["parked", "held", "off"].includes(state) ? [`  ↳ ${why}`] : [];
  return views.length ? [heading!, ...aligned.flatMap((line, index) => [line, ...note(views[index]!)])] : [];
}

export async function hudiStatus(session: Session, name: string | undefined): Promise<HudiShare<HudiView>> {
  const tables = (await inspectHudiTables(session, await hudiTablesNamed(session, name, {}))).map(viewOf);
  const rank = ({ overdue, state }: HudiView): number => (overdue ? -1 : WORST_FIRST.indexOf(state));
  tables.sort((a, b) => rank(a) - rank(b));
  const faults = tables
    .filter(({ overdue }) => overdue)
    .map(({ table }) => `${table} has gone over 24 hours without a needed compaction. "dredge explain" says why.`);
  return { isAll: name !== undefined && tables.length > 0, tables, lines: describeStatus(tables), faults };
}

/** False, having done nothing, if the name is no Hudi table's. */
export async function explainHudi(session: Session, name: string, options: { json?: boolean }): Promise<boolean> {
  const [inspection] = await inspectHudiTables(session, await hudiTablesNamed(session, name, options));
  if (!inspection) return false;
  const { facts, work, settings, table, round } = inspection;
  const view = viewOf(inspection);
  const steps = work && {
    compact: work.compact.why,
    plan: work.plan.why,
    clean: work.clean.why,
    archive: work.archive.why,
  };
  const workflowId = hudiWorkflowId(table.name);
  const lastFailure = table.parkedReason ?? undefined;
  const { listed, problems } = settings;
  const report = {
    ...view,
    steps,
    nextAt: isoTime(round.at),
    zone: facts?.zone,
    lastFailure,
    workflowId,
    settings: listed,
    problems,
  };
  emit(options, report, () => [
    `${table.name}: ${view.state}`,
    `  ${view.why}`,
    ...(lastFailure && lastFailure !== view.why ? [`  The last round failed: ${lastFailure}`] : []),
    ...(facts
      ? [`  ${table.path}: ${facts.config.type}, ${describeVersion(facts.config.version)}, times in ${facts.zone}`]
      : []),
    ...(work ? [`  ${counted(work.deltaCommits, "delta commit")} since the last compaction`] : []),
    ...view.pendingPlans.map(({ instant, state, ageSeconds }) => `  Plan ${instant}: ${state}, ${age(ageSeconds)} old`),
    ...(steps ? [`  Steps, on the pool ${view.pool}`, ...columns(Object.entries(steps), "    ")] : []),
    `  Workflow id: ${workflowId}`,
    "",
    "Settings",
    ...columns(
      listed.map(({ key, value, source }) => [key, value, `from ${source}`]),
      "  ",
    ),
    ...problems.map((problem) => `  ! ${problem}`),
  ]);
  return true;
}

export function describeEvent({
  kind,
  instant,
  filesIn = 0,
  bytesIn = 0,
  filesOut = 0,
  bytesOut = 0,
  commits = 0,
}: HudiEvent): string {
  if (kind === "plan") return `made the plan ${instant}`;
  if (kind === "clean") return `deleted ${counted(filesIn, "old file")}`;
  if (kind === "archive") return `archived ${counted(commits, "commit")}`;
  return `ran the plan ${instant}: ${counted(filesIn, "log file")} (${formatSize(bytesIn)}) into ${counted(filesOut, "base file")} (${formatSize(bytesOut)})`;
}

/** False, having done nothing, if the name is no Hudi table's. */
export async function hudiHistory(
  session: Session,
  name: string,
  options: { json?: boolean; limit?: number },
): Promise<boolean> {
  const [table] = await hudiTablesNamed(session, name, options);
  if (!table) return false;
  const events = await readHudiEvents(session.deps.postgres, table.id, options.limit);
  const entries = events.map((event) => ({ ...event, at: formatTime(event.at) }));
  const rows = entries.map((entry) => [
    entry.at,
    entry.kind,
    describeEvent(entry),
    formatDuration(entry.durationMs),
    entry.cause,
  ]);
  emit(options, { table: table.name, entries }, () =>
    rows.length
      ? columns([["TIME", "WHAT", "RESULT", "TOOK", "CAUSE"], ...rows])
      : [`Dredge has done nothing to ${table.name} yet.`],
  );
  return true;
}
