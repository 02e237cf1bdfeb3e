/** A Hudi table's settings: those of Dredge's that apply to it, and Hudi's and Spark's own, which pass through. */
import {
  CLEAN_HOURS,
  CLEAN_POLICY,
  CLEAN_VERSIONS,
  FAILED_WRITES,
  isEngineKey,
  OLD_NAMES,
  RETAINED,
  steersCleaning,
} from "../../../policy/engine-keys.js";
import { type Setting, type SettingName, SETTINGS, type Settings } from "../../../policy/setting-table.js";
import {
  DEFAULT_SOURCE,
  type Dialect,
  type Layer,
  type Origin,
  type ResolvedSettings,
  resolveSettings,
  settingNamed,
} from "../../../policy/settings.js";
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
  retainedVersions: { key: RETAINED, fallback: "500" },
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

export type HudiValues = Settings & {
  [N in Name]: (typeof APPLYING)[N] extends { fallback: string } ? NonNullable<Settings[N]> : Settings[N];
};

export interface HudiSettings extends Pick<ResolvedSettings, "origins"> {
  values: HudiValues;
  /** `hoodie.*` and `spark.*`. These hold secrets: never log them. */
  engine: Record<string, string>;
  /** Every value that is in force, fit to be shown. */
  listed: { key: string; value: string; source: string }[];
  problems: string[];
}

const CLEAN_POLICIES = ["KEEP_LATEST_COMMITS", "KEEP_LATEST_BY_HOURS", "KEEP_LATEST_FILE_VERSIONS"];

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

function textsOf(origins: Record<string, Origin>): Record<string, string> {
  return Object.fromEntries(Object.entries(origins).map(([key, { text }]) => [key, text]));
}

function contradictions(values: Settings, origins: Record<string, Origin>): string[] {
  const { retainedVersions, archiveMin, archiveMax } = values as HudiValues;
  const engine = textsOf(origins);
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

const HUDI: Dialect = {
  nameOf: applyingName,
  defaults: Object.fromEntries(
    Object.entries<{ key?: string; fallback?: string }>(APPLYING).map(([name, { fallback }]) => [name, fallback]),
  ),
  engineKeyOf: tableKeyOf,
  contradictions,
};

/** Layers come weakest first. */
export function resolveHudiSettings(layers: Layer[]): HudiSettings {
  const { values, origins, engine, problems } = resolveSettings(layers, HUDI);
  const own = (Object.keys(APPLYING) as Name[]).flatMap((name) => {
    const value = origins[name]?.text ?? HUDI.defaults![name] ?? (SETTINGS[name] as Setting).fallback;
    return value === undefined ? [] : { key: keyOf(name), value, source: origins[name]?.source ?? DEFAULT_SOURCE };
  });
  const passed = Object.entries(engine).map(([key, { text, source }]) => ({ key, value: shown(key, text), source }));
  return {
    values: values as HudiValues,
    origins,
    engine: textsOf(engine),
    listed: [...own, ...passed],
    problems: [...new Set(problems.map(({ message }) => message))],
  };
}
