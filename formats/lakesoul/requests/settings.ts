/** `set` and `unset`. What they keep beats the table's properties, which Spark writes back with every commit. */
import { removeTableSettings, saveTableSettings } from "../../../lake/database/table-settings.js";
import type { KeptSetting } from "../../../policy/kept-settings.js";
import { type Setting, type SettingName, SETTINGS } from "../../../policy/setting-table.js";
import { DEFAULT_SOURCE, invalidValue, misspelling, settingNamed } from "../../../policy/settings.js";
import { UsageError } from "../../../util/errors.js";
import type { Report } from "../../../util/report.js";
import type { SettingsChange } from "../../requests.js";
import type { Session } from "../../session.js";
import { requestInspection } from "../catalog/changes.js";
import type { LakeTable } from "../catalog/tables.js";
import { contextOf, type TableContext } from "../table-context.js";
import { contextFor } from "./select.js";

function tableSetting(key: string, text = ""): SettingName {
  const name = settingNamed(key, text);
  if (!name) throw new UsageError(misspelling(key) ?? `There is no setting ${key}. "dredge settings" lists them.`);
  if (SETTINGS[name].group === "process") {
    throw new UsageError(`${key} belongs to a process, not to a table. Give it to "dredge run" with --conf.`);
  }
  return name;
}

function keptSetting([key, value]: [string, string]): KeptSetting {
  const name = tableSetting(key, value);
  const problem = invalidValue(name, key, value, "the command line");
  if (problem) throw new UsageError(problem);
  return { key: SETTINGS[name].key, value, beats: null };
}

/** Settings that are fine one by one can contradict each other, and would then stop the table's cleanup. */
function requireConsistent({ deps }: Session, { lake, table, settings }: TableContext, kept: KeptSetting[]): void {
  const changed = contextOf({ ...lake, tableSettings: new Map([[table.id, kept]]) }, table, deps.layers);
  const standing = new Set(settings.problems.map(({ message }) => message));
  const added = changed.settings.problems.find(({ message }) => !standing.has(message));
  if (added) throw new UsageError(`${added.message} Nothing was changed.`);
}

export async function changeTableSettings(session: Session, table: LakeTable, change: SettingsChange): Promise<Report> {
  const { postgres } = session.deps;
  const { id } = table;
  const before = await contextFor(session, table);
  const lastOfEach = new Map(change.set.map(keptSetting).map((setting) => [setting.key, setting]));
  const set = [...lastOfEach.values()];
  const unset = change.unset.map((key) => SETTINGS[tableSetting(key)].key);
  const keys = [...set.map(({ key }) => key), ...unset];
  const others = (before.lake.tableSettings.get(id) ?? []).filter(({ key }) => !keys.includes(key));
  if (set.length) requireConsistent(session, before, [...others, ...set]);
  await saveTableSettings(postgres, id, set);
  await removeTableSettings(postgres, id, unset);
  await requestInspection(postgres, id);

  const after = await contextFor(session, table);
  const settings = keys.map((key) => {
    const setting = tableSetting(key);
    const origin = after.settings.origins[setting];
    const value = origin?.text ?? (SETTINGS[setting] as Setting).fallback ?? null;
    return { key, value, source: origin?.source ?? DEFAULT_SOURCE };
  });
  const summary = [
    `${after.label} now has:`,
    { rows: settings.map(({ key, value, source }) => [key, value ?? "(not set)", `from ${source}`]), indent: "  " },
    ...after.settings.problems.map(({ message }) => `  ! ${message}`),
  ];
  return { data: { table: after.label, settings }, summary };
}
