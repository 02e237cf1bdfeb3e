import { describe, expect, test } from "vitest";
import { momentOf, wrongZone } from "../../../../formats/hudi/policy/clock.js";
import type { Memory } from "../../../../formats/hudi/policy/facts.js";
import { clientOptions, unfitness } from "../../../../formats/hudi/policy/options.js";
import { nextRound, type Standing } from "../../../../formats/hudi/policy/round.js";
import { withoutSecrets } from "../../../../formats/hudi/policy/secrets.js";
import { resolveHudiSettings } from "../../../../formats/hudi/policy/settings.js";
import { firstSize, largerSize, sizeWarning } from "../../../../formats/hudi/policy/sizing.js";
import { parseTableConfig } from "../../../../formats/hudi/policy/table.js";
import { parseTimeline } from "../../../../formats/hudi/policy/timeline.js";
import { findHudiWork } from "../../../../formats/hudi/policy/work.js";
import { parseZone } from "../../../../policy/engine-keys.js";
import { HOUR, MINUTE } from "../../../../util/units.js";

const NOW = Date.UTC(2026, 0, 10, 13);
const LOCKED = { "hoodie.write.lock.provider": "a.ZookeeperBasedLockProvider" };
const GB = 2 ** 30;

const instant = (hoursAgo: number) => new Date(NOW - hoursAgo * HOUR).toISOString().replaceAll(/\D/g, "");
const settingsOf = (values: Record<string, string> = {}) => resolveHudiSettings([{ source: "the test", values }]);
const configOf = (version: number, more = "") =>
  parseTableConfig(`hoodie.table.version=${version}\nhoodie.table.type=MERGE_ON_READ\n${more}`, "/t");

/** "30.deltacommit 2.compaction.requested": each file's age in hours, and the rest of its name. */
function timelineOf(files: string) {
  return parseTimeline(
    files.split(" ").map((file) => {
      const [, age, completed, rest] = /^(\d+)(?:_(\d+))?(.*)/.exec(file)!;
      const name = instant(Number(age)) + (completed ? `_${instant(Number(completed))}` : "") + rest;
      return { name, modifiedAt: NOW - Number(age) * HOUR };
    }),
  );
}

interface Case {
  set?: Record<string, string>;
  version?: number;
  memory?: Memory;
  standing?: Partial<Standing>;
  markedAt?: Map<string, number>;
}

function decide(files: string, { set, version = 6, memory = {}, standing, markedAt = new Map() }: Case = {}) {
  const settings = settingsOf(set);
  const facts = { config: configOf(version), timeline: timelineOf(files), markedAt, zone: "UTC", now: NOW };
  const work = findHudiWork(facts, settings, memory);
  const round = nextRound(work, { isPaused: false, ...standing }, settings.values, NOW);
  const next = round.steps.join(" ") || `for ${(round.at! - NOW) / HOUR}h`;
  return { work, round, said: `${round.state} ${next}` };
}

const PLANNED = "5.deltacommit 4.compaction.requested";
const ALL = "compact clean archive";
const JUST_SERVED = { servedAt: NOW - 30 * MINUTE };
const NIGHT = { "dredge.compaction.window": "01:00-05:00" };
const FOUR = "9.commit 8.commit 7.commit 6.commit";
const FEW = { "hoodie.cleaner.commits.retained": "1", "hoodie.keep.min.commits": "2", "hoodie.keep.max.commits": "3" };

test.each<[string, string, Case, string]>([
  ["a new table's plan runs at once", PLANNED, {}, `due ${ALL}`],
  ["plans wait for the next even hour", PLANNED, { standing: JUST_SERVED }, "waiting for 1h"],
  ["and run once it has passed", PLANNED, { standing: { servedAt: NOW - 61 * MINUTE } }, `due ${ALL}`],
  ["the window holds a round", PLANNED, { set: NIGHT }, "held for 12h"],
  ["but no write for over a day", "22.deltacommit 4.compaction.requested", { set: NIGHT }, "held for 2h"],
  [
    "a failure is retried later",
    PLANNED,
    { standing: { failure: { reason: "x", retryAt: NOW + HOUR } } },
    "parked for 1h",
  ],
  ["a compacted table is idle", "5.deltacommit 4.compaction.requested 4.commit", {}, "idle for 1h"],
  ["the writer has a day to plan", "23.deltacommit", { set: LOCKED }, "waiting for 1h"],
  ["then Dredge plans, out of turn", "25.deltacommit", { set: LOCKED, standing: JUST_SERVED }, `due plan ${ALL}`],
  [
    "though never in a tight loop",
    "25.deltacommit",
    { set: LOCKED, standing: { servedAt: NOW } },
    `waiting for ${1 / 60}h`,
  ],
  ["but not without a lock", "25.deltacommit", {}, "held for 1h"],
  [
    "nor under a lock of its own process",
    "25.deltacommit",
    { set: { "hoodie.write.lock.provider": "a.InProcessLockProvider" } },
    "held for 1h",
  ],
  [
    "nor, in version 6, over a write in flight",
    "25.deltacommit 0.deltacommit.inflight",
    { set: LOCKED },
    "held for 1h",
  ],
  [
    "which version 9 allows",
    "25_25.deltacommit 1.deltacommit.inflight",
    { set: LOCKED, version: 9 },
    `due plan ${ALL}`,
  ],
  [
    "a write that completed after a plan is not in it",
    "30_26.deltacommit 28_27.commit",
    { set: LOCKED, version: 9 },
    `due plan ${ALL}`,
  ],
  [
    "a write keeps its age when it is archived",
    "2.deltacommit",
    { set: LOCKED, memory: { uncompactedSince: NOW - 25 * HOUR } },
    `due plan ${ALL}`,
  ],
  [
    "until a compaction covers it",
    "3.commit 2.deltacommit",
    { set: LOCKED, memory: { uncompactedSince: NOW - 25 * HOUR } },
    "waiting for 1h",
  ],
  ["another job's plan is left to it", "5.deltacommit 0.compaction.inflight", {}, "held for 1h"],
  [
    "while its markers show life",
    "5.deltacommit 4.compaction.inflight",
    { markedAt: new Map([[instant(4), NOW]]) },
    "held for 1h",
  ],
  ["and taken over after an hour", "5.deltacommit 4.compaction.inflight", {}, `due ${ALL}`],
  [
    "Dredge's own is taken up at once",
    "5.deltacommit 0.compaction.inflight",
    { memory: { begun: instant(0) } },
    `due ${ALL}`,
  ],
  ["a short timeline needs no Spark", FOUR, {}, "idle for 1h"],
  ["a long one does", FOUR, { set: FEW }, "due clean archive"],
  ["as does a clean that was cut off", `${FOUR} 5.clean.inflight`, {}, "due clean archive"],
  [
    "and files past their hours",
    FOUR,
    { set: { "hoodie.clean.policy": "KEEP_LATEST_BY_HOURS", "hoodie.clean.hours.retained": "7" } },
    "due clean archive",
  ],
  [
    "each step can be left to others",
    PLANNED,
    { set: { "hoodie.clean.automatic": "false", "hoodie.archive.automatic": "false" } },
    "due compact",
  ],
])("%s", (_, files, given, said) => expect(decide(files, given).said).toBe(said));

test("a clean or an archiving is not repeated until the timeline moves, or an obstacle goes", () => {
  const { clean, archive } = decide(`9.savepoint ${FOUR}`, { set: FEW }).work;
  const given = { set: FEW, memory: { cleaned: clean.mark, archived: archive.mark } };
  expect(decide(`9.savepoint ${FOUR}`, given).said).toBe("idle for 1h");
  expect(decide(`9.savepoint ${FOUR}`, given).work.archive.why).toContain(`savepoint ${instant(9)}`);
  expect(decide(FOUR, given).said).toBe("due clean archive");
  expect(decide(`9.savepoint ${FOUR} 1.commit`, given).said).toBe("due clean archive");
});

test("a late compaction's inputs stay while a write or a query may still read them", () => {
  const keeps = (more: string, set = {}, endedAt = NOW - HOUR) => {
    const timeline = timelineOf(`9.deltacommit 8.commit 7.deltacommit 6.deltacommit${more}`);
    timeline[1]!.modifiedAt = endedAt;
    const facts = { config: configOf(6), timeline, markedAt: new Map(), zone: "UTC", now: NOW };
    const { clean } = findHudiWork(facts, settingsOf({ ...FEW, ...set }), {});
    return clean.isDue ? clean.options!["hoodie.cleaner.commits.retained"] : "all";
  };
  expect(keeps("")).toBe("1");
  expect(keeps(" 0.deltacommit.inflight")).toBe("1");
  expect(keeps(" 2.deltacommit.inflight")).toBe("all");
  const grace = { "dredge.clean.grace": "2h" };
  expect(keeps("", grace)).toBe("3");
  expect(keeps("", grace, NOW - 3 * HOUR)).toBe("1");
});

test("nor is its plan archived under a write that saw it pending", () => {
  const files = "12.deltacommit 11.deltacommit 10.deltacommit 9.deltacommit 8.commit 7.deltacommit 6.deltacommit";
  const least = (write: string) => {
    const timeline = timelineOf(`${files} ${write}.deltacommit.inflight`);
    timeline[4]!.modifiedAt = NOW - HOUR;
    const facts = { config: configOf(6), timeline, markedAt: new Map(), zone: "UTC", now: NOW };
    return findHudiWork(facts, settingsOf(FEW), {}).archive.options!["hoodie.keep.min.commits"];
  };
  expect(least("0")).toBe("2");
  expect(least("2")).toBe("4");
});

test("a write that has been in flight for hours is shown as what holds the cleaning up", () => {
  const { round } = decide(`10.deltacommit.inflight ${FOUR}`, { set: FEW, standing: JUST_SERVED });
  expect(round.state).toBe("held");
  expect(round.why).toEqual(expect.stringContaining("in flight for 10h"));
});

describe("settings", () => {
  test("have Hudi's own keys and defaults", () => {
    expect(settingsOf().values).toMatchObject({
      retainedVersions: 500,
      archiveMin: 501,
      archiveMax: 700,
      interval: 2 * HOUR,
    });
    expect(settingsOf({ "hoodie.clean.commits.retained": "5" })).toMatchObject({
      values: { retainedVersions: 5 },
      problems: [],
    });
  });

  test.each([
    ["hoodie.cleaner.commits.retained", "501", "must be below hoodie.keep.min.commits (501)"],
    ["hoodie.keep.max.commits", "501", "below hoodie.keep.max.commits (501)"],
    ["hoodie.keep.min.commits", "many", "must be a whole number"],
    ["hoodie.cleaner.policy", "KEEP_ALL", "must be KEEP_LATEST_COMMITS"],
    ["hoodie.clean.failed.writes.policy", "EAGER", "must be NEVER or LAZY"],
    ["dredge.hudi.version", "0.13.1", "a release from 0.14.0"],
  ])("refuse %s=%s", (key, value, message) => expect(settingsOf({ [key]: value }).problems.join()).toContain(message));

  test("pass through, but never over what the table says or what keeps it safe", () => {
    const config = configOf(
      6,
      "hoodie.table.precombine.field=s\\u00e9q\nhoodie.table.metadata.partitions=files,bloom_filters",
    );
    const given = {
      "hoodie.parquet.compression.codec": "zstd",
      "hoodie.metadata.enable": "false",
      "hoodie.cleaner.policy.failed.writes": "EAGER",
    };
    expect(clientOptions("clean", config, {}, settingsOf(given))).toMatchObject({
      "hoodie.parquet.compression.codec": "zstd",
      "hoodie.metadata.enable": "true",
      "hoodie.metadata.index.bloom.filter.enable": "true",
      "hoodie.metadata.index.column.stats.enable": "false",
      "hoodie.payload.ordering.field": "séq",
      "hoodie.cleaner.policy.failed.writes": "NEVER",
      "hoodie.write.auto.upgrade": "false",
    });
  });

  test("must name a release that can write the table's version", () => {
    expect(unfitness(configOf(8), settingsOf({ "dredge.hudi.version": "0.15.0" }))).toContain("Hudi 1.0");
    expect(unfitness(configOf(9), settingsOf({ "dredge.hudi.version": "1.1.1" }))).toBeUndefined();
  });

  test("that are secret leave an exception's text, whole or in part", () => {
    const settings = { "hoodie.x.password": "hunter2", "hoodie.url": "jdbc:a://u:hunter3@h/db", "hoodie.y": "plain" };
    expect(withoutSecrets("plain hunter2, then hunter3", settings)).toBe("plain (hidden), then (hidden)");
  });
});

describe("the writer's clock", () => {
  const shanghai = timelineOf("3.deltacommit 2.deltacommit 1.deltacommit").map((one) => ({
    ...one,
    createdAt: one.createdAt - 8 * HOUR,
  }));

  test("is told from the files' times, unless a zone is given", () => {
    expect(wrongZone(shanghai, "UTC", false, NOW)).toContain("8h ahead of UTC");
    expect(wrongZone(shanghai, "Asia/Shanghai", false, NOW)).toBeUndefined();
    expect(wrongZone(shanghai, "UTC", true, NOW)).toBeUndefined();
  });

  test("is not told from a copy's, and is never in the future", () => {
    const copied = shanghai.map((one) => ({ ...one, createdAt: NOW }));
    expect(wrongZone(copied, "UTC", false, NOW)).toBeUndefined();
    expect(wrongZone(copied, "America/New_York", true, NOW)).toContain("4h ahead of America/New_York");
  });

  test("repeats an hour in autumn", () => {
    const [first, second] = [0, 1].map((hour) => Date.UTC(2026, 9, 25, hour, 30));
    const at = (createdAt: number) =>
      momentOf({ ...shanghai[0]!, time: "20261025023000000", createdAt }, "Europe/Berlin");
    expect(at(first!)).toEqual(first);
    expect(at(second!)).toEqual(second);
  });

  test("takes no zone that Java would read as another", () => {
    expect(["Asia/Shanghai", "utc", "CST", "+08:00", "Mars/Olympus"].map(parseZone)).toEqual([
      "Asia/Shanghai",
      "UTC",
      undefined,
      undefined,
      undefined,
    ]);
  });
});

describe("a job's size", () => {
  const worker = { cores: 4, memory: 24 * GB };

  test("comes from the pool's worker, unless Spark's settings give it", () => {
    expect(firstSize({}, worker)).toEqual({ cores: 4, memory: 16 * GB });
    expect(firstSize({ "spark.master": "local[1]", "spark.driver.memory": "2048" }, worker)).toEqual({
      cores: 1,
      memory: 2 * GB,
    });
    expect(firstSize({ "spark.master": "yarn", "spark.executor.cores": "8" }, worker)).toEqual({
      cores: 8,
      memory: 32 * GB,
    });
  });

  test("is warned of outside 4 to 8 GB a core", () => {
    expect([3, 4, 8, 9].map((each) => sizeWarning({ cores: 2, memory: 2 * each * GB }) !== undefined)).toEqual([
      true,
      false,
      false,
      true,
    ]);
  });

  test("grows within that range, on fewer cores where the machine is full", () => {
    expect(largerSize({ cores: 4, memory: 16 * GB }, Infinity)).toEqual({ cores: 4, memory: 32 * GB });
    expect(largerSize({ cores: 4, memory: 16 * GB }, 24 * GB)).toEqual({ cores: 3, memory: 24 * GB });
    expect(largerSize({ cores: 4, memory: 32 * GB }, Infinity)).toBeUndefined();
    expect(largerSize({ cores: 1, memory: 2 * GB }, 2 * GB)).toBeUndefined();
  });
});
