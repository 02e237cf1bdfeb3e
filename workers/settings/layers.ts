/** Sorts what a user typed or saved into our settings, connection settings and things that we have no use for. */
import { isEngineKey, steersInspection } from "../../policy/engine-keys.js";
import { SETTINGS } from "../../policy/setting-table.js";
import { invalidValue, type Layer, misspelling, settingNamed } from "../../policy/settings.js";
import { UsageError } from "../../util/errors.js";
import { type Property, readProperties } from "../../util/properties.js";
import { isStorageKey } from "./connection.js";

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
      if (steersInspection(key)) sorted.layer.values[key] = value.trim();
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

/** What must have one value in a file: each of our settings under all of its names, the connection, and Hudi's keys. */
function identityOf({ key, value }: Property): string | undefined {
  const name = settingNamed(key, value);
  return name ? SETTINGS[name].key : isConnectionKey(key) || key.startsWith("hoodie.") ? key : undefined;
}

/** Java would take the last of two values, for every table. Its author may have meant one for each. No value is echoed. */
export function fileEntries(file: string): Entry[] {
  const entries = readProperties(file);
  const first = new Map<string, Property>();
  for (const entry of entries) {
    const { key, value, line } = entry;
    if (key.startsWith("[")) {
      throw new UsageError(
        `${file}, line ${line}: this looks like a [section], but every line of a settings file holds for all tables. ` +
          'For one table use "dredge set". For one namespace, give "dredge listen --database NAME" a file of its own.',
      );
    }
    const identity = identityOf(entry);
    const earlier = identity && first.get(identity);
    if (earlier && earlier.value.trim() !== value.trim()) {
      throw new UsageError(
        `${file}, line ${line}: ${key} contradicts ${earlier.key} on line ${earlier.line}. Keep one.`,
      );
    }
    if (identity) first.set(identity, entry);
  }
  return entries.map(({ key, value, line }) => ({ key, value, place: `${file}, line ${line}` }));
}
