/** Turns layers of text, weakest first, into typed settings, and remembers where each came from. */
import { nearest } from "../util/suggestion.js";
import { parseCount } from "../util/units.js";
import { type Setting, type SettingGroup, type SettingName, SETTINGS, type Settings } from "./setting-table.js";

export interface Layer {
  /** Completes "from …", such as "the table's properties". */
  source: string;
  values: Record<string, string>;
}

export interface SettingProblem {
  group: SettingGroup;
  message: string;
}

export interface Origin {
  text: string;
  source: string;
}

/** How one table format reads the settings. */
export interface Dialect {
  /** Undefined for a key that is none of Dredge's settings, or does not apply to the format. */
  nameOf(key: string, text: string): SettingName | undefined;
  /** Defaults that differ from those in the table of settings. */
  defaults?: Partial<Record<SettingName, string>>;
  /** The spelling under which a key passes through to the format's engine, if it does. */
  engineKeyOf?(key: string): string | undefined;
  contradictions(values: Settings, engine: Record<string, Origin>): string[];
}

export interface ResolvedSettings {
  /** A setting with a problem holds its default here. */
  values: Settings;
  origins: Partial<Record<SettingName, Origin>>;
  /** These may hold secrets: never log them. */
  engine: Record<string, Origin>;
  problems: SettingProblem[];
}

/** The settings of one request. They are the strongest. */
export type Conf = Record<string, string>;

export const DEFAULT_SOURCE = "the default";
export const TABLE_SOURCE = "the table's properties";

const LAKESOUL_PREFIX = "spark.dmetasoul.lakesoul.";
const ALL = Object.entries(SETTINGS) as [SettingName, Setting][];
const NAMES = new Map(
  ALL.flatMap(([name, { key, aliases = [] }]) => [key, ...aliases].map((as) => [as, name] as const)),
);

/** Real keys of LakeSoul and Hudi that look like ours but steer nothing here. */
const FOREIGN = new Set([
  "compaction.interval",
  "compaction.rename",
  "compaction.tasks",
  "compaction.trigger.strategy",
  "compaction.delta_seconds",
  "compaction.max_memory",
  "compaction.target_io",
  "compaction.timeout.seconds",
]);

function bare(key: string): string {
  return key.startsWith(LAKESOUL_PREFIX) ? key.slice(LAKESOUL_PREFIX.length) : key;
}

export function settingNamed(key: string, text: string): SettingName | undefined {
  const name = NAMES.get(bare(key));
  return name === "maxFileBytes" && (parseCount(text.trim()) ?? 100) < 100 ? "topLevel" : name;
}

/** For a key that is no setting: why it looks like a slip of the hand, or undefined if it is someone else's. */
export function misspelling(key: string): string | undefined {
  const typed = bare(key);
  if (FOREIGN.has(typed)) return undefined;
  const looksOurs = /^(dredge|compaction)\./i.test(typed);
  const spellings = [...NAMES.keys()].flatMap((known) => [known, LAKESOUL_PREFIX + known]);
  const meant = nearest(typed, spellings, looksOurs ? Math.ceil(typed.length / 2) : 3);
  if (meant) return `There is no setting ${key}. Did you mean ${meant}?`;
  return looksOurs ? `There is no setting ${key}. "dredge settings" lists them.` : undefined;
}

export function invalidValue(name: SettingName, key: string, text: string, source: string): string | undefined {
  const { parse, expected, hint } = SETTINGS[name] as Setting;
  if (parse(text.trim()) !== undefined) return undefined;
  const problem = `${key} is ${JSON.stringify(text.slice(0, 80))} in ${source}, but must be ${expected}.`;
  return [problem, hint?.(text.slice(0, 80))].filter(Boolean).join(" ");
}

function contradictions({ archiveMin, archiveMax, retainedVersions, commits }: Settings): string[] {
  const min = SETTINGS.archiveMin.key;
  const max = SETTINGS.archiveMax.key;
  const retained = SETTINGS.retainedVersions.key;
  const found = [];
  if (archiveMin >= archiveMax) {
    found.push(`${min} (${archiveMin}) must be below ${max} (${archiveMax}). Lower the first or raise the second.`);
  }
  if (retainedVersions !== undefined && (retainedVersions < commits || retainedVersions > archiveMin)) {
    const fix = retainedVersions < commits ? `Raise it, or lower ${SETTINGS.commits.key}` : `Lower it, or raise ${min}`;
    found.push(
      `${retained} (${retainedVersions}) must lie between ${SETTINGS.commits.key} (${commits}) ` +
        `and ${min} (${archiveMin}). ${fix}.`,
    );
  }
  return found;
}

const LAKESOUL: Dialect = { nameOf: settingNamed, contradictions };

export function resolveSettings(layers: Layer[], dialect = LAKESOUL): ResolvedSettings {
  const engine: ResolvedSettings["engine"] = {};
  const given = new Map<SettingName, { key: string; text: string; source: string }>();
  const problems: SettingProblem[] = [];
  for (const { source, values } of layers) {
    for (const [key, text] of Object.entries(values)) {
      const name = dialect.nameOf(key, text);
      const engineKey = name ? undefined : dialect.engineKeyOf?.(key);
      if (engineKey) engine[engineKey] = { text: text.trim(), source };
      if (name && !(source === TABLE_SOURCE && SETTINGS[name].group === "process"))
        given.set(name, { key, text, source });
      // A table's properties may hold anything, but a slip in one of our keys could be an order to keep off.
      if (!settingNamed(key, text) && /^dredge\./i.test(key)) {
        const message = `In ${source}: ${misspelling(key)}`;
        problems.push({ group: "compaction", message }, { group: "cleanup", message });
      }
    }
  }

  const parsed: Record<string, unknown> = {};
  const origins: ResolvedSettings["origins"] = {};
  for (const [name, { parse, fallback, group }] of ALL) {
    const entry = given.get(name);
    const message = entry && invalidValue(name, entry.key, entry.text, entry.source);
    if (message) problems.push({ group, message });
    if (message && name === "enabled") problems.push({ group: "cleanup", message });
    if (entry) origins[name] = { text: entry.text.trim(), source: entry.source };
    const text = entry && !message ? entry.text.trim() : (dialect.defaults?.[name] ?? fallback);
    parsed[name] = text === undefined ? undefined : parse(text);
  }
  const values = parsed as Settings;
  for (const message of dialect.contradictions(values, engine)) problems.push({ group: "cleanup", message });
  return { values, origins, engine, problems };
}

export function problemIn({ problems }: ResolvedSettings, group: SettingGroup): string | undefined {
  return problems.flatMap((problem) => (problem.group === group ? problem.message : [])).join(" ") || undefined;
}
