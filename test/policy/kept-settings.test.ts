import { expect, test } from "vitest";
import { type KeptSetting, keptTtl, tableLayers } from "../../policy/kept-settings.js";
import { DAY } from "../../util/units.js";
import { resolveSettings } from "../../policy/settings.js";

type Days = string | undefined;

/** The TTL in force after `dredge ttl` made these changes to the first value, and a client then wrote the property. */
function daysAfter(key: string, [first, ...changes]: Days[], written: Days) {
  let kept: KeptSetting | undefined;
  changes.forEach((value, index) => (kept = keptTtl(key, value ?? null, index ? changes[index - 1] : first, kept)));
  const { layers, overruled } = tableLayers(written === undefined ? {} : { [key]: written }, [kept!]);
  const { partitionTtl, compactionTtl } = resolveSettings(layers).values;
  const ttl = partitionTtl ?? compactionTtl;
  return [ttl === undefined ? undefined : ttl / DAY, overruled.length > 0];
}

test.each<[string, string, Days[], Days, number | undefined, boolean]>([
  ["an old value that is put back is ignored", "partition.ttl", ["7", "30"], "7", 30, true],
  ["also from two changes ago", "partition.ttl", ["7", "30", "60"], "7", 60, true],
  ["a value that the table never had is a newer choice", "partition.ttl", ["7", "30"], "365", 365, false],
  [
    "a partition.ttl that vanishes removes nothing more",
    "partition.ttl",
    [undefined, "30"],
    undefined,
    undefined,
    false,
  ],
  ["a cancelled partition.ttl ignores any value", "partition.ttl", ["7", undefined], "9", undefined, true],
  ["a window that is wiped stands", "compaction.ttl", [undefined, "30"], undefined, 30, false],
  ["a cancelled window stays cancelled", "compaction.ttl", ["1", undefined], "1", undefined, true],
  ["until someone chooses another", "compaction.ttl", ["1", undefined], "30", 30, false],
])("%s", (_, key, changes, written, days, isSaid) => {
  expect(daysAfter(key, changes, written)).toEqual([days, isSaid]);
});
