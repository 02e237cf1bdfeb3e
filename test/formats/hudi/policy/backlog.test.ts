/** Which writes still need compacting, and when Dredge may plan for them. */
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import type { Facts, Memory } from "../../../../formats/hudi/policy/facts.js";
import { nextRound } from "../../../../formats/hudi/policy/round.js";
import { resolveHudiSettings } from "../../../../formats/hudi/policy/settings.js";
import { parseTableConfig } from "../../../../formats/hudi/policy/table.js";
import { parseTimeline } from "../../../../formats/hudi/policy/timeline.js";
import { findHudiWork } from "../../../../formats/hudi/policy/work.js";
import { HOUR, MINUTE } from "../../../../util/units.js";

const NOW = Date.UTC(2026, 0, 10, 13);
const LOCKED = { "hoodie.write.lock.provider": "a.ZookeeperBasedLockProvider" };
const instant = (hoursAgo: number) => new Date(NOW - Math.round(hoursAgo * HOUR)).toISOString().replaceAll(/\D/g, "");

interface Case extends Partial<Facts> {
  version?: number;
  indexes?: string;
  set?: Record<string, string>;
  memory?: Memory;
}

/** "30.deltacommit:ab 2.compaction.requested:a": each file's age in hours, the rest of its name, and its file groups. */
function decide(files: string, { version = 6, indexes = "", set = LOCKED, memory = {}, ...more }: Case = {}) {
  const contents = new Map<string, string[]>();
  const listed = files.split(" ").map((file) => {
    const [, age, completed, rest, groups] = /^(\d+(?:\.\d+)?)(?:_(\d+))?([^:]*)(?::(.*))?/.exec(file)!;
    if (groups !== undefined) contents.set(instant(Number(age)), [...groups]);
    const name = instant(Number(age)) + (completed ? `_${instant(Number(completed))}` : "") + rest;
    return { name, modifiedAt: NOW - Number(age) * HOUR };
  });
  const properties = [`version=${version}`, "type=MERGE_ON_READ", `metadata.partitions=${indexes}`];
  const config = parseTableConfig(properties.map((line) => `hoodie.table.${line}`).join("\n"), "/t");
  const facts = {
    config,
    timeline: parseTimeline(listed),
    contents,
    markedAt: new Map(),
    zone: "UTC",
    now: NOW,
    ...more,
  };
  const settings = resolveHudiSettings([{ source: "the test", values: set }]);
  const work = findHudiWork(facts, settings, memory);
  const round = nextRound(work, { isPaused: false, servedAt: NOW - 5 * MINUTE }, settings.values, NOW);
  const waited = work.uncompactedSince === undefined ? "nothing" : (NOW - work.uncompactedSince) / HOUR;
  return { work, round, waited, memory: { ...memory, ledger: work.ledger } };
}

const LEFT_OUT = "40.deltacommit:a 39.commit:a 30.deltacommit:ab 29.commit:b";

test.each<[string, string, number | "nothing", Case?]>([
  ["a plan that holds every group has compacted the writes", "40.deltacommit:ab 39.commit:ab", "nothing"],
  ["a second plan leaves out the groups of the first", LEFT_OUT, 30],
  ["until a third takes them", `${LEFT_OUT} 20.deltacommit:b 19.commit:ab`, "nothing"],
  ["a strategy leaves out a cold partition", "40.deltacommit:a 30.deltacommit:b 29.commit:b", 40],
  ["a write without a log file needs no plan", "40.deltacommit:", "nothing"],
  ["nor does a group that was overwritten", "40.deltacommit:ab 30.replacecommit:a 29.commit:b", "nothing"],
  ["a write belongs where it completed", "40_28.deltacommit:a 29_27.commit:a", 40, { version: 8 }],
  ["an unreadable write is taken to be in the next plan", "40.deltacommit 39.commit:a", "nothing"],
])("%s", (_, files, waited, given) => expect(decide(files, given).waited).toBe(waited));

test("a write that the plans left out is planned for after 24 hours", () => {
  expect(decide(LEFT_OUT).round.steps).toEqual(["plan", "compact", "clean", "archive"]);
});

test("even while those plans are pending", () => {
  expect(decide(LEFT_OUT.replaceAll(".commit", ".compaction.requested")).work.plan.isDue).toBe(true);
});

test("it is remembered once it has been archived", () => {
  const { memory } = decide(LEFT_OUT);
  expect(decide("29.commit:b 5.deltacommit:b 4.commit:b", { memory, hasArchive: true }).waited).toBe(30);
});

test("it is forgotten once Hudi has found no log file", () => {
  const memory = { ...decide(LEFT_OUT).memory, mergedThrough: instant(29) };
  expect(decide(LEFT_OUT, { memory }).waited).toBe("nothing");
});

test("what Dredge 0.2 took for compacted is judged again", () => {
  expect(decide(LEFT_OUT, { memory: { compactedThrough: instant(29) } }).waited).toBe(30);
});

describe("commits that were archived unseen", () => {
  const files = "5.deltacommit:a 4.commit:a";
  const { memory } = decide(files, { hasArchive: true });
  const nextDay = { memory, hasArchive: true, now: NOW + 24 * HOUR };

  test("get one plan", () => expect(decide(files, nextDay).work.plan.isDue).toBe(true));
  test("and no second", () => {
    const asked = { ...memory, plannedAllAt: NOW + 1 };
    expect(decide(files, { ...nextDay, memory: asked }).work.plan.isDue).toBe(false);
  });
  test("and raise no alarm where Dredge cannot plan", () => {
    expect(decide(files, { ...nextDay, set: {} }).work.plan.isBlocked).toBeUndefined();
  });
});

test("whenever Dredge looks, and whatever is archived after that, a write waits exactly if a log file does", () => {
  const groups = fc.subarray(["a", "b", "c"], { minLength: 1 });
  const steps = fc.array(fc.tuple(fc.constantFrom("write", "write", "plan", "run", "look"), groups, fc.nat(3)), {
    maxLength: 40,
    size: "max",
  });
  const property = fc.property(steps, (history) => {
    let files = ["99.deltacommit:"];
    let memory: Memory = {};
    const logs = new Set<string>();
    const pending: { file: string; groups: string[] }[] = [];
    for (const [index, [step, chosen, number]] of [...history, ["look", [] as string[], 0] as const].entries()) {
      const age = 90 - index;
      if (step === "write") {
        files.push(`${age}.deltacommit:${chosen.join("")}`);
        for (const group of chosen) logs.add(group);
      } else if (step === "plan") {
        const held = chosen.filter(
          (group) => !pending.some((plan) => plan.groups.includes(group)) && logs.delete(group),
        );
        if (held.length) files.push(`${age}.compaction.requested:${held.join("")}`);
        if (held.length) pending.push({ file: files.at(-1)!, groups: held });
      } else if (step === "run") {
        const [plan] = pending.splice(number % Math.max(1, pending.length), 1);
        files = files.map((file) => (file === plan?.file ? file.replace("compaction.requested", "commit") : file));
      } else {
        const seen = decide(files.join(" "), { memory, set: { ...LOCKED, "dredge.hudi.plan.after": "0s" } });
        expect(seen.work.plan.isDue).toBe(logs.size > 0);
        expect(seen.waited !== "nothing").toBe(logs.size + pending.length > 0);
        memory = JSON.parse(JSON.stringify(seen.memory));
        const firstPending = files.findIndex((file) => file.includes("requested"));
        files = files.slice(Math.min(number, firstPending < 0 ? files.length - 1 : firstPending));
      }
    }
  });
  fc.assert(property, { seed: 23, numRuns: 300 });
});

describe("beside a write in flight", () => {
  const LIVE = "25.deltacommit:a 0.5.deltacommit.inflight";
  const IDLE = "26.deltacommit:a 24.deltacommit.inflight";
  const marked = { markedAt: new Map([[instant(24), NOW - 23 * HOUR]]) };
  const preferring = {
    ...LOCKED,
    "hoodie.write.lock.conflict.resolution.strategy": "a.PreferWriterConflictResolutionStrategy",
  };

  test.each<[string, string, Case]>([
    ["version 6", LIVE, {}],
    ["version 8", LIVE, { version: 8 }],
    ["version 9, if the writer minds compactions", LIVE, { version: 9, set: preferring }],
    ["version 6, if an idle write has touched a file", IDLE, marked],
    ["version 8, if another write has passed an idle one", `${IDLE} 3.deltacommit:a`, { version: 8 }],
  ])("Dredge waits on %s", (_, files, given) => expect(decide(files, given).work.plan.isBlocked).toBe(true));

  test("it plans on version 9", () => expect(decide(LIVE, { version: 9 }).work.plan.isDue).toBe(true));

  test.each<Case>([{}, { version: 8, ...marked }])("it dates its plan before an idle write: %j", (given) => {
    expect(decide(IDLE, given).work.plan.terms).toEqual({ inFlight: [instant(24)], instant: instant(25) });
  });

  test("it does not run a plan during which that write woke", () => {
    const { compact } = decide(`${IDLE} 25.compaction.requested:a`, { memory: { overlapped: instant(25) } }).work;
    expect(compact).toMatchObject({ isDue: false, why: expect.stringContaining("compaction unschedule") });
  });
});

describe("with one-minute checkpoints and a daily window", () => {
  const set = { ...LOCKED, "dredge.compaction.window": "01:00-05:00" };
  const after = (commits: number) =>
    [
      "9.compaction.requested",
      ...Array.from({ length: commits }, (_, n) => `${(8.9 - n / 60).toFixed(4)}.deltacommit`),
    ].join(" ");

  test.each<[string, number, Case, string]>([
    ["the window holds a plan for 499 commits", 499, { indexes: "files" }, "held"],
    ["but not for 500", 500, { indexes: "files" }, "due"],
    ["nor once the metadata table has had 500", 3, { indexes: "files", metadataCommits: 500 }, "due"],
    ["unless there is no metadata table", 500, {}, "held"],
    ["or the table has version 8", 500, { indexes: "files", version: 8 }, "held"],
  ])("%s", (_, commits, given, state) => expect(decide(after(commits), { set, ...given }).round.state).toBe(state));
});
