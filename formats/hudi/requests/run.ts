/** `compact`, `clean`, `archive` and `maintain` for Hudi tables. They take the service's steps in this process. */
import { COMPACTING, phaseOf, type RoundStep, runRound, type StepOrder } from "../../../policy/round.js";
import { inScope } from "../../../policy/scopes.js";
import { messageOf, PermanentError } from "../../../util/errors.js";
import type { Report } from "../../../util/report.js";
import type { Targets } from "../../format.js";
import type { CompactTableRequest } from "../../requests.js";
import type { Session } from "../../session.js";
import type { HudiEvent } from "../catalog/history.js";
import { type HudiTable, listHudiTables } from "../catalog/tables.js";
import { type HudiDependencies, hudiDependenciesOf } from "../dependencies.js";
import type { HudiInspection } from "../inspect.js";
import { PAUSED } from "../policy/round.js";
import { HUDI_NAMESPACE } from "../policy/table.js";
import { concludeRound } from "../steps/conclude.js";
import { STEPS } from "../steps/index.js";
import { describeEvent, inspectHudiTables } from "./view.js";

type RunRequest = Pick<CompactTableRequest, "full" | "dryRun">;

export interface HudiRun {
  table: string;
  format: "hudi";
  done: HudiEvent[];
  /** Of a dry run. */
  wouldDo?: string[];
  /** Why the steps did nothing, or no more. */
  why: string[];
  skipped?: string;
  problems: string[];
}

function preview({ work, blocked }: HudiInspection, steps: RoundStep[], run: HudiRun): void {
  run.wouldDo = [];
  for (const step of new Set(steps)) {
    const { isDue, isBlocked, why } = work![step];
    if (isBlocked) run.problems.push(why);
    else if (blocked.cleanup && phaseOf(step) === "cleaning") run.why.push(blocked.cleanup.message);
    else if (!isDue) run.why.push(why);
    else if (step === "compact") run.wouldDo.push(...work!.plans.map(({ instant }) => `would run the plan ${instant}`));
    else run.wouldDo.push(`would ${step}. ${why}`);
  }
}

async function runOn(
  deps: HudiDependencies,
  inspection: HudiInspection,
  steps: RoundStep[],
  { dryRun, ...order }: RunRequest & StepOrder,
): Promise<HudiRun> {
  const { table, blocked } = inspection;
  const skipped = blocked.all?.message ?? (table.isPaused ? PAUSED : undefined);
  const run: HudiRun = { table: table.name, format: "hudi", done: [], why: [], skipped, problems: [] };
  if (skipped) return run;
  if (blocked.compaction) return { ...run, problems: [blocked.compaction.message] };
  if (dryRun) preview(inspection, steps, run);
  else {
    const { results, failures } = await runRound(steps, (step) => STEPS[step](deps, order, {}), messageOf);
    run.done = results.flatMap(({ events }) => events);
    for (const { why, isBlocked } of results) (isBlocked ? run.problems : run.why).push(why);
    run.problems.push(...failures);
    // Only a whole round can say that the table is well, or stand in for the service's next one.
    if (steps.includes("compact") && steps.includes("archive"))
      await concludeRound(deps, table.id, failures.join(" ") || undefined);
  }
  return { ...run, why: [...new Set(run.why)], problems: [...new Set(run.problems)] };
}

function describe({ table, done, wouldDo = [], why, skipped, problems }: HudiRun): string[] {
  const lines = [...done.map(describeEvent), ...wouldDo];
  if (skipped) lines.push(`skipped. ${skipped}`);
  if (problems.length) lines.push("FAILED");
  return (lines.length ? lines : [`nothing to do. ${why.join(" ")}`]).map((line) => `${table}: ${line}`);
}

/** Table after table, with those that can share a Spark session side by side. One's failure stops no other. */
export async function runOnTables(
  session: Session,
  targets: Targets<HudiTable>,
  steps: RoundStep[],
  { full, dryRun }: RunRequest,
): Promise<Report<HudiRun[]>> {
  const { conf, values } = session;
  if (targets === "all")
    targets = inScope(values.namespaces, HUDI_NAMESPACE) ? await listHudiTables(session.deps.postgres) : [];
  const inspections = await inspectHudiTables(session, targets, full);
  const groupOf = ({ settings, facts }: HudiInspection): string =>
    [settings.values.pool, facts?.config.version, facts?.zone].join();
  inspections.sort((a, b) => groupOf(a).localeCompare(groupOf(b)));
  const deps = hudiDependenciesOf(session);
  const runs: HudiRun[] = [];
  try {
    for (const inspection of inspections)
      runs.push(await runOn(deps, inspection, steps, { tableId: inspection.table.id, full, conf, dryRun }));
  } finally {
    await deps.engine.close();
  }
  return {
    data: runs,
    summary: runs.flatMap(describe),
    problems: runs.flatMap(({ table, problems }) => problems.map((problem) => `${table}: ${problem}`)),
    notices: [...deps.engine.warnings],
  };
}

export async function compactHudiTable(
  session: Session,
  table: HudiTable,
  request: CompactTableRequest,
): Promise<Report> {
  const { planOnly, planned, full, dryRun = false } = request;
  const steps: RoundStep[] = planOnly ? ["plan"] : planned ? ["compact"] : COMPACTING;
  const report = await runOnTables(session, [table], steps, { dryRun, full: planOnly ?? full });
  const run = report.data[0]!;
  if (run.skipped) throw new PermanentError(`${run.table} is left untouched. ${run.skipped}`, "blocked");
  return { ...report, data: { ...run, dryRun } };
}
