import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { chooseMerges } from "../../policy/compaction.js";
import { nextStep, parkedFor } from "../../policy/next-step.js";
import { batchTasks, MAX_TASKS } from "../../policy/plan.js";
import { resolveSettings } from "../../policy/settings.js";
import { type BucketFile, mayDropDeletes } from "../../policy/tasks.js";
import { DAY, HOUR, MINUTE, parseSize } from "../../util/units.js";

const NOW = Date.parse("2026-03-07T12:00Z");
const settingsOf = (values: Record<string, string> = {}) => resolveSettings([{ source: "test", values }]).values;

/** Oldest first. `3xL1:20m:ab:v` is three level-1 Vortex files of 20 MB that hold the columns a and b. */
function bucket(text: string): BucketFile[] {
  return text.split(" ").flatMap((word) => {
    const [, count = "1", level, size, columns, vortex] = /^(?:(\d+)x)?L(\d)(?::([^:]*))?(?::([^:]*))?(:v)?$/.exec(
      word,
    )!;
    const file = {
      level: Number(level),
      size: parseSize(size || "1k")!,
      columns: [...(columns || "ab")],
      format: vortex ? "vortex" : "parquet",
    };
    return Array(Number(count)).fill(file);
  });
}

interface Given {
  commits?: number;
  age?: number;
  full?: boolean;
  keyed?: boolean;
  conf?: Record<string, string>;
}

function choose(buckets: string, { commits = 1, age = 0, full, keyed = true, conf }: Given) {
  const layout = {
    keyed,
    commits,
    pendingSince: NOW - age,
    buckets: new Map(buckets.split(" | ").map((text, index) => [index, bucket(text)])),
  };
  return chooseMerges(layout, settingsOf(conf), NOW, full);
}

const level = (name: string, value: string) => ({ conf: { [`compaction.${name}`]: value } });

describe("what is merged", () => {
  test.each<[string, string, Given, string]>([
    ["nine commits are left alone", "9xL0", { commits: 9 }, ""],
    ["ten level-0 files go to level 1", "L1 10xL0", {}, "0:1-11>L1"],
    ["only the bucket over its threshold", "10xL0 | 9xL0", {}, "0:0-10>L1"],
    ["ten commits sweep every bucket", "2xL0 | L1 3xL0", { commits: 10 }, "0:0-2>L1 1:1-4>L1"],
    ["a bucket of one file has nothing to merge", "L0 | L2", { commits: 99, age: DAY }, ""],
    ["nor on request", "L0", { full: true }, ""],
    ["just under four hours is not due", "2xL0", { age: 4 * HOUR - 1 }, ""],
    ["four hours is", "2xL0", { age: 4 * HOUR }, "0:0-2>L1"],
    ["a lone file joins a small neighbour", "L1 L1 L0", { commits: 10 }, "0:1-3>L1"],
    ["but not a large one", "L2:400m L0", { commits: 10 }, "0:1-2>L1"],
    ["a level of ten files is grouped in fives", "12xL1", {}, "0:0-5>L1 0:5-10>L1"],
    ["a level of nine is not due", "9xL1", {}, ""],
    ["level 1 is due at 100 MB, and that size earns level 2", "5xL1:20m", {}, "0:0-5>L2"],
    ["a short tail stays although its level is due", "4xL1:90m", {}, ""],
    ["level 2 holds five times more", "5xL2:99m", {}, ""],
    ["level 3 five times more again", "5xL3:499m", {}, ""],
    ["and level 4 ten times more", "5xL4:4999m", {}, ""],
    ["a group closes at 1 GB", "6xL3:600m", {}, "0:0-2>L3 0:2-4>L3 0:4-6>L3"],
    ["a file of 5 GB starts no group", "L3:5g 2xL3:600m", {}, "0:1-3>L3"],
    ["size earns several levels at once", "10xL0:300m", {}, "0:0-10>L4"],
    ["but never above the file beneath", "L1 10xL0:300m", {}, "0:1-11>L1"],
    ["nor above the top level", "10xL0:300m", level("level.max.file.size", "2"), "0:0-10>L2"],
    ["with a unit, that key is a size", "L1:2k 10xL1", level("level.max.file.size", "2k"), "0:1-6>L1 0:6-11>L1"],
    ["small files are never merged around a large one", "L0 L0:9g 8xL0", {}, "0:0-10>L4"],
    ["a file that follows a lower one counts as that low", "L0 L2 8xL0", {}, "0:0-10>L1"],
    [
      "--file_num_limit bounds a level-0 merge",
      "10xL0",
      { conf: { "dredge.compaction.level0.merge.files": "4" } },
      "0:0-4>L1 0:4-8>L1 0:8-10>L1",
    ],
    [
      "and so does --file_size_limit",
      "10xL0",
      { conf: { "dredge.compaction.level0.merge.size": "6k" } },
      "0:0-6>L1 0:6-10>L1",
    ],
    [
      "the full strategy merges the whole bucket",
      "L2 L1 10xL0",
      { conf: { "dredge.compaction.strategy": "full" } },
      "0:0-12>L2",
    ],
    ["but only when due", "20xL1 L0", { conf: { "dredge.compaction.strategy": "full" } }, ""],
    ["one column set merges alone", "L1::ab 10xL0::a", {}, "0:1-11>L1"],
    [
      "mixed sets reach down to the oldest file that they would hide",
      "L3::a L2::ab L1::a 9xL0::a L0::ab",
      {},
      "0:1-13>L2",
    ],
    ["a new column hides nothing", "L1::a 5xL0::a 5xL0::ab", {}, "0:1-11>L1"],
    ["without a key nothing is hidden", "L1::ab 5xL0::a 5xL0::ab", { keyed: false }, "0:1-11>L1"],
    ["the output takes the newest input's format", "9xL0 L0:::v", {}, "0:0-10>L1v"],
    ["formats that alternate are due at once", "L1 L0:::v L0", {}, "0:0-3>L1"],
    ["one change of format is not", "L1 L0:::v", {}, ""],
    ["nor is any without a key", "L1 L0:::v L0", { keyed: false }, ""],
    ["a merge takes in another format beneath it", "L2:::v L1 10xL0", {}, "0:0-12>L2"],
    [
      "a conversion takes in what would then alternate above it",
      "10xL1 L0 L0:::v",
      { conf: { "dredge.compaction.format": "vortex" } },
      "0:0-12>L1v",
    ],
  ])("%s", (_, buckets, given, expected) => {
    const picked = choose(buckets, given).tasks.map(
      (task) => `${task.bucket}:${task.from}-${task.to}>L${task.level}${task.format === "vortex" ? "v" : ""}`,
    );
    expect(picked.join(" ")).toBe(expected);
  });

  test.each([
    ["L1 2xL0", 0, 3, true],
    ["L1 2xL0", 1, 3, false],
    ["2xL1 L0::ab", 0, 2, true],
    ["2xL1 L0::a", 0, 2, false],
  ])("in %s, merging %i to %i may drop CDC deletes: %s", (files, from, to, expected) => {
    expect(mayDropDeletes(bucket(files), { from, to })).toBe(expected);
  });

  test("under any settings tasks never overlap, levels never rise, and compaction settles", () => {
    const small = (min: number) => fc.integer({ min, max: 6 }).map(String);
    const conf = fc.record({
      "dredge.compaction.strategy": fc.constantFrom("leveled", "leveled", "full"),
      "dredge.compaction.commits": small(1),
      "dredge.compaction.level0.merge.files": small(2),
      "compaction.level0.file.number.limit": small(1),
      "compaction.level.file.number.limit": small(1),
      "compaction.level.file.merge.num.limit": small(2),
      "compaction.level.file.merge.size.limit": fc.constantFrom("1", "5k", "1g"),
      "compaction.max.bytes.for.level.base": fc.constantFrom("1", "5k", "1g"),
      "compaction.pick.next.level.min.file.size": fc.constantFrom("1", "3k", "1g"),
    });
    const writes = fc.array(fc.constantFrom("L0", "L0:9k", "L0::a", "L0::b", "L0:::v", "7xL0"), { maxLength: 40 });
    fc.assert(
      fc.property(conf, writes, (values, written) => {
        const files: BucketFile[] = [];
        let commits = 0;
        for (const write of written) {
          files.push(...bucket(write));
          commits++;
          for (let round = 0; ; round++, commits = 0) {
            const { tasks } = chooseMerges(
              { keyed: true, commits, buckets: new Map([[0, files]]) },
              settingsOf(values),
              NOW,
            );
            if (!tasks.length) break;
            expect(round).toBeLessThan(10);
            expect(tasks.every((task, index) => task.from >= (tasks[index - 1]?.to ?? 0))).toBe(true);
            for (const { from, to, level, bytes, format } of tasks.toReversed()) {
              files.splice(from, to - from, {
                level,
                size: bytes,
                format,
                columns: [...new Set(files.slice(from, to).flatMap((file) => file.columns!))],
              });
            }
            expect(files.map((file) => file.level)).toEqual(files.map((file) => file.level).sort((a, b) => b - a));
          }
        }
      }),
      { seed: 1, numRuns: 300 },
    );
  });
});

describe("a plan", () => {
  const buckets = (count: number, files: string) => Array(count).fill(files).join(" | ");

  test("gives large buckets an activity each, and small ones one between them", () => {
    expect(batchTasks(choose(buckets(4, "10xL0:9m"), {}).tasks).map((batch) => batch.length)).toEqual([1, 1, 1, 1]);
    expect(batchTasks(choose(buckets(16, "10xL0"), {}).tasks).map((batch) => batch.length)).toEqual([16]);
  });

  test("stays far within Temporal's payload limit, however many buckets are due", () => {
    const batches = batchTasks(choose(buckets(5000, "10xL0:1g"), {}).tasks);
    expect(batches.flat().length).toEqual(MAX_TASKS);
    expect(batches.length).toBeLessThanOrEqual(256);
    expect(JSON.stringify(batches).length).toBeLessThan(2 ** 18);
  });
});

describe("the next step", () => {
  const stepOf = (files: string, given: Given, circumstances = {}, now = NOW) =>
    nextStep(
      choose(files, given),
      { pendingSince: NOW - (given.age ?? 0), ...circumstances },
      settingsOf(given.conf),
      now,
    );
  const within = (window: string) => ({ conf: { "dredge.compaction.window": window } });

  test("a partition that is not due wakes when its oldest commit is four hours old; a settled one never", () => {
    expect(stepOf("2xL0", { age: HOUR })).toMatchObject({ state: "waiting", at: NOW + 3 * HOUR });
    expect(stepOf("L0", { age: HOUR })).toEqual({ state: "idle", why: expect.any(String) });
  });

  test.each([
    ["01:00-05:00 Asia/Shanghai", "2026-03-07T17:00Z"],
    ["22:00-02:00", "2026-03-07T22:00Z"],
    // New York's clocks go forward in that night.
    ["04:00-04:30 America/New_York", "2026-03-08T08:00Z"],
  ])("the window %s holds a merge until %s", (window, opening) => {
    expect(stepOf("10xL0", within(window))).toMatchObject({ state: "held", at: Date.parse(opening) });
    expect(stepOf("10xL0", within(window), {}, Date.parse(opening)).action).toBe("compact");
  });

  test("no window holds a commit past 24 hours", () => {
    expect(stepOf("10xL0", { ...within("01:00-05:00"), age: 23 * HOUR }).at).toBe(NOW + HOUR);
    expect(stepOf("10xL0", { ...within("01:00-05:00"), age: DAY }).action).toBe("compact");
  });

  test("a parked partition rests until its retry, for a minute at first and an hour at most", () => {
    expect(stepOf("10xL0", {}, { parked: { reason: "why", retryAt: NOW + 1 } })).toEqual({
      state: "parked",
      why: "why",
      at: NOW + 1,
    });
    expect(stepOf("10xL0", {}, { parked: { reason: "why", retryAt: NOW } }).action).toBe("compact");
    expect([1, 2, 3, 2000].map(parkedFor)).toEqual([MINUTE, 2 * MINUTE, 4 * MINUTE, HOUR]);
  });
});
