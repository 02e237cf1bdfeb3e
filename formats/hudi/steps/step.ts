/** What the four steps share: each holds the table, inspects it afresh, and starts Spark only if it finds work. */
import { pathAt } from "../../../lake/paths.js";
import type { RoundStep, StepOrder, StepResult } from "../../../policy/round.js";
import { PermanentError } from "../../../util/errors.js";
import type { Control } from "../../dependencies.js";
import { addHudiEvent, type HudiEvent } from "../catalog/history.js";
import { readIndexDetails, readTableConfig } from "../catalog/read.js";
import { hudiTableById } from "../catalog/tables.js";
import type { HudiDependencies } from "../dependencies.js";
import type { JobResult } from "../engine/engine.js";
import type { Demands } from "../engine/launch.js";
import { type HudiInspection, inspectHudi, rememberBacklog } from "../inspect.js";
import type { Facts } from "../policy/facts.js";
import { clientOptions } from "../policy/options.js";
import { PAUSED } from "../policy/round.js";
import type { Work } from "../policy/work.js";
import { type Hold, holding } from "./hold.js";

export type ReadableInspection = HudiInspection & { facts: Facts; work: Work };

const RELIED_ON = ["hoodie.table.version", "hoodie.table.metadata.partitions"];

/** The table was paused, turned off or removed. That ends a step, and is no failure. */
class Halt extends Error {}

export function demandsOf({ table, settings }: HudiInspection, { config, zone }: Facts): Demands {
  const release = settings.values.hudiVersion;
  return {
    path: table.path,
    spelling: table.memory.spelling,
    version: config.version,
    release,
    zone,
    settings: settings.engine,
  };
}

export class RunningStep {
  readonly events: HudiEvent[] = [];
  private jobStartedAt = 0;

  constructor(
    readonly deps: HudiDependencies,
    private readonly order: StepOrder,
    private readonly hold: Hold,
    private readonly control: Control,
  ) {}

  async inspect(): Promise<ReadableInspection> {
    const table = await hudiTableById(this.deps.postgres, this.order.tableId);
    if (!table) throw new Halt("The table was removed.");
    const inspection = await inspectHudi(this.deps, table, this.order);
    const { facts, work, blocked } = inspection;
    await rememberBacklog(this.deps, inspection);
    if (blocked.all || table.isPaused) throw new Halt(blocked.all?.message ?? PAUSED);
    if (blocked.compaction || !facts || !work) throw new PermanentError(blocked.compaction!.message, "blocked");
    return { ...inspection, facts, work };
  }

  async run(inspection: ReadableInspection, operation: RoundStep, instant?: string): Promise<JobResult> {
    const { store, engine, log } = this.deps;
    const { table, settings, facts } = inspection;
    const before = facts.config.properties;
    const job = {
      ...demandsOf(inspection, facts),
      operation,
      instant,
      terms: inspection.work[operation].terms,
      s3: await store.s3Access(pathAt(`${table.path}/.hoodie/hoodie.properties`)),
      options: {
        ...clientOptions(operation, facts.config, await readIndexDetails(store, table.path, facts.config), settings),
        ...inspection.work[operation].options,
      },
      expected: Object.fromEntries(RELIED_ON.map((key) => [key, before[key] ?? ""])),
    };
    this.control.report?.({ operation, instant });
    this.jobStartedAt = Date.now();
    const result = await engine.run(job, this.hold.signal, this.hold.vouch);
    const after = (await readTableConfig(store, table.path)).properties;
    const changed = Object.keys({ ...before, ...after }).filter((key) => before[key] !== after[key]);
    if (changed.length)
      log.warn(
        { table: table.name, changed },
        "hoodie.properties changed during a job; only the writer should do that",
      );
    return result;
  }

  async record({ table, settings }: ReadableInspection, what: Omit<HudiEvent, "durationMs">): Promise<void> {
    const event = { ...what, durationMs: Date.now() - this.jobStartedAt };
    const { kind, ...details } = event;
    this.events.push(event);
    await addHudiEvent(this.deps.postgres, table.id, event, settings.values.archiveLifetime);
    this.deps.log.info({ table: table.name, ...details }, `Hudi ${kind} done`);
  }
}

export async function takeStep(
  deps: HudiDependencies,
  order: StepOrder,
  control: Control,
  work: (step: RunningStep) => Promise<Omit<StepResult, "events">>,
): Promise<StepResult<HudiEvent>> {
  const table = await hudiTableById(deps.postgres, order.tableId);
  if (!table) return { events: [], why: "The table was removed." };
  return holding(deps, table, control, async (hold) => {
    const step = new RunningStep(deps, order, hold, control);
    try {
      const { why, isBlocked } = await work(step);
      return { events: step.events, why, isBlocked };
    } catch (error) {
      if (error instanceof Halt) return { events: step.events, why: error.message };
      throw error;
    }
  });
}
