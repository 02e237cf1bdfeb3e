/** `set` and `unset` for Hudi tables. No message quotes a value of Hudi's or Spark's, which may be a secret. */
import { readLake } from "../../../lake/database/lake.js";
import { isEngineKey } from "../../../policy/engine-keys.js";
import { type Conf, misspelling, settingNamed } from "../../../policy/settings.js";
import { UsageError } from "../../../util/errors.js";
import type { Report } from "../../../util/report.js";
import type { SettingsChange } from "../../requests.js";
import type { Session } from "../../session.js";
import { changeHudiSettings, type HudiTable } from "../catalog/tables.js";
import { hudiDependenciesOf } from "../dependencies.js";
import { hudiSettingsOf } from "../inspect.js";
import { noticesOf } from "../policy/notices.js";
import { shown } from "../policy/secrets.js";
import { tableKeyOf } from "../policy/settings.js";

function keyOf(typed: string): string {
  const key = tableKeyOf(typed);
  const slip = key === typed && isEngineKey(key) && !settingNamed(key, "") ? misspelling(key) : undefined;
  if (key && !slip) return key;
  throw new UsageError(
    slip ??
      (settingNamed(typed, "") ? undefined : misspelling(typed)) ??
      `${typed} does not apply to a Hudi table. It takes hoodie.*, spark.* and the keys that "dredge explain" lists.`,
  );
}

export function withTableKeys(pairs: SettingsChange["set"]): Conf {
  return Object.fromEntries(pairs.map(([key, value]) => [keyOf(key), value]));
}

/** Throws if the table's own settings would be bad ones. Returns what is worth knowing of them. */
export async function judgeSettings(session: Session, table: string, own: Conf): Promise<string[]> {
  const settings = hudiSettingsOf(hudiDependenciesOf(session), await readLake(session.deps.postgres), own);
  if (settings.problems.length) throw new UsageError(settings.problems.join(" "));
  return noticesOf(table, settings).map(({ detail, fix = "" }) => `${detail} ${fix}`.trim());
}

export async function changeHudiTableSettings(
  session: Session,
  table: HudiTable,
  change: SettingsChange,
): Promise<Report> {
  const set = withTableKeys(change.set);
  const unset = change.unset.map((key) => keyOf(key.split("=")[0]!));
  const own = Object.entries({ ...table.settings, ...set }).filter(([key]) => !unset.includes(key));
  const notices = await judgeSettings(session, table.name, Object.fromEntries(own));
  await changeHudiSettings(session.deps.postgres, table.id, set, unset);
  const entries = own.map(([key, value]) => [key, shown(key, value)] as const).sort();
  const summary = entries.length
    ? entries.map(([key, value]) => `${table.name}: ${key}=${value}`)
    : [`${table.name} has no settings of its own.`];
  return { data: { table: table.name, settings: Object.fromEntries(entries) }, summary, notices };
}
