/** `set` and `unset`. What they keep beats the table's properties, which Spark writes back with every commit. */
import type { Command } from "commander";
import { setIfHudi } from "../../formats/hudi/requests/settings.js";
import { requestInspection } from "../../formats/lakesoul/catalog/changes.js";
import { contextOf, type TableContext } from "../../formats/lakesoul/table-context.js";
import { removeTableSettings, saveTableSettings } from "../../lake/database/table-settings.js";
import type { KeptSetting } from "../../policy/kept-settings.js";
import { type Setting, type SettingName, SETTINGS } from "../../policy/setting-table.js";
import { invalidValue, misspelling, settingNamed } from "../../policy/settings.js";
import { UsageError } from "../../util/errors.js";
import type { Session } from "../../workers/session.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { tableNamed, withLake } from "../lake.js";
import { reportCommand } from "../options.js";
import { columns, emit } from "../output.js";

function tableSetting(key: string, text = ""): SettingName {
  const name = settingNamed(key, text);
  if (!name) throw new UsageError(misspelling(key) ?? `There is no setting ${key}. "dredge settings" lists them.`);
  if (SETTINGS[name].group === "process") {
    throw new UsageError(`${key} belongs to a process, not to a table. Give it to "dredge run" with --conf.`);
  }
  return name;
}

function parsePair(pair: string): KeptSetting {
  const at = pair.indexOf("=");
  // Not echoed: it could be a secret with its "=" forgotten.
  if (at < 1) throw new UsageError("Give each setting as key=value, such as dredge.pool=large.");
  const key = pair.slice(0, at).trim();
  const value = pair.slice(at + 1).trim();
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

async function change(
  session: Session,
  name: string,
  options: CommonOptions,
  set: KeptSetting[],
  unset: string[],
): Promise<void> {
  const { postgres } = session.deps;
  const before = await tableNamed(session, name);
  const { id } = before.table;
  const keys = [...set.map(({ key }) => key), ...unset];
  const others = (before.lake.tableSettings.get(id) ?? []).filter(({ key }) => !keys.includes(key));
  if (set.length) requireConsistent(session, before, [...others, ...set]);
  await saveTableSettings(postgres, id, set);
  await removeTableSettings(postgres, id, unset);
  await requestInspection(postgres, id);

  const after = await tableNamed(session, name);
  const settings = keys.map((key) => {
    const setting = tableSetting(key);
    const origin = after.settings.origins[setting];
    const value = origin?.text ?? (SETTINGS[setting] as Setting).fallback ?? null;
    return { key, value, source: origin?.source ?? "the default" };
  });
  emit(options, { table: after.label, settings }, () => [
    `${after.label} now has:`,
    ...columns(
      settings.map(({ key, value, source }) => [key, value ?? "(not set)", `from ${source}`]),
      "  ",
    ),
    ...after.settings.problems.map(({ message }) => `  ! ${message}`),
  ]);
}

export function addSetAndUnset(program: Command): void {
  reportCommand(
    program,
    "set <table> <key=value...>",
    "keep settings for a table in Dredge, where they beat its properties and no writer can wipe them",
    "dredge set orders dredge.pool=large compaction.ttl=7",
    "dredge set sales.totals dredge.enabled=false",
  ).action((name: string, pairs: string[], options: CommonOptions) =>
    withLake(options, "writes", async (session) => {
      if (await setIfHudi(session, name, pairs, [], options)) return;
      // First, or a misspelt Hudi table would be told that its keys do not exist.
      await tableNamed(session, name);
      const lastOfEach = new Map(pairs.map(parsePair).map((setting) => [setting.key, setting]));
      return change(session, name, options, [...lastOfEach.values()], []);
    }),
  );
  reportCommand(
    program,
    "unset <table> <keys...>",
    "forget such settings, so that the table's properties count again",
    "dredge unset orders dredge.pool",
  ).action((name: string, keys: string[], options: CommonOptions) =>
    withLake(options, "writes", async (session) => {
      if (await setIfHudi(session, name, [], keys, options)) return;
      const unset = keys.map((key) => SETTINGS[tableSetting(key)].key);
      return change(session, name, options, [], unset);
    }),
  );
}
