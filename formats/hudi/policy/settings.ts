/** A Hudi table's settings: those of Dredge's that apply to it, and Hudi's and Spark's own, which pass through. */
import { type Setting, type SettingName, SETTINGS, type Settings } from "../../../policy/setting-table.js";
import { invalidValue, type Layer, settingNamed } from "../../../policy/settings.js";
import { parseCount } from "../../../util/units.js";
import { shown } from "./secrets.js";

/** Each with the key under which it is shown, and its default where that differs from a LakeSoul table's. */
const APPLYING = {
  enabled: {},
  pool: {},
  interval: { fallback: "2h" },
  hours: {},
  schedules: {},
  cleans: {},
  archives: {},
  retainedVersions: { key: "hoodie.cleaner.commits.retained", fallback: "500" },
  archiveMin: { key: "hoodie.keep.min.commits" },
  archiveMax: { key: "hoodie.keep.max.commits" },
  archiveLifetime: {},
  grace: { fallback: "0" },
  hudiVersion: {},
  hudiZone: {},
  hudiPlanAfter: { fallback: "24h" },
  hudiPlansUnlocked: { fallback: "false" },
  hudiTakeover: { fallback: "1h" },
  hudiIdleAfter: { fallback: "1h" },
  namespaces: {},
  cleanedTables: {},
} satisfies Partial<Record<SettingName, { key?: string; fallback?: string }>>;

type Name = keyof typeof APPLYING;

export type HudiValues = {
  [N in Name]: (typeof APPLYING)[N] extends { fallback: string } ? NonNullable<Settings[N]> : Settings[N];
};

export interface HudiSettings {
  values: HudiValues;
  /** `hoodie.*` and `spark.*`. These hold secrets: never log them. */
  engine: Record<string, string>;
  /** Every value that is in force, fit to be shown. */
  listed: { key: string; value: string; source: string }[];
  problems: string[];
}

export const LOCK_PROVIDER = "hoodie.write.lock.provider";
export const LOCK_FOLDER = "hoodie.write.lock.filesystem.path";
export const CONFLICT_STRATEGY = "hoodie.write.lock.conflict.resolution.strategy";
export const MOST_WHILE_PENDING = "hoodie.metadata.max.deltacommits.when_pending";
export const RETAINED = APPLYING.retainedVersions.key;
export const FAILED_WRITES = "hoodie.cleaner.policy.failed.writes";
export const CLEAN_POLICY = "hoodie.cleaner.policy";
export const CLEAN_HOURS = "hoodie.cleaner.hours.retained";
export const CLEAN_VERSIONS = "hoodie.cleaner.fileversions.retained";
const CLEAN_POLICIES = ["KEEP_LATEST_COMMITS", "KEEP_LATEST_BY_HOURS", "KEEP_LATEST_FILE_VERSIONS"];

/** Hudi 1 renamed these, and still reads the old names, which are all that 0.x reads. */
const OLD_NAMES = new Map([
  ["hoodie.clean.commits.retained", RETAINED],
  ["hoodie.clean.failed.writes.policy", FAILED_WRITES],
  ["hoodie.clean.policy", CLEAN_POLICY],
  ["hoodie.clean.hours.retained", CLEAN_HOURS],
  ["hoodie.clean.fileversions.retained", CLEAN_VERSIONS],
]);

export function isEngineKey(key: string): boolean {
  return /^(hoodie|spark)\./.test(key) && !key.startsWith("spark.dmetasoul.");
}

/** Whether this key of Hudi's decides what is deleted. */
export function steersCleaning(key: string): boolean {
  const others = /^hoodie\.(archive\.beyond\.savepoint|clean(er)?\.delete\.bootstrap\.base\.file)$/;
  return [...OLD_NAMES].flat().includes(key) || others.test(key);
}

/** Whether every process must see this key of Hudi's alike. None is secret, so a service saves them. */
export function steersInspection(key: string): boolean {
  return [LOCK_PROVIDER, LOCK_FOLDER, CONFLICT_STRATEGY, MOST_WHILE_PENDING].includes(key) || steersCleaning(key);
}

function applyingName(key: string): Name | undefined {
  const name = settingNamed(OLD_NAMES.get(key) ?? key, "");
  return name && name in APPLYING ? (name as Name) : undefined;
}

function keyOf(name: Name): string {
  return (APPLYING[name] as { key?: string }).key ?? SETTINGS[name].key;
}

/** The one spelling under which a table keeps this key. Undefined if it means nothing to a Hudi table. */
export function tableKeyOf(key: string): string | undefined {
  const name = applyingName(key);
  if (name) return SETTINGS[name].group === "process" ? undefined : keyOf(name);
  return isEngineKey(key) ? (OLD_NAMES.get(key) ?? key) : undefined;
}

function contradictions({ retainedVersions, archiveMin, archiveMax }: HudiValues, engine: Layer["values"]): string[] {
  const found = [];
  if (retainedVersions >= archiveMin || archiveMin >= archiveMax) {
    found.push(
      `${keyOf("retainedVersions")} (${retainedVersions}) must be below ${keyOf("archiveMin")} (${archiveMin}), and ` +
        `that below ${keyOf("archiveMax")} (${archiveMax}), or commits are archived before they are cleaned. Set them together.`,
    );
  }
  if (!CLEAN_POLICIES.includes(engine[CLEAN_POLICY] ?? CLEAN_POLICIES[0]!))
    found.push(`${CLEAN_POLICY} must be ${CLEAN_POLICIES.join(" or ")}.`);
  if (!["NEVER", "LAZY"].includes(engine[FAILED_WRITES] ?? "NEVER"))
    found.push(`${FAILED_WRITES} must be NEVER or LAZY: anything else would roll back the live writer's commits.`);
  for (const key of [CLEAN_HOURS, CLEAN_VERSIONS])
    if (!parseCount(engine[key] ?? "1")) found.push(`${key} must be a whole number from 1.`);
  return found;
}

/** Whether the first settings may keep anything that the second would delete. */
export function hudiKeepsLonger(first: HudiSettings, second: HudiSettings): boolean {
  const protections = ({ values }: HudiSettings): number[] => [
    values.retainedVersions,
    values.archiveMin,
    values.grace,
    Number(!values.cleans),
    Number(!values.archives),
    Number(!values.enabled),
    Number(Boolean(values.cleanedTables?.length)),
  ];
  const others = protections(second);
  // Hours and versions cannot be weighed against commits, so any difference counts.
  const differs = Object.keys({ ...first.engine, ...second.engine }).some(
    (key) => steersCleaning(key) && first.engine[key] !== second.engine[key],
  );
  return differs || protections(first).some((protection, index) => protection > others[index]!);
}

/** Layers come weakest first. */
export function resolveHudiSettings(layers: Layer[]): HudiSettings {
  const given = new Map<string, { typed: string; text: string; source: string }>();
  for (const { source, values } of layers) {
    for (const [typed, text] of Object.entries(values)) {
      const key = applyingName(typed) ?? tableKeyOf(typed);
      if (key) given.set(key, { typed, text: text.trim(), source });
    }
  }

  const parsed: Record<string, unknown> = {};
  const listed: HudiSettings["listed"] = [];
  const problems: string[] = [];
  for (const name of Object.keys(APPLYING) as Name[]) {
    const { parse, fallback }: Setting = { ...SETTINGS[name], ...APPLYING[name] };
    const entry = given.get(name);
    const problem = entry && invalidValue(name, entry.typed, entry.text, entry.source);
    if (problem) problems.push(problem);
    const text = entry && !problem ? entry.text : fallback;
    if (text === undefined) continue;
    parsed[name] = parse(text);
    listed.push({ key: keyOf(name), value: entry?.text ?? text, source: entry?.source ?? "the default" });
  }

  const engine: Record<string, string> = {};
  for (const [key, { text, source }] of given) {
    if (!isEngineKey(key)) continue;
    engine[key] = text;
    listed.push({ key, value: shown(key, text), source });
  }
  const values = parsed as HudiValues;
  return { values, engine, listed, problems: [...problems, ...contradictions(values, engine)] };
}
