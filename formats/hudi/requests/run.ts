/** `compact`, `clean`, `archive` and `maintain` for Hudi tables. They take the service's steps in this process. */
import { complain, emit } from "../../../cli/output.js";
import { messageOf, PermanentError } from "../../../util/errors.js";
import type { Session } from "../../../workers/session.js";
import type { HudiEvent } from "../catalog/history.js";
import type { HudiTable } from "../catalog/tables.js";
import type { HudiDependencies } from "../dependencies.js";
import type { HudiInspection } from "../inspect.js";
import type { Operation } from "../policy/options.js";
import { PAUSED } from "../policy/round.js";
import { HUDI_NAMESPACE } from "../policy/table.js";
import { archiveHudi } from "../steps/archive.js";
import { cleanHudi } from "../steps/clean.js";
import { compactHudi } from "../steps/compact.js";
import { concludeRound } from "../steps/conclude.js";
import { planHudi } from "../steps/plan.js";
import type { StepOrder } from "../steps/step.js";
import { hudiDependenciesOf } from "../wiring.js";
import { hudiTablesNamed } from "./find.js";
import { describeEvent, type HudiShare, inspectHudiTables } from "./view.js";

interface Options {
  json?: boolean;
  full?: boolean;
  dryRun?: boolean;
  planOnly?: boolean;
  planned?: boolean;
  at?: unknown;
}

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

const STEPS = { compact: compactHudi, plan: planHudi, clean: cleanHudi, archive: archiveHudi };
const COMPACTING: Operation[] = ["compact", "plan", "compact"];

function preview({ work, uncleanable }: HudiInspection, steps: Operation[], run: HudiRun): void {
  run.wouldDo = [];
  for (const step of new Set(steps)) {
    const { isDue, isBlocked, why } = work![step];
    if (isBlocked) run.problems.push(why);
    else if (uncleanable && !COMPACTING.includes(step)) run.why.push(uncleanable);
    else if (!isDue) run.why.push(why);
    else if (step === "compact") run.wouldDo.push(...work!.plans.map(({ instant }) => `would run the plan ${instant}`));
    else run.wouldDo.push(`would ${step}. ${why}`);
  }
}

/** As in the service, a failed compaction stops no cleaning, and a failed clean stops the archiving. */
async function takeSteps(
  deps: HudiDependencies,
  order: StepOrder,
  steps: Operation[],
  run: HudiRun,
): Promise<string[]> {
  const failures = new Map<boolean, string>();
  for (const step of steps) {
    const compacts = COMPACTING.includes(step);
    if (failures.has(compacts)) continue;
    try {
      const { events, why, isBlocked } = await STEPS[step](deps, order, {});
      run.done.push(...events);
      (isBlocked ? run.problems : run.why).push(why);
    } catch (error) {
      failures.set(compacts, messageOf(error));
    }
  }
  return [...new Set(failures.values())];
}

async function runOn(
  session: Session,
  deps: HudiDependencies,
  inspection: HudiInspection,
  steps: Operation[],
  options: Options,
): Promise<HudiRun> {
  const { table, off, unfit } = inspection;
  const skipped = off ?? (table.isPaused ? PAUSED : undefined);
  const run: HudiRun = { table: table.name, format: "hudi", done: [], why: [], skipped, problems: [] };
  if (skipped) return run;
  if (unfit) return { ...run, problems: [unfit] };
  if (options.dryRun) preview(inspection, steps, run);
  else {
    const failures = await takeSteps(deps, { tableId: table.id, full: options.full, conf: session.conf }, steps, run);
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
async function runOnAll(
  session: Session,
  tables: HudiTable[],
  steps: Operation[],
  options: Options,
): Promise<Omit<HudiShare<HudiRun>, "isAll">> {
  const inspections = await inspectHudiTables(session, tables, options.full);
  const groupOf = ({ settings, facts }: HudiInspection): string =>
    [settings.values.pool, facts?.config.version, facts?.zone].join();
  inspections.sort((a, b) => groupOf(a).localeCompare(groupOf(b)));
  const deps = hudiDependenciesOf(session);
  const runs: HudiRun[] = [];
  try {
    for (const inspection of inspections) runs.push(await runOn(session, deps, inspection, steps, options));
  } finally {
    await deps.engine.close();
  }
  for (const warning of deps.engine.warnings) process.stderr.write(`dredge: ${warning}\n`);
  const faults = runs.flatMap(({ table, problems }) => problems.map((problem) => `${table}: ${problem}`));
  return { tables: runs, lines: runs.flatMap(describe), faults };
}

function isInScope({ values: { namespaces } }: Session): boolean {
  return !namespaces?.length || namespaces.includes(HUDI_NAMESPACE);
}

/** `clean` or `archive`, on the named table if it is Hudi's, or with no name on all of them. */
export async function tendHudi(
  step: "clean" | "archive",
  session: Session,
  name: string | undefined,
  options: Options,
): Promise<HudiShare<HudiRun>> {
  const isWanted = name !== undefined || (isInScope(session) && !options.at);
  const tables = isWanted ? await hudiTablesNamed(session, name, options) : [];
  return { isAll: name !== undefined && tables.length > 0, ...(await runOnAll(session, tables, [step], options)) };
}

/** `others` are the names that are no Hudi table's. */
export async function maintainHudi(
  session: Session,
  names: string[],
  options: Options,
): Promise<HudiShare<HudiRun> & { others: string[] }> {
  const tables = !names.length && isInScope(session) ? await hudiTablesNamed(session, undefined, {}) : [];
  const others: string[] = [];
  for (const name of names) {
    // With several names, a flag such as --retain may be meant for the LakeSoul tables among them.
    const [table] = await hudiTablesNamed(session, name, names.length === 1 ? options : {});
    if (table) tables.push(table);
    else others.push(name);
  }
  const share = await runOnAll(session, tables, [...COMPACTING, "clean", "archive"], options);
  return { isAll: names.length > 0 && !others.length, others, ...share };
}

/** False, having done nothing, if the name is no Hudi table's. */
export async function compactIfHudi(session: Session, name: string, options: Options): Promise<boolean> {
  const tables = await hudiTablesNamed(session, name, options);
  if (!tables.length) return false;
  const { planOnly, planned, dryRun = false } = options;
  const steps: Operation[] = planOnly ? ["plan"] : planned ? ["compact"] : COMPACTING;
  const share = await runOnAll(session, tables, steps, { ...options, full: planOnly ?? options.full });
  const run = share.tables[0]!;
  if (run.skipped) throw new PermanentError(`${run.table} is left untouched. ${run.skipped}`);
  emit(options, { ...run, dryRun }, () => share.lines, complain(share.faults));
  return true;
}
