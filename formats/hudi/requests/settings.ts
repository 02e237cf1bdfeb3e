/** `set` and `unset` for Hudi tables. No message quotes a value of Hudi's or Spark's, which may be a secret. */
import { emit } from "../../../cli/output.js";
import { readLake } from "../../../lake/database/lake.js";
import { misspelling, settingNamed } from "../../../policy/settings.js";
import { UsageError } from "../../../util/errors.js";
import { printable } from "../../../workers/log.js";
import type { Session } from "../../../workers/session.js";
import { changeHudiSettings, type HudiTable } from "../catalog/tables.js";
import { hudiSettingsOf } from "../inspect.js";
import { noticesOf } from "../policy/notices.js";
import { shown } from "../policy/secrets.js";
import { type HudiSettings, isEngineKey, tableKeyOf } from "../policy/settings.js";
import { hudiDependenciesOf } from "../wiring.js";
import { hudiTableNamed } from "./find.js";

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

export function parseHudiPairs(pairs: string[]): Record<string, string> {
  const settings: Record<string, string> = {};
  for (const pair of pairs) {
    const at = pair.indexOf("=");
    if (at < 1) throw new UsageError("A setting is key=value, such as hoodie.cleaner.commits.retained=100.");
    settings[keyOf(pair.slice(0, at).trim())] = pair.slice(at + 1).trim();
  }
  return settings;
}

async function settingsWith(session: Session, own: Record<string, string>): Promise<HudiSettings> {
  return hudiSettingsOf(hudiDependenciesOf(session), await readLake(session.deps.postgres), own);
}

export function showNotices(table: string, settings: HudiSettings): void {
  for (const { detail, fix = "" } of noticesOf(table, settings))
    process.stderr.write(`${printable(`dredge: ${detail} ${fix}`.trim())}\n`);
}

export async function refuseBadSettings(session: Session, own: Record<string, string>): Promise<void> {
  const { problems } = await settingsWith(session, own);
  if (problems.length) throw new UsageError(problems.join(" "));
}

export async function changeSettings(
  session: Session,
  table: HudiTable,
  set: Record<string, string>,
  unset: string[],
): Promise<Record<string, string>> {
  const own = Object.fromEntries(Object.entries({ ...table.settings, ...set }).filter(([key]) => !unset.includes(key)));
  await refuseBadSettings(session, own);
  await changeHudiSettings(session.deps.postgres, table.id, set, unset);
  return own;
}

/** False, having done nothing, if the name is no Hudi table's. */
export async function setIfHudi(
  session: Session,
  name: string,
  pairs: string[],
  keys: string[],
  options: { json?: boolean },
): Promise<boolean> {
  const table = await hudiTableNamed(session, name);
  if (!table) return false;
  const own = await changeSettings(
    session,
    table,
    parseHudiPairs(pairs),
    keys.map((key) => keyOf(key.split("=")[0]!)),
  );
  showNotices(table.name, await settingsWith(session, own));
  const entries = Object.entries(own)
    .map(([key, value]) => [key, shown(key, value)] as const)
    .sort();
  emit(options, { table: table.name, settings: Object.fromEntries(entries) }, () =>
    entries.length
      ? entries.map(([key, value]) => `${table.name}: ${key}=${value}`)
      : [`${table.name} has no settings of its own.`],
  );
  return true;
}
