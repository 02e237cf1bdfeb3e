/** Flags that stand for settings. Most are those of LakeSoul's own jobs, so that a command line moves over as it is. */
import { type SettingName, SETTINGS } from "../../policy/setting-table.js";
import { settingNamed } from "../../policy/settings.js";
import { formatDuration, parseDuration, parseNumber } from "../../util/units.js";
import type { Entry } from "./layers.js";

export interface Flag {
  /** As commander takes it. */
  usage: string;
  help: string;
  /** Without one, and without `connection`, the flag is accepted and ignored; `help` says why. */
  setting?: SettingName;
  /** The unit of a bare number. */
  unit?: string;
  /** The value that means "not set" to the job that the flag comes from. */
  unset?: string;
  connection?: "url" | "username" | "password" | "host" | "port" | "database";
}

export const SCOPE_FLAGS: Flag[] = [
  { usage: "--database <namespaces>", setting: "namespaces", help: "only these namespaces, separated by commas" },
  { usage: "--targetTableName <tables>", setting: "cleanedTables", help: "clean only these tables, as ns.table,…" },
];

export const RETAIN_FLAGS: Flag[] = [
  {
    usage: "--retain <duration>",
    setting: "retain",
    help: "the retention period of tables without compaction.ttl, such as 3d",
  },
  { usage: "--dataExpiredTime <days>", setting: "retain", unit: "d", help: "--retain, in days" },
];

export const WORKER_FLAGS: Flag[] = [
  { usage: "--threadpool.size <count>", setting: "slots", help: "the most merges at once (8)" },
  {
    usage: "--memory <size>",
    setting: "memory",
    help: "the memory for all merges (by default, from the container's limit)",
  },
];

const NO_SLOT = "Dredge needs no replication slot. Drop the old one, or PostgreSQL keeps its WAL for ever.";
const NO_REPLICATION = "Dredge uses no logical replication.";
const ALL_LEVELED =
  'Every table is compacted in levels, the new way. "dredge set TABLE dredge.compaction.strategy=full" gives one the old way.';

export const JOB_FLAGS: Flag[] = [
  {
    usage: "--ontimer_interval <minutes>",
    setting: "expiryInterval",
    unit: "m",
    help: "how often the Schedule dredge-expiry runs (5)",
  },
  { usage: "--file_num_limit <count>", setting: "level0MergeFiles", help: "the most files in one level-0 merge" },
  { usage: "--file_size_limit <size>", setting: "level0MergeBytes", help: "the most bytes in one level-0 merge" },
  {
    usage: "--data.save.time <days>",
    setting: "partitionTtl",
    unset: "-1",
    help: "partition.ttl for EVERY table that has none",
  },
  { usage: "--redundant.data.save.time <days>", setting: "retain", unit: "d", unset: "-1", help: "--retain, in days" },
  { usage: "--only.save.once.compaction [boolean]", setting: "newestOnly", help: "keep only the newest compaction" },
  { usage: "--url <jdbc>", connection: "url", help: "LakeSoul's database" },
  { usage: "--source_db.host <host>", connection: "host", help: "its host" },
  { usage: "--source_db.port <port>", connection: "port", help: "its port" },
  { usage: "--source_db.dbName <name>", connection: "database", help: "its name" },
  { usage: "--source_db.user <name>", connection: "username", help: "its user" },
  {
    usage: "--source_db.password <password>",
    connection: "password",
    help: "its password; LAKESOUL_PG_PASSWORD is safer",
  },
  {
    usage: "--server.time.zone <zone>",
    help: "Dredge counts days of 24 hours by the database's clock, not from midnight.",
  },
  { usage: "--source.parallelism <count>", help: "Partitions are cleaned side by side on all workers." },
  { usage: "--slotName <name>", help: NO_SLOT },
  { usage: "--plugName <name>", help: NO_REPLICATION },
  {
    usage: "--schemaList <schemas>",
    help: `${NO_REPLICATION} For LakeSoul's tables in another schema, add currentSchema to the URL.`,
  },
  { usage: "--splitSize <rows>", help: NO_REPLICATION },
  { usage: "--start_option <mode>", help: "Dredge always finds what was committed before it started." },
  { usage: "--new_compact_percentage <share>", help: ALL_LEVELED },
  { usage: "--new_compact_table_list <tables>", help: ALL_LEVELED },
];

export const ALL_FLAGS = [...SCOPE_FLAGS, ...RETAIN_FLAGS, ...WORKER_FLAGS, ...JOB_FLAGS];

export interface ReadFlags {
  entries: Entry[];
  connection: Partial<Record<NonNullable<Flag["connection"]>, string>>;
  notices: string[];
}

export function readFlags(options: Record<string, unknown>): ReadFlags {
  const read: ReadFlags = { entries: [], connection: {}, notices: [] };
  for (const { usage, help, setting, unit, unset, connection } of ALL_FLAGS) {
    const flag = usage.split(" ")[0]!;
    const given = options[flag.slice(2)];
    const text = String(given).trim();
    if (given === undefined || text === unset) continue;
    if (connection) read.connection[connection] = String(given);
    else if (!setting) read.notices.push(`Ignoring ${flag}. ${help}`);
    else {
      const value = unit && parseNumber(text) !== undefined ? text + unit : text;
      read.entries.push({ key: SETTINGS[setting].key, value, place: "the command line", typedAs: flag });
    }
  }

  // Three flags of three jobs give the retention period. The longest loses nothing, and the last entry wins.
  const length = ({ key, value }: Entry): number => (key === SETTINGS.retain.key ? (parseDuration(value) ?? -1) : -2);
  read.entries.sort((a, b) => length(a) - length(b));
  const periods = read.entries.map(length).filter((milliseconds) => milliseconds >= 0);
  if (new Set(periods).size > 1)
    read.notices.push(
      `Several flags give the retention period. Taking the longest, ${formatDuration(periods.at(-1)!)}.`,
    );
  return read;
}

/** Lets any setting be written as a flag, as Hudi's jobs take them: `--compaction.delta_commits 5`. */
export function settingFlagsAsConf(args: string[]): string[] {
  const declared = new Set(ALL_FLAGS.map(({ usage }) => usage.split(" ")[0]));
  const result: string[] = [];
  for (let index = 0; index < args.length; index++) {
    const [, key = "", inline] = /^--([^=]+)(?:=(.*))?$/s.exec(args[index]!) ?? [];
    const isSetting = /^(dredge|compaction|hoodie|spark|fs)\./.test(key) || settingNamed(key, "") !== undefined;
    if (!isSetting || declared.has(`--${key}`)) result.push(args[index]!);
    else result.push("--conf", `${key}=${inline ?? (/^(--|$)/.test(args[index + 1] ?? "") ? "true" : args[++index])}`);
  }
  return result;
}
