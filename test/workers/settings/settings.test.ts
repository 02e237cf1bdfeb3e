import { writeFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { aTime } from "../../../cli/options.js";
import { createProgram } from "../../../cli/program.js";
import { timeOf } from "../../../formats/requests.js";
import { type Setting, SETTINGS } from "../../../policy/setting-table.js";
import { problemIn, resolveSettings, TABLE_SOURCE } from "../../../policy/settings.js";
import { DAY, formatDuration, HOUR, MINUTE, parseDuration, parseSize } from "../../../util/units.js";
import { capacityOf } from "../../../workers/capacity.js";
import { configure } from "../../../workers/settings/configuration.js";
import { settingFlagsAsConf } from "../../../workers/settings/flags.js";
import { newFolder } from "../../support/cleanup.js";

/** What `dredge run` makes of a command line. */
function run(...args: string[]) {
  const program = createProgram();
  const command = program.commands.find((each) => each.name() === "run")!.action(() => {});
  command.configureOutput({ writeErr: () => {} });
  program.parse(["run", ...settingFlagsAsConf(args)], { from: "user" });
  return configure(command.opts(), {}, true);
}

async function fileOf(content: string | Buffer) {
  const path = `${await newFolder()}/dredge.conf`;
  writeFileSync(path, content);
  return path;
}

describe("the command line", () => {
  const FLAGS = {
    "--threadpool.size": "3",
    "--database": "sales",
    "--file_num_limit": "50",
    "--file_size_limit": "128MB",
    "--server.time.zone": "Asia/Shanghai",
    "--data.save.time": "-1",
    "--redundant.data.save.time": "5",
    "--only.save.once.compaction": "true",
    "--source_db.dbName": "lake",
    "--source_db.user": "me",
    "--source_db.host": "db",
    "--source_db.port": "5433",
    "--source_db.password": "s3cr=t",
    "--url": "jdbc:postgresql://db/lake",
    "--slotName": "s",
    "--plugName": "pgoutput",
    "--ontimer_interval": "1",
    "--dataExpiredTime": "2",
    "--source.parallelism": "1",
    "--targetTableName": "a.b, c.d",
    "--compaction.delta_commits": "7",
    "--hoodie.compact.inline": "true",
  };

  test.each([
    ["--flag value", Object.entries(FLAGS).flat()],
    ["--flag=value", Object.entries(FLAGS).map((pair) => pair.join("="))],
  ])("takes every flag of LakeSoul's jobs as %s", (_, args) => {
    const { values, databaseOverrides, notices, layers } = run(
      ...args,
      "--conf",
      "spark.hadoop.fs.s3a.secret.key=s3cr=t",
    );
    expect(values).toMatchObject({
      slots: 3,
      namespaces: ["sales"],
      level0MergeFiles: 50,
      level0MergeBytes: 2 ** 27,
      partitionTtl: undefined,
    });
    expect(values).toMatchObject({
      retain: 5 * DAY,
      newestOnly: true,
      expiryInterval: MINUTE,
      cleanedTables: ["a.b", "c.d"],
      commits: 7,
    });
    expect(databaseOverrides).toEqual({
      database: "lake",
      username: "me",
      host: "db",
      port: "5433",
      password: "s3cr=t",
      url: FLAGS["--url"],
    });
    expect(notices).toHaveLength(6);
    expect(JSON.stringify([layers, notices])).not.toContain("s3cr");
  });

  test.each([
    "spark.executor.memory",
    "hoodie.clean.async",
    "hoodie.run.compact.only.inline",
    "spark.dmetasoul.lakesoul.native.io.enable",
    "spark.dmetasoul.lakesoul.compaction.interval",
  ])("ignores %s with a notice", (key) =>
    expect(run("--conf", `${key}=1`).notices).toEqual([expect.stringContaining(key)]),
  );

  test.each([
    ["dredge.compaction.comits=5", "Did you mean dredge.compaction.commits?"],
    [
      "spark.dmetasoul.lakesoul.compaction.level0.file.num.limit=5",
      "Did you mean compaction.level0.file.number.limit?",
    ],
    ["spark.dmetasoul.lakesol.compaction.ttl=5", "Did you mean spark.dmetasoul.lakesoul.compaction.ttl?"],
    ["partition.tll=5", "Did you mean partition.ttl?"],
    ["dredge.clean.grace=30", "must be a duration with its unit"],
    ["dredge.clean.retain=6M", "Write 6m for 6 minutes, or 180d for 6 months."],
    ["dredge.clean.grace=1d 6 M", "or 180d"],
    ["dredge.clean.retain=2 months", "Write 60d for 2 months."],
    ["dredge.archive.retain=1y", "Write 365d for 1 year."],
    ["partition.ttl=0", "above 0"],
    ["dredge.compaction.window=01:00-05:00 Mars/Olympus", "hours and a time zone"],
    ["hoodie.keep.min.commits=700", "must be below dredge.archive.max.commits (700)"],
    ["hoodie.cleaner.commits.retained=5", "Raise it, or lower dredge.compaction.commits"],
    ["hoodie.cleaner.commits.retained=600", "Lower it, or raise dredge.archive.min.commits"],
    ["secret-without-a-key", "--conf takes key=value"],
  ])("refuses --conf %s", (pair, message) => expect(() => run("--conf", pair)).toThrow(message));

  test("refuses a bad window even beside a good one", () => {
    expect(() => run("--retain", "3", "--dataExpiredTime", "5")).toThrow('--retain is "3"');
  });

  test("--at takes a day in UTC, a time with a zone, or an offset, and no day that does not exist", () => {
    expect(
      ["2027-01-31", "2027-01-31T08:00+08:00", "2027-01-31 00:00:00"].map((text) => timeOf(aTime(text), 0)),
    ).toEqual(Array(3).fill(Date.UTC(2027, 0, 31)));
    expect(timeOf(aTime("+2d"), 5)).toBe(2 * DAY + 5);
    for (const text of ["2027-02-30", "01/02/2027", "tomorrow", "2027-13-01"])
      expect(() => aTime(text)).toThrow("Expected a time");
  });
});

describe("a settings file", () => {
  const TEXT =
    "# ours\r\ndredge.compaction.commits   20 \r\nspark.dmetasoul.lakesoul.compaction.max.bytes.for.level.base = 1024 MB\r\n";

  test.each(["utf8", "utf16le"] as const)(
    "in %s with a byte-order mark lies beneath the command line",
    async (encoding) => {
      const file = await fileOf(Buffer.from(`\uFEFF${TEXT}`, encoding));
      expect(run("--settings", file).values).toMatchObject({ commits: 20, level1Bytes: 2 ** 30 });
      expect(run("--settings", file, "--conf", "compaction.delta_commits=3").values.commits).toBe(3);
    },
  );

  test.each([
    ["dredge.clean.retain=3", /line 4, but must be a duration/],
    ["compaction.delta_commits=5", /line 4: .* contradicts dredge\.compaction\.commits on line 2/],
    ["compaction.level.file.merge.size.limit=1,5g", /line 4, but must be a size/],
    ["dredge.clean.grace=1h # one hour", /line 4/],
    ["dredge.compaction.commits=5", /line 4: dredge\.compaction\.commits contradicts .* on line 2/],
    ["hoodie.clean.policy=a\nhoodie.clean.policy=b", /line 5: .* on line 4/],
    [
      "fs.s3a.secret.key=one\nfs.s3a.secret.key=two",
      /line 5: fs.s3a.secret.key contradicts fs.s3a.secret.key on line 4\. Keep one\.$/,
    ],
    ["[finance]\ndredge.clean.retain=90d", /line 4: this looks like a \[section\]/],
  ])("names the line of %s", async (line, message) => {
    const file = await fileOf(TEXT + line);
    expect(() => run("--settings", file)).toThrow(message);
  });
});

describe("layers", () => {
  const ofTable = (values: Record<string, string>) =>
    resolveSettings([
      { source: "the service", values: { "dredge.pool": "a" } },
      { source: TABLE_SOURCE, values },
    ]);

  test("a table's properties beat the service's, but cannot set the process", () => {
    const { values, origins } = ofTable({ "dredge.pool": " b ", "dredge.clean.tables": "x", owner: "me" });
    expect(values.pool).toBe("b");
    expect(origins.pool?.source).toEqual(TABLE_SOURCE);
    expect(values.cleanedTables).toBeUndefined();
  });

  test.each([
    [{ "compaction.ttl": "soon" }, false, true],
    [{ "dredge.compaction.commits": "0" }, true, false],
    [{ "dredge.enabled": "no" }, true, true],
    [{ "dredge.enable": "false" }, true, true],
  ])("%o stops compaction: %s, and cleanup: %s", (properties, compaction, cleanup) => {
    expect((["compaction", "cleanup"] as const).map((group) => !!problemIn(ofTable(properties), group))).toEqual([
      compaction,
      cleanup,
    ]);
  });
});

describe("quantities", () => {
  test("1GB, 1g and 1024 MB are alike", () => {
    expect(["1GB", "1g", "1024 MB", "1GiB", "1073741824", "0.0009765625t"].map(parseSize)).toEqual(
      Array(6).fill(2 ** 30),
    );
    expect(["", "-1", "1.5", "1,024", "GB", "1e3", "1 000", "99999999p"].map(parseSize)).toEqual(
      Array(8).fill(undefined),
    );
  });

  test.each([
    ["6m", 6 * MINUTE],
    ["6MIN", 6 * MINUTE],
    ["1H30M", 90 * MINUTE],
  ])("%s is minutes beyond doubt", (text, length) => expect(parseDuration(text)).toBe(length));

  test("a duration reads back as it is shown", () => {
    fc.assert(
      fc.property(
        fc.nat(400),
        fc.nat(23),
        (days, hours) => parseDuration(formatDuration(days * DAY + hours * HOUR)) === days * DAY + hours * HOUR,
      ),
      { seed: 1 },
    );
  });

  test("any text is a finite value or no value, for every setting", () => {
    const pieces = fc
      .array(fc.constantFrom(..."0 1 9 . - e : g h d ms true , / UTC 24:00".split(" "), " "), { maxLength: 12 })
      .map((parts) => parts.join(""));
    fc.assert(
      fc.property(fc.oneof(pieces, fc.string({ unit: "binary" })), (text) =>
        (Object.values(SETTINGS) as Setting[])
          .map(({ parse }) => parse(text))
          .every((value) => typeof value !== "number" || (Number.isFinite(value) && value >= 0)),
      ),
      { seed: 1, numRuns: 3000 },
    );
  });
});

test("slots are capped by the flag, the cores and the memory", () => {
  const slotsOf = (cores: number, gigabytes: number) =>
    capacityOf(resolveSettings([]).values, { cores, memory: gigabytes * 2 ** 30 });
  expect([slotsOf(64, 64), slotsOf(2, 64)]).toMatchObject([
    { slots: 8, warning: undefined },
    { slots: 2, warning: undefined },
  ]);
  expect(slotsOf(8, 0.5)).toMatchObject({ slots: 1, warning: expect.stringContaining("too small for 8 merge slots") });
});
