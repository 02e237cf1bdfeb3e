/** A job's own settings often move to Dredge as they are. These say what the ones that mean something else do here. */
import { FIXED_OPTIONS } from "./options.js";
import type { HudiSettings } from "./settings.js";

export interface Notice {
  detail: string;
  /** Where the setting stops some of Dredge's work. */
  fix?: string;
}

const OWN_STEPS = "Dredge compacts, cleans and archives as steps of its own";
const IGNORED: Record<string, string> = {
  "hoodie.compact.inline": OWN_STEPS,
  "hoodie.run.compact.only.inline": OWN_STEPS,
  "hoodie.compact.schedule.inline": "only a writer plans inline",
  "hoodie.clean.async": OWN_STEPS,
  "hoodie.clean.async.enabled": OWN_STEPS,
  "hoodie.archive.async": OWN_STEPS,
};
const TURNED_OFF = [
  { name: "cleans", key: "dredge.clean.automatic", hudiKey: "hoodie.clean.automatic", verb: "clean" },
  { name: "archives", key: "dredge.archive.automatic", hudiKey: "hoodie.archive.automatic", verb: "archive" },
] as const;

export function noticesOf(table: string, { values, engine, listed }: HudiSettings): Notice[] {
  const sourceOf = (wanted: string): string | undefined => listed.find(({ key }) => key === wanted)?.source;
  const ignored = Object.entries(engine).flatMap(([key, value]) => {
    const fixed = FIXED_OPTIONS[key];
    const isOverruled = fixed !== undefined && fixed.toLowerCase() !== value.toLowerCase();
    const why =
      IGNORED[key] ?? (isOverruled && `Dredge always runs with ${fixed}, which keeps the table and its writer safe`);
    return why ? { detail: `${key}, from ${sourceOf(key)}, does nothing here: ${why}.` } : [];
  });
  const off = TURNED_OFF.filter(({ name }) => !values[name]).map(({ key, hudiKey, verb }) => ({
    detail:
      `${hudiKey}=false (${key}), from ${sourceOf(key)}, means here that the service does not ${verb} the table. ` +
      `Only "dredge ${verb}" and "dredge maintain" do.`,
    fix: `If it was meant for the writer, run "dredge set ${table} ${key}=true".`,
  }));
  return [...ignored, ...off];
}
