/** A schedule: a table, what each actor does to it, and in which turns. It is drawn from a seed, and can be made shorter. */
import { seeded } from "../support/seeded.js";
import type { ClientStep } from "./clients.js";
import type { DredgeStep } from "./dredge.js";

/** `default` is the lake as the release's `dredge run` leaves it, and nothing is excused there. */
export type Fence = "default" | "installed" | "removed";

export interface Turn {
  /** The clients come first, then the service, then a `dredge clean` from cron. */
  actor: number;
  /** It goes on for so many calls, or until it is about to make so many that write, or for so many whole steps. */
  count: number;
  unit: "call" | "write" | "step";
}

export interface Schedule {
  fence: Fence;
  isolation: "read committed" | "repeatable read" | "serializable";
  isKeyed: boolean;
  properties: Record<string, string>;
  /** What has happened to the table before, one after another. */
  past: ("write" | "compaction" | "eight days")[];
  clients: [step: ClientStep, choice: number][][];
  dredges: DredgeStep[][];
  turns: Turn[];
}

function deck<T extends string>(weights: Record<T, number>) {
  return Object.entries<number>(weights).flatMap(([name, weight]) => Array<T>(weight).fill(name as T));
}

const CLIENT_STEPS = deck<ClientStep>({
  "Python write": 6,
  "JVM write": 3,
  DELETE: 7,
  "complete-mode batch": 2,
  UPDATE: 2,
  overwrite: 1,
  rollback: 2,
  truncate: 1,
  "DROP PARTITION": 3,
  pin: 1,
  clone: 1,
});

const CHANGES_ROWS = /write|DELETE|batch|UPDATE/;

export function drawSchedule(seed: number): Schedule {
  const { below, pick } = seeded(seed);
  const some = <T>(least: number, most: number, draw: () => T) =>
    Array.from({ length: least + below(most - least + 1) }, draw);
  const isHasty = below(2) === 0;
  const past: Schedule["past"] = [
    ...some(1, 3, () => "write" as const),
    ...(below(2) ? ["compaction" as const, ...some(0, 2, () => "write" as const)] : []),
    ...(below(2) ? ["eight days" as const] : []),
  ];
  // A few kinds of step in each schedule meet each other far more often than all kinds in all of them would.
  const kinds = some(1, 3, () => pick(CLIENT_STEPS));
  if (!kinds.some((step) => CHANGES_ROWS.test(step))) kinds.push(pick(["Python write", "JVM write"]));
  const clients = some(1, pick([1, 1, 2, 3]), () => some(2, 3, (): [ClientStep, number] => [pick(kinds), below(1000)]));
  const dredges = [
    some(2, 3, () => pick<DredgeStep>(["round", "round", "compact"])),
    some(0, 2, () => pick<DredgeStep>(["clean", "clean", "compact"])),
  ];
  // One side is stopped in the middle of its steps. The other mostly runs whole ones.
  const stopped = pick(["clients", "clients", "Dredge", "both"]);
  let isClientsTurn = stopped !== "Dredge";
  const turns = some(4, 12, (): Turn => {
    const [actor, units] = isClientsTurn
      ? [below(clients.length), stopped === "Dredge" ? ["step", "step", "step", "call"] : ["call"]]
      : [
          clients.length + below(dredges[1]!.length ? 2 : 1),
          stopped === "clients" ? ["step"] : ["write", "write", "write", "call"],
        ];
    const unit = pick(units) as Turn["unit"];
    const most = { call: isClientsTurn ? 6 : 40, write: 2, step: isClientsTurn ? 2 : 1 }[unit];
    if (below(6)) isClientsTurn = !isClientsTurn;
    return { actor, unit, count: 1 + below(most) };
  });
  return {
    fence: pick(["default", "installed", "removed"]),
    isolation: pick(["read committed", "read committed", "repeatable read", "repeatable read", "serializable"]),
    isKeyed: below(2) === 0,
    properties: {
      "dredge.compaction.commits": pick(["1", "2"]),
      "dredge.compaction.verify": "sample",
      "compaction.ttl": isHasty ? "0" : "3",
      "dredge.clean.grace": isHasty ? "0" : "1h",
      ...(!below(4) && { "partition.ttl": "7" }),
    },
    past,
    clients,
    dredges,
    turns,
  };
}

function* lessOne<T>(items: T[]) {
  for (let index = items.length - 1; index >= 0; index--) yield items.toSpliced(index, 1);
}

function* withShorter<T>(lists: T[][]) {
  for (const [index, list] of lists.entries()) for (const shorter of lessOne(list)) yield lists.with(index, shorter);
}

function* simpler(schedule: Schedule): Generator<Schedule> {
  for (const clients of withShorter(schedule.clients)) yield { ...schedule, clients };
  for (const dredges of withShorter(schedule.dredges)) yield { ...schedule, dredges };
  for (const turns of lessOne(schedule.turns)) yield { ...schedule, turns };
  for (const past of lessOne(schedule.past)) yield { ...schedule, past };
  if (schedule.isolation !== "read committed") yield { ...schedule, isolation: "read committed" };
  const { "partition.ttl": ttl, ...properties } = schedule.properties;
  if (ttl) yield { ...schedule, properties };
}

/** Until no step, turn or setting can be left out. */
export async function shorten(
  schedule: Schedule,
  stillFails: (schedule: Schedule) => Promise<boolean>,
): Promise<Schedule> {
  for (const candidate of simpler(schedule)) if (await stillFails(candidate)) return shorten(candidate, stillFails);
  return schedule;
}
