/** Runs schedules against one release of Dredge, on a real PostgreSQL and real files, and checks after each step. */
import { setTimeout as delay } from "node:timers/promises";
import { whenTestEnds } from "../support/cleanup.js";
import { type Lake, newLake } from "../support/lake.js";
import { DAY } from "../support/tables.js";
import { until } from "../support/wait.js";
import { Client } from "./clients.js";
import { type Dredge, loadRelease, startDredge } from "./dredge.js";
import { type FaultKind, Model } from "./model.js";
import { drawSchedule, type Fence, type Schedule, shorten, type Turn } from "./schedule.js";
import { Actor } from "./scheduler.js";
import { liveFiles, Table } from "./table.js";

export interface Outcome {
  faults: Map<FaultKind, string>;
  /** What happened, a line for each turn. */
  trace: string[];
  /** From some step on, nothing could be demanded. */
  isSpoiled: boolean;
}

interface Stage {
  lake: Lake;
  dredges: Dredge[];
  runs: number;
}

/** A guard that waits for a writer would go on for half a minute, so a turn ends after this many calls. */
const LONGEST_TURN = 120;
const SETTLING_ROUNDS = 3;
/** Earlier tables stay for so long, and the lake is then emptied, so that runs do not grow slower. */
const RUNS_A_LAKE = 25;

async function setStage(release: Record<string, any>, program: string | undefined, fence: Fence): Promise<Stage> {
  const lake = await newLake();
  await lake.sql.query("alter table partition_info add pinned boolean default false");
  if (fence === "default") {
    const service = lake.start(["run"], { program });
    await until("the service is ready", () => service.output().includes("is ready"));
    await service.stop("SIGINT");
  } else {
    const { code, stderr } = await lake.dredge(["setup", "fence", ...(fence === "removed" ? ["--remove"] : [])], {
      program,
    });
    if (code) throw new Error(stderr);
  }
  const dredges = [await startDredge(release, lake, "the service"), await startDredge(release, lake, "cron")];
  whenTestEnds(() => Promise.all(dredges.map(({ close }) => close())));
  return { lake, dredges, runs: 0 };
}

/** One schedule, from an empty lake to the last check. */
class Run {
  private readonly trace: { actor: Actor; labels: string[] }[] = [];
  private readonly actors: Actor[] = [];
  /** How many steps each actor has finished. */
  private readonly finished = new Map<Actor, number>();
  private readonly model: Model;

  constructor(
    private readonly stage: Stage,
    private readonly schedule: Schedule,
    private readonly table: Table,
  ) {
    this.model = new Model(stage.lake.sql, table, schedule.fence === "removed");
  }

  async play(): Promise<Outcome> {
    const { lake, dredges } = this.stage;
    const { model, schedule, table } = this;
    const connections = await Promise.all(schedule.clients.map(() => lake.sql.connect()));
    await this.livePast(new Client(new Actor("the past", lake.sql), connections[0]!, table, model));
    for (const [index, steps] of schedule.clients.entries()) {
      const actor = new Actor(`client ${index + 1}`, lake.sql);
      const client = new Client(actor, connections[index]!, table, model);
      await connections[index]!.query(`set default_transaction_isolation = '${schedule.isolation}'`);
      await this.begin(
        actor,
        steps.map((step) => () => client.run(...step)),
      );
    }
    for (const [index, steps] of schedule.dredges.entries()) {
      await this.begin(
        dredges[index]!.actor,
        steps.map((step) => () => this.letDredge(dredges[index]!, step)),
      );
    }

    for (const turn of schedule.turns) await this.take(this.actors[turn.actor]!, turn);
    while (this.actors.some(({ isDone }) => !isDone)) {
      if (!this.actors.some(({ next }) => next)) await delay(5);
      for (const actor of this.actors) await this.take(actor, { unit: "call", count: LONGEST_TURN });
    }
    for (const connection of connections) await connection.query("reset all").finally(() => connection.release());
    await this.settle();
    const trace = this.trace.map(({ actor, labels }) => `${actor.name}: ${summarize(labels)}`);
    return { faults: model.faults, trace, isSpoiled: model.isSpoiled };
  }

  private async livePast(writer: Client) {
    const { model, schedule, stage, table } = this;
    for (const [index, event] of schedule.past.entries()) {
      if (event === "write") await writer.run("JVM write", 9 * index + 1);
      else if (event === "compaction") await this.letDredge(stage.dredges[0]!, "compact");
      else await stage.lake.metadata.backdate(table.id, 8 * DAY);
      await model.check();
    }
    model.mayExpire = schedule.past.includes("eight days") && "partition.ttl" in schedule.properties;
  }

  private async letDredge({ steps }: Dredge, step: keyof Dredge["steps"]) {
    await steps[step]({ tableId: this.table.id, partition: "-5" }, this.table.name).catch((error: Error) => {
      // A refusal is Dredge's way to stop and say why.
      // 0.2 has the other name for it.
      if (!["PermanentError", "Refusal"].includes(error.name)) this.model.fault("Dredge failed", error.stack!);
    });
  }

  private async begin(actor: Actor, steps: (() => Promise<void>)[]) {
    this.actors.push(actor);
    this.finished.set(actor, 0);
    actor.begin(async () => {
      for (const [index, step] of steps.entries()) {
        await step();
        this.finished.set(actor, index + 1);
      }
    });
    await actor.settle();
  }

  private async take(actor: Actor, { unit, count }: Omit<Turn, "actor">) {
    const lastStep = this.finished.get(actor)! + count;
    let writes = 0;
    for (let calls = 0; calls < (unit === "call" ? count : LONGEST_TURN); calls++) {
      await actor.settle();
      const { next } = actor;
      if (!next || (unit === "step" && this.finished.get(actor)! >= lastStep)) return;
      if (unit === "write" && calls > 0 && next.writes && ++writes === count) return;
      if (this.trace.at(-1)?.actor !== actor) this.trace.push({ actor, labels: [] });
      this.trace.at(-1)!.labels.push(next.writes || next.label.includes(": reads") ? next.label : "");
      actor.step();
      // Its commit may let another's statement go on.
      for (const each of [actor, ...this.actors]) await each.settle();
      if (next.writes || this.model.hasFailures) await this.model.check();
    }
  }

  /** With the table to itself, Dredge must leave the rows right. LakeSoul's own reader has the last word. */
  private async settle() {
    const { model, stage, table } = this;
    await model.check();
    for (let round = 0; round < SETTLING_ROUNDS && !model.isSpoiled; round++) {
      const before = JSON.stringify(model.state);
      await this.letDredge(stage.dredges[0]!, "round");
      await model.check();
      if (JSON.stringify(model.state) === before) break;
    }
    await model.check(true);
    if (model.isSpoiled || model.faults.size || !liveFiles(model.state).length) return;
    const stampsOf = (rows: { stamp?: unknown }[]) =>
      rows
        .map(({ stamp }) => Number(stamp))
        .sort()
        .join();
    const read = stampsOf(await stage.lake.peer.read(table.name));
    if (read !== stampsOf(model.rows)) model.fault("the rows stay wrong", `LakeSoul reads the stamps [${read}].`);
  }
}

/** Dredge's many reads and notes are only counted, and what it repeats while it waits is said once. */
function summarize(labels: string[]) {
  return labels
    .map((label) => `${label};`)
    .join("")
    .replace(/(?<=^|;);+/g, (run) => `(${run.length} other calls);`)
    .replace(/((?:[^;]+;){1,2})\1{2,}/g, "$1(again and again);")
    .slice(0, -1)
    .replaceAll(";", "; ");
}

export async function startExplorer(program?: string) {
  const release = await loadRelease(program);
  const stages = new Map<Fence, Stage>();
  let tables = 0;
  const counts = { schedules: 0, excused: 0 };

  async function run(schedule: Schedule): Promise<Outcome> {
    const stage = stages.get(schedule.fence) ?? (await setStage(release, program, schedule.fence));
    stages.set(schedule.fence, stage);
    const { sql, peer } = stage.lake;
    if (stage.runs++ % RUNS_A_LAKE === 0) await empty(sql);
    const name = `t${tables++}`;
    const { isKeyed, properties } = schedule;
    const { id, path } = await peer.create(name, {
      columns: { id: "int64", stamp: "int64" },
      primaryKeys: isKeyed ? ["id"] : [],
      properties,
    });
    return new Run(stage, schedule, new Table(id, name, path, isKeyed)).play();
  }

  /** Undefined if the seed's schedule shows no fault, or not the `wanted` one. Otherwise the shortest that shows it too. */
  async function explore(seed: number, wanted?: { kind: FaultKind; isIt: (schedule: Schedule) => boolean }) {
    const drawn = drawSchedule(seed);
    if (wanted && !wanted.isIt(drawn)) return undefined;
    let outcome = await run(drawn);
    counts.schedules++;
    counts.excused += Number(outcome.isSpoiled);
    const kind = [...outcome.faults.keys()].find((each) => each === (wanted?.kind ?? each));
    if (!kind) return undefined;
    const schedule = await shorten(drawn, async (candidate) => {
      const shorter = wanted && !wanted.isIt(candidate) ? undefined : await run(candidate);
      if (shorter?.faults.has(kind)) outcome = shorter;
      return outcome === shorter;
    });
    const { fence, isolation, isKeyed, properties, past } = schedule;
    const report = [
      `Seed ${seed}: ${kind}. ${outcome.faults.get(kind)}`,
      `Fence ${fence}, ${isolation}, ${isKeyed ? "with" : "without"} a key, ${JSON.stringify(properties)}. Before: ${past.join(", ")}.`,
      ...outcome.trace.map((line) => `  ${line}`),
      `Repeat it with: SEED=${seed} npm test -- interleavings`,
    ].join("\n");
    return { kind, schedule, report };
  }
  return { explore, counts };
}

async function empty(sql: Lake["sql"]) {
  const { rows } = await sql.query(
    `select string_agg(distinct attrelid::regclass::text, ', ') as tables from pg_attribute join pg_class c on c.oid = attrelid
     where attname in ('table_id', 'name_hash', 'file_path') and relkind = 'r'`,
  );
  await sql.query(`truncate ${rows[0].tables}`);
}
