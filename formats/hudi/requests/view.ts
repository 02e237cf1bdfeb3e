/** `status`, `explain` and `history` for Hudi tables. They write nothing, and start no Spark. */
import { readUnservedPools } from "../../../lake/database/lake.js";
import { tableWorkflowId } from "../../../policy/address.js";
import { describeOverdue, LONGEST_WAIT, type MaintenanceState } from "../../../policy/next-step.js";
import { describeUnserved } from "../../../policy/pools.js";
import { inParallel } from "../../../util/concurrency.js";
import type { Block, Report } from "../../../util/report.js";
import { counted, formatDuration, formatSize, formatTime, isoTime, SECOND } from "../../../util/units.js";
import type { HistoryRequest } from "../../requests.js";
import type { Session } from "../../session.js";
import { type HudiEvent, readHudiEvents } from "../catalog/history.js";
import { type HudiTable, listHudiTables } from "../catalog/tables.js";
import { hudiDependenciesOf } from "../dependencies.js";
import { type HudiInspection, inspectHudi } from "../inspect.js";
import { describeVersion, HUDI_NAMESPACE } from "../policy/table.js";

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

function describeStatus(views: HudiView[]): Block[] {
  const heading = ["HUDI TABLE", "STATE", "PENDING PLANS", "OLDEST PLAN", "DELTA COMMITS", "UNCOMPACTED", "TIMELINE"];
  const rows = views.flatMap((view) => [
    [
      view.table,
      view.overdue ? `${view.state}, OVERDUE` : view.state,
      String(view.pendingPlans.length),
      age(view.pendingPlans[0]?.ageSeconds),
      String(view.deltaCommits ?? "-"),
      age(view.uncompactedSeconds),
      view.commits === undefined ? "-" : counted(view.commits, "commit"),
    ],
    ...(["parked", "held", "off"].includes(view.state) ? [`  ↳ ${view.why}`] : []),
  ]);
  return views.length ? [{ rows: [heading, ...rows] }] : [];
}

export async function hudiStatus(session: Session, table: HudiTable | undefined): Promise<Report<HudiView[]>> {
  const views = (await inspectHudiTables(session, table ? [table] : await listHudiTables(session.deps.postgres))).map(
    viewOf,
  );
  const rank = ({ overdue, state }: HudiView): number => (overdue ? -1 : WORST_FIRST.indexOf(state));
  views.sort((a, b) => rank(a) - rank(b));
  const problems = views.filter(({ overdue }) => overdue).map((view) => describeOverdue(view.table));
  return { data: views, summary: describeStatus(views), problems };
}

export async function explainHudi(session: Session, table: HudiTable): Promise<Report> {
  const [inspection] = await inspectHudiTables(session, [table]);
  const { facts, work, settings, round } = inspection!;
  const view = viewOf(inspection!);
  const steps = work && {
    compact: work.compact.why,
    plan: work.plan.why,
    clean: work.clean.why,
    archive: work.archive.why,
  };
  const workflowId = tableWorkflowId(HUDI_NAMESPACE, table.name);
  const lastFailure = table.parkedReason ?? undefined;
  const { listed, problems } = settings;
  const data = {
    ...view,
    steps,
    nextAt: isoTime(round.at),
    zone: facts?.zone,
    lastFailure,
    workflowId,
    settings: listed,
    problems,
  };
  const summary = [
    `${table.name}: ${view.state}`,
    `  ${view.why}`,
    ...(lastFailure && lastFailure !== view.why ? [`  The last round failed: ${lastFailure}`] : []),
    ...(facts
      ? [`  ${table.path}: ${facts.config.type}, ${describeVersion(facts.config.version)}, times in ${facts.zone}`]
      : []),
    ...(work ? [`  ${counted(work.deltaCommits, "delta commit")} since the last compaction`] : []),
    ...view.pendingPlans.map(({ instant, state, ageSeconds }) => `  Plan ${instant}: ${state}, ${age(ageSeconds)} old`),
    ...(steps ? [`  Steps, on the pool ${view.pool}`, { rows: Object.entries(steps), indent: "    " }] : []),
    `  Workflow id: ${workflowId}`,
    "",
    "Settings",
    { rows: listed.map(({ key, value, source }) => [key, value, `from ${source}`]), indent: "  " },
    ...problems.map((problem) => `  ! ${problem}`),
  ];
  return { data, summary };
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

export async function hudiHistory({ deps }: Session, table: HudiTable, { limit }: HistoryRequest): Promise<Report> {
  const events = await readHudiEvents(deps.postgres, table.id, limit);
  const entries = events.map((event) => ({ ...event, at: formatTime(event.at) }));
  const rows = entries.map((entry) => [
    entry.at,
    entry.kind,
    describeEvent(entry),
    formatDuration(entry.durationMs),
    entry.cause,
  ]);
  const summary = rows.length
    ? { rows: [["TIME", "WHAT", "RESULT", "TOOK", "CAUSE"], ...rows] }
    : `Dredge has done nothing to ${table.name} yet.`;
  return { data: { table: table.name, entries }, summary: [summary] };
}
