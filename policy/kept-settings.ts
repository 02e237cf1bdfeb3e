/** How the settings that Dredge keeps for a table meet the table's properties, which any writer may put back. */
import { type Layer, settingNamed, TABLE_SOURCE } from "./settings.js";

export interface KeptSetting {
  key: string;
  /** Null cancels the property. */
  value: string | null;
  /**
   * The values of the property that this beats, with "" for none; null is all of them. `dredge ttl` lists those that
   * it replaced: a writer can only put one of them back, so any other is somebody's newer choice.
   */
  beats: string[] | null;
}

export const KEPT_SOURCE = "dredge set";

export interface TableLayers {
  /** Weakest first. */
  layers: Layer[];
  /** One for each property that says otherwise than a kept setting, and is ignored. */
  overruled: string[];
}

function describeOverruled({ key, value }: KeptSetting, property: string): string {
  const kept = value === null ? "was cancelled through Dredge, and stays so" : `is ${value} in Dredge, which wins`;
  return (
    `The table's properties say ${key}=${property}, perhaps put back by a writer, but it ${kept}. ` +
    `"dredge unset TABLE ${key}" lets the property count.`
  );
}

export function tableLayers(properties: Record<string, string>, kept: readonly KeptSetting[]): TableLayers {
  const standing = { ...properties };
  const values: Record<string, string> = {};
  const overruled: string[] = [];
  for (const setting of kept) {
    const name = settingNamed(setting.key, setting.value ?? "");
    const keys = Object.keys(properties).filter((key) => name && settingNamed(key, properties[key]!) === name);
    const property = keys.map((key) => properties[key]!.trim()).at(-1);
    if (setting.beats && property !== setting.value && !setting.beats.includes(property ?? "")) continue;
    for (const key of keys) delete standing[key];
    if (setting.value !== null) values[setting.key] = setting.value;
    if (property !== undefined && property !== setting.value) overruled.push(describeOverruled(setting, property));
  }
  return {
    layers: [
      { source: TABLE_SOURCE, values: standing },
      { source: KEPT_SOURCE, values },
    ],
    overruled,
  };
}

/** What `dredge ttl` keeps when it sets a TTL, or with a null `value` cancels it. */
export function keptTtl(
  key: string,
  value: string | null,
  property: string | undefined,
  earlier: KeptSetting | undefined,
): KeptSetting {
  const removesPartitions = settingNamed(key, "") === "partitionTtl";
  if (removesPartitions && value === null) return { key, value, beats: null };
  const replaced = new Set([...(earlier?.beats ?? []), earlier?.value ?? "", property?.trim() ?? ""]);
  // A partition.ttl that has vanished may have been cancelled through LakeSoul. In that doubt, partitions stay.
  if (removesPartitions) replaced.delete("");
  return { key, value, beats: [...replaced] };
}
