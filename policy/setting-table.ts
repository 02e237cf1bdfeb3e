/** Every setting, once. The parser, `explain` and docs/settings.md all come from this table. */
import {
  DAY,
  durationHint,
  MAX_DAYS,
  parseBoolean,
  parseCount,
  parseDays,
  parseDuration,
  parseNumber,
  parseSize,
  SECOND,
} from "../util/units.js";
import { parseCompactionHours } from "./compaction-hours.js";
import { parseZone, tableVersionOf } from "./engine-keys.js";

interface Kind<T> {
  parse: (text: string) => T | undefined;
  /** Completes "expected …". */
  expected: string;
  /** What a text that it cannot take may have meant. */
  hint?: (text: string) => string | undefined;
}

/** A bad `compaction` setting parks a table, a bad `cleanup` one stops its deleting. Tables cannot set `process` ones. */
export type SettingGroup = "compaction" | "cleanup" | "process";

export interface Setting<T = unknown> extends Kind<T> {
  key: string;
  group: SettingGroup;
  aliases?: string[];
  /** Without one, the setting is off until it is given. */
  fallback?: string;
  meaning: string;
}

function within(parse: Kind<number>["parse"], min: number, max: number, expected: string): Kind<number> {
  return {
    expected,
    parse: (text) => {
      const value = parse(text);
      return value !== undefined && value >= min && value <= max ? value : undefined;
    },
  };
}

function oneOf<const T extends string>(...words: T[]): Kind<T> {
  return { expected: words.join(" or "), parse: (text) => words.find((word) => word === text.toLowerCase()) };
}

const count = (min: number): Kind<number> => within(parseCount, min, 1e9, `a whole number from ${min}`);
const factor = within(parseNumber, 1, 1e6, "a number from 1");
const size = within(parseSize, 1, Infinity, "a size such as 100MB or 1g");
const duration: Kind<number> = {
  parse: parseDuration,
  expected: "a duration with its unit, such as 30s, 4h or 3d",
  hint: durationHint,
};
const durationWithin = (min: number, max: number, expected: string): Kind<number> => ({
  ...within(parseDuration, min, max, expected),
  hint: durationHint,
});
const flag: Kind<boolean> = { parse: parseBoolean, expected: "true or false" };
const formats = oneOf("parquet", "vortex");
/** LakeSoul's `vortex-compact` is the same format, with other encodings. */
const fileFormat: typeof formats = {
  ...formats,
  parse: (text) => formats.parse(text.replace(/(?<=^vortex)-compact$/i, "")),
};
const names: Kind<string[]> = {
  expected: "names separated by commas",
  parse: (text) => text.split(",").flatMap((name) => name.trim() || []),
};

const inGroup =
  (group: SettingGroup) =>
  <T, const More extends { meaning: string; fallback?: string; aliases?: string[] }>(
    key: string,
    kind: Kind<T>,
    more: More,
  ): Setting<T> & Pick<More, "fallback" & keyof More> => ({ key, group, ...kind, ...more });
const compaction = inGroup("compaction");
const cleanup = inGroup("cleanup");
const process = inGroup("process");

export const POOL_NAME = /^[A-Za-z0-9][\w.-]{0,62}$/;

export const SETTINGS = {
  enabled: compaction("dredge.enabled", flag, {
    fallback: "true",
    meaning: "`false` keeps Dredge off a table altogether. Tables that are read with merge operators need it.",
  }),
  pool: compaction(
    "dredge.pool",
    { parse: (text) => POOL_NAME.exec(text)?.[0], expected: "a name of letters, digits, dots and dashes" },
    { fallback: "default", meaning: "The worker pool that runs the table's merges." },
  ),
  strategy: compaction("dredge.compaction.strategy", oneOf("leveled", "full"), {
    fallback: "leveled",
    meaning: "`full` makes each bucket one file every time; `leveled` rewrites far less.",
  }),
  commits: compaction("dredge.compaction.commits", count(1), {
    fallback: "10",
    aliases: ["compaction.delta_commits"],
    meaning: "This many commits since the last compaction make a partition due.",
  }),
  interval: compaction("dredge.compaction.interval", durationWithin(0, DAY, "a duration up to 24h, such as 4h"), {
    fallback: "4h",
    meaning: "An uncompacted commit this old makes a partition due. At most 24h.",
  }),
  hours: compaction(
    "dredge.compaction.window",
    { parse: parseCompactionHours, expected: "hours and a time zone, such as 01:00-05:00 Asia/Shanghai" },
    { meaning: "Holds the service's merges until these hours (UTC without a zone), but no commit for over 24h." },
  ),
  quietPeriod: compaction("dredge.compaction.quiet", duration, {
    fallback: "10m",
    meaning:
      "Without the [fence](fence.md), the service compacts a partition only this long after its last `DELETE` or `UPDATE`.",
  }),
  format: compaction("dredge.compaction.format", fileFormat, {
    aliases: ["native.io.physical_format"],
    meaning: "Converts files as they are merged. Unset, an output takes the format of its newest input.",
  }),
  verify: compaction("dredge.compaction.verify", oneOf("sample", "full"), {
    fallback: "full",
    meaning: "`full` checks every value of each output before the commit. `sample` reads its ends, in half the time.",
  }),
  encodings: compaction("dredge.compaction.encodings", oneOf("compatible", "all"), {
    fallback: "compatible",
    meaning: "`all` also allows Parquet encodings that make smaller files, but that Spark 3.3 cannot read.",
  }),
  acceptsDamage: compaction("dredge.damage.accept", flag, {
    fallback: "false",
    meaning: "`true` compacts and cleans a partition that a race has damaged, and so gives up its last good version.",
  }),
  schedules: compaction("compaction.schedule.enabled", flag, {
    fallback: "true",
    meaning: "`false`: the service compacts only on request.",
  }),
  executes: compaction("compaction.async.enabled", flag, {
    fallback: "true",
    meaning: "`false`: the service only saves plans, for `dredge compact --planned`.",
  }),
  level0Files: compaction("compaction.level0.file.number.limit", count(1), {
    fallback: "10",
    meaning: "This many level-0 files in a bucket are merged into level 1.",
  }),
  level0MergeFiles: compaction("dredge.compaction.level0.merge.files", count(2), {
    meaning: "The most files in one level-0 merge (`--file_num_limit`).",
  }),
  level0MergeBytes: compaction("dredge.compaction.level0.merge.size", size, {
    meaning: "The most bytes in one level-0 merge (`--file_size_limit`).",
  }),
  levelFiles: compaction("compaction.level.file.number.limit", count(1), {
    fallback: "10",
    meaning: "This many files make a level above 0 due.",
  }),
  level1Bytes: compaction("compaction.max.bytes.for.level.base", size, {
    fallback: "100MB",
    meaning: "This many bytes make level 1 due.",
  }),
  lowLevelFactor: compaction("compaction.max.bytes.for.low.level.multiplier", factor, {
    fallback: "5",
    meaning: "The byte limit of level 2 over that of level 1, and of level 3 over level 2.",
  }),
  highLevelFactor: compaction("compaction.max.bytes.for.level.multiplier", factor, {
    fallback: "10",
    meaning: "The same, for each level above 3.",
  }),
  groupFiles: compaction("compaction.level.file.merge.num.limit", count(2), {
    fallback: "5",
    meaning: "In a due level, neighbours are grouped until the group has this many files…",
  }),
  groupBytes: compaction("compaction.level.file.merge.size.limit", size, {
    fallback: "1GB",
    meaning:
      "…or this many bytes. A shorter tail stays as it is. Without a key, this is also the target size of a file.",
  }),
  maxFileBytes: compaction("compaction.level.max.file.size", size, {
    fallback: "5GB",
    meaning:
      "A file this large starts no group, and caps the target size. A bare number under 100 sets the top level instead.",
  }),
  topLevel: compaction("max.num.levels.limit", within(parseCount, 1, 99, "a level from 1 to 99"), {
    fallback: "5",
    meaning: "The top level's number.",
  }),
  climbBytes: compaction("compaction.pick.next.level.min.file.size", size, {
    fallback: "100MB",
    meaning: "A merge of this many bytes earns level 2.",
  }),
  climbFactor: compaction("compaction.pick.next.level.min.file.size.multiplier", factor, {
    fallback: "5",
    aliases: ["compaction.pick.next.level.min.file.multiplier", "compaction.pick.next.level.multiplier"],
    meaning: "Each further level takes this many times more.",
  }),
  hudiVersion: compaction(
    "dredge.hudi.version",
    {
      parse: (text) => (tableVersionOf(text) ? text : undefined),
      expected: "a release from 0.14.0 to 1.2.x, such as 0.15.0",
    },
    { meaning: "[Hudi](hudi.md): the writer's release. Unset, the newest installed one for the table's version." },
  ),
  hudiZone: compaction(
    "dredge.hudi.timezone",
    { parse: parseZone, expected: "UTC or a time zone such as Asia/Shanghai" },
    { meaning: "Hudi: the zone of the writer's clock, which names its commits. Unset, the worker's." },
  ),
  hudiPlanAfter: compaction("dredge.hudi.plan.after", duration, {
    meaning: "Hudi: how long a write waits for the writer's plan before Dredge makes one. Unset, 24h.",
  }),
  hudiPlansUnlocked: compaction("dredge.hudi.plan.unlocked", flag, {
    meaning: "Hudi: `true` lets Dredge plan without the writer's lock. Only for a table that nobody writes meanwhile.",
  }),
  hudiIdleAfter: compaction("dredge.hudi.idle.after", duration, {
    meaning: "Hudi: how long a write in flight must lie still before Dredge plans behind it. Unset, 1h.",
  }),
  hudiTakeover: compaction("dredge.hudi.takeover", duration, {
    meaning: "Hudi: how long a plan that another job began must lie still before Dredge runs it. Unset, 1h.",
  }),

  compactionTtl: cleanup(
    "compaction.ttl",
    { parse: parseDays, expected: `a number of days from 0 to ${MAX_DAYS}` },
    { meaning: "The retention period, in days." },
  ),
  retain: cleanup("dredge.clean.retain", duration, {
    meaning: "The retention period of tables without `compaction.ttl` (`--retain`). With neither, it is 3 days.",
  }),
  partitionTtl: cleanup(
    "partition.ttl",
    // 0 would empty a partition as soon as it is written.
    within(parseDays, 1, Infinity, `a number of days above 0, up to ${MAX_DAYS}`),
    { meaning: "A partition whose newest write is this many days old is removed. Its files go after the grace." },
  ),
  newestOnly: cleanup("only_save_once_compaction", flag, {
    fallback: "false",
    meaning: "What came before the newest compaction expires after the grace alone, unless `compaction.ttl` is set.",
  }),
  retainedVersions: cleanup("dredge.clean.commits.retained", count(1), {
    aliases: ["hoodie.cleaner.commits.retained"],
    meaning:
      "Keeps the newest N versions in place of the default retention period. Beside an explicit period, a version stays while either keeps it.",
  }),
  grace: cleanup("dredge.clean.grace", duration, {
    fallback: "1h",
    meaning: "No file goes sooner than this after it stopped being live. Set it above your longest query.",
  }),
  cleans: cleanup("dredge.clean.automatic", flag, {
    fallback: "true",
    aliases: ["hoodie.clean.automatic", "clean.async.enabled"],
    meaning: "`false` leaves all expiry to `dredge clean`.",
  }),
  keepsHive: cleanup("dredge.clean.keep.hive", flag, {
    fallback: "true",
    meaning: "Keeps each partition's newest `compact_<time>` folder, at which a Hive table may point.",
  }),
  deleteRate: cleanup("dredge.clean.rate", count(1), {
    meaning: "The most files that one process deletes in a second.",
  }),
  orphanAge: cleanup("dredge.clean.orphans.age", duration, {
    fallback: "3d",
    meaning: "`clean --orphans` leaves younger files alone. Never less than the grace.",
  }),
  archives: cleanup("dredge.archive.automatic", flag, {
    fallback: "true",
    aliases: ["hoodie.archive.automatic"],
    meaning: "`false` leaves packing to `dredge archive`.",
  }),
  archiveMax: cleanup("dredge.archive.max.commits", count(1), {
    fallback: "700",
    aliases: ["hoodie.keep.max.commits"],
    meaning: "A timeline of more versions than this, kept and expired together, is packed…",
  }),
  archiveMin: cleanup("dredge.archive.min.commits", count(0), {
    fallback: "501",
    aliases: ["hoodie.keep.min.commits"],
    meaning: "…until this many remain. Only expired versions are packed.",
  }),
  archiveLifetime: cleanup("dredge.archive.retain", duration, {
    fallback: "365d",
    meaning: "How long an archive lasts, and the history of a partition that is gone.",
  }),

  namespaces: process("dredge.database", names, {
    meaning: "Limits the service to these namespaces (`--database`).",
  }),
  installsFence: process("dredge.fence", flag, {
    fallback: "true",
    meaning: "`false` keeps `dredge run` and `dredge listen` from installing the [fence](fence.md).",
  }),
  cleanedTables: process("dredge.clean.tables", names, {
    meaning: "Limits all cleanup to these tables (`--targetTableName`).",
  }),
  expiryInterval: process("dredge.expiry.interval", durationWithin(SECOND, DAY, "a duration from 1s to 24h"), {
    fallback: "5m",
    meaning: "How often the Schedule `dredge-expiry` runs (`--ontimer_interval`, in minutes).",
  }),
  slots: process("dredge.worker.slots", count(1), {
    fallback: "8",
    aliases: ["threadpool.size"],
    meaning: "The most merges at once in one worker (`--threadpool.size`). Its cores and memory cap them too.",
  }),
  memory: process("dredge.worker.memory", size, {
    meaning: "The memory for all merges of one worker (`--memory`). Unset, it follows the container's limit.",
  }),
  temporalMemory: process("dredge.temporal.memory", size, {
    fallback: "512MB",
    meaning: "At this much memory the embedded Temporal is started afresh. It is taken off the memory for merges.",
  }),
  temporalDisk: process("dredge.temporal.disk", size, {
    fallback: "2GB",
    meaning: "The same for its histories, which lie in `.dredge/`.",
  }),
} satisfies Record<string, Setting>;

export type SettingName = keyof typeof SETTINGS;

type ValueOf<S> = S extends Setting<infer T> ? (S extends { fallback: string } ? T : T | undefined) : never;
export type Settings = { [Name in SettingName]: ValueOf<(typeof SETTINGS)[Name]> };
