/** What the four steps share: each holds the table, looks at it afresh, and starts Spark only if it finds work. */
import { addHudiEvent, type HudiEvent } from "../catalog/history.js";
import { hudiTableById } from "../catalog/tables.js";
import type { JobResult } from "../engine/engine.js";
import type { Demands } from "../engine/launch.js";
import { readIndexDetails, readTableConfig } from "../catalog/read.js";
import { pathAt } from "../../../lake/paths.js";
import { clientOptions, type Operation } from "../policy/options.js";
import { PAUSED } from "../policy/round.js";
import type { Facts } from "../policy/facts.js";
import type { Work } from "../policy/work.js";
import { Refusal } from "../../../util/errors.js";
import type { Control } from "../../dependencies.js";
import { type Hold, holding } from "./hold.js";
import { type HudiLook, type HudiRequest, lookAtHudi, rememberBacklog } from "../inspect.js";
import type { HudiParts } from "../dependencies.js";

export interface StepOrder extends HudiRequest {
  tableId: string;
}

export interface StepResult {
  events: HudiEvent[];
  /** Why it did nothing, or no more. */
  why: string;
  /** There is work that it must not do. */
  isBlocked?: boolean;
}

export type FitLook = HudiLook & { facts: Facts; work: Work };

const RELIED_ON = ["hoodie.table.version", "hoodie.table.metadata.partitions"];

/** The table was paused, turned off or removed. That ends a step, and is no failure. */
class Halt extends Error {}

export function demandsOf({ table, settings }: HudiLook, { config, zone }: Facts): Demands {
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

export class Step {
  readonly events: HudiEvent[] = [];
  private jobStartedAt = 0;

  constructor(
    readonly parts: HudiParts,
    private readonly order: StepOrder,
    private readonly hold: Hold,
    private readonly control: Control,
  ) {}

  async look(): Promise<FitLook> {
    const table = await hudiTableById(this.parts.pool, this.order.tableId);
    if (!table) throw new Halt("The table was removed.");
    const look = await lookAtHudi(this.parts, table, this.order);
    const { facts, work, off, unfit } = look;
    await rememberBacklog(this.parts, look);
    if (off || table.isPaused) throw new Halt(off ?? PAUSED);
    if (unfit || !facts || !work) throw new Refusal(unfit);
    return { ...look, facts, work };
  }

  async run(look: FitLook, operation: Operation, instant?: string): Promise<JobResult> {
    const { store, engine, log } = this.parts;
    const { table, settings, facts } = look;
    const before = facts.config.properties;
    const job = {
      ...demandsOf(look, facts),
      operation,
      instant,
      terms: look.work[operation].terms,
      s3: await store.s3Access(pathAt(`${table.path}/.hoodie/hoodie.properties`)),
      options: {
        ...clientOptions(operation, facts.config, await readIndexDetails(store, table.path, facts.config), settings),
        ...look.work[operation].options,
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

  async record({ table, settings }: FitLook, what: Omit<HudiEvent, "durationMs">): Promise<void> {
    const event = { ...what, durationMs: Date.now() - this.jobStartedAt };
    const { kind, ...details } = event;
    this.events.push(event);
    await addHudiEvent(this.parts.pool, table.id, event, settings.values.archiveLifetime);
    this.parts.log.info({ table: table.name, ...details }, `Hudi ${kind} done`);
  }
}

export async function takeStep(
  parts: HudiParts,
  order: StepOrder,
  control: Control,
  work: (step: Step) => Promise<Omit<StepResult, "events">>,
): Promise<StepResult> {
  const table = await hudiTableById(parts.pool, order.tableId);
  if (!table) return { events: [], why: "The table was removed." };
  return holding(parts, table, control, async (hold) => {
    const step = new Step(parts, order, hold, control);
    try {
      const { why, isBlocked } = await work(step);
      return { events: step.events, why, isBlocked };
    } catch (error) {
      if (error instanceof Halt) return { events: step.events, why: error.message };
      throw error;
    }
  });
}
