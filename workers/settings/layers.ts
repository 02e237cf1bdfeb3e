/** Sorts what a user typed or saved into our settings, connection settings and things that we have no use for. */
import { isEngineKey, steersLooks } from "../../policy/hudi/settings.js";
import { UsageError } from "../../policy/refusal.js";
import { SETTINGS, type SettingName } from "../../policy/setting-table.js";
import { invalidValue, type Layer, misspelling, settingNamed } from "../../policy/settings.js";
import { isStorageKey } from "./connection.js";
import { readProperties } from "./properties.js";

export interface Entry {
  key: string;
  value: string;
  /** Where it stands, such as "dredge.conf, line 3". */
  place: string;
  /** How the user spelled it, when that was a flag. */
  typedAs?: string;
}

export interface Sorted {
  layer: Layer;
  /** `fs.s3a.*` and `lakesoul.pg.*`. These hold secrets, so they are never part of a layer. */
  connection: Record<string, string>;
  /** `hoodie.*` and `spark.*`, for Hudi jobs. These hold secrets too. */
  engine: Record<string, string>;
  notices: string[];
}

function isConnectionKey(key: string): boolean {
  return isStorageKey(key) || /^lakesoul\.pg\.(url|username|password)$/.test(key);
}

export function sortEntries(source: string, entries: Entry[]): Sorted {
  const sorted: Sorted = { layer: { source, values: {} }, connection: {}, engine: {}, notices: [] };
  for (const { key, value, place, typedAs = key } of entries) {
    const name = settingNamed(key, value);
    const problem = name
      ? invalidValue(name, typedAs, value, place)
      : isConnectionKey(key)
        ? undefined
        : misspelling(key);
    if (problem) throw new UsageError(name ? problem : `In ${place}: ${problem}`);
    if (name) sorted.layer.values[SETTINGS[name].key] = value.trim();
    else if (isConnectionKey(key)) sorted.connection[key] = value;
    else if (isEngineKey(key)) {
      sorted.engine[key] = value;
      if (steersLooks(key)) sorted.layer.values[key] = value.trim();
      sorted.notices.push(`Ignoring ${key} for LakeSoul tables. Hudi jobs take it.`);
    } else sorted.notices.push(`Ignoring ${key}: Dredge has no use for it.`);
  }
  return sorted;
}

export function confEntries(pairs: string[]): Entry[] {
  return pairs.map((pair) => {
    const at = pair.indexOf("=");
    // Not echoed: it could be a secret with its "=" forgotten.
    if (at < 1) throw new UsageError("--conf takes key=value, such as --conf dredge.compaction.commits=20.");
    return { key: pair.slice(0, at).trim(), value: pair.slice(at + 1), place: "--conf" };
  });
}

/** One setting under two of its names, with two values, is ambiguous. */
export function fileEntries(file: string): Entry[] {
  const entries = readProperties(file);
  const first = new Map<SettingName, (typeof entries)[number]>();
  for (const entry of entries) {
    const name = settingNamed(entry.key, entry.value);
    const earlier = name && first.get(name);
    if (earlier && earlier.key !== entry.key && earlier.value.trim() !== entry.value.trim()) {
      throw new UsageError(
        `${file}, line ${entry.line}: ${entry.key} contradicts ${earlier.key} on line ${earlier.line}. Keep one.`,
      );
    }
    if (name) first.set(name, entry);
  }
  return entries.map(({ key, value, line }) => ({ key, value, place: `${file}, line ${line}` }));
}
