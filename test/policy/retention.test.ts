import { expect, test } from "vitest";
import { type History, planExpiry, versionsToPack } from "../../policy/retention.js";
import { resolveSettings } from "../../policy/settings.js";
import { DAY } from "../../util/units.js";

const NOW = 1000 * DAY;
const OPS: Record<string, string> = { A: "AppendCommit", C: "CompactionCommit", U: "UpdateCommit", D: "DeleteCommit" };
const settingsOf = (values: Record<string, string>) => resolveSettings([{ source: "test", values }]).values;

/** `A9 C4` is an append nine days ago, then a compaction four days ago. `S` is a seal, and `X` Spark's DELETE. */
function expired(text: string, conf: Record<string, string>, more: Partial<History> & { knownFor?: number } = {}) {
  const versions = text.split(" ").map((word, version) => {
    const at = NOW - Number(word.slice(1)) * DAY;
    const op = OPS[word[0]!] ?? "AppendCommit";
    return { version, op, at, stamp: at, pinned: false, isSeal: word[0] === "S", deletes: word[0] === "X" };
  });
  const { expiries } = planExpiry({ versions, ...more }, settingsOf(conf), NOW - (more.knownFor ?? 99) * DAY);
  return expiries.filter(({ at }) => at <= NOW).map(({ version }) => version);
}

const keep = (count: number) => ({ "dredge.clean.commits.retained": String(count), "dredge.compaction.commits": "1" });

test.each<[string, string, Record<string, string>, number[], object?]>([
  ["what came before the last old compaction goes", "A9 C8 A7 C4 A3.5 C2 A1", { "compaction.ttl": "3" }, [0, 1, 2]],
  ["old appends alone never expire", "A99 A98 A97", { "compaction.ttl": "3" }, []],
  ["an update or a delete replaces too", "A9 U8 A7 D6", { "compaction.ttl": "3" }, [0, 1, 2]],
  ["time counts from the replacement", "A99 C2.9", { "compaction.ttl": "3" }, []],
  ["the table's window beats the flag's", "A9 C4", { "compaction.ttl": "5", "dredge.clean.retain": "1d" }, []],
  ["the default is three days", "A9 C3.1 C2.9", {}, [0]],
  ["which waits for three days of acquaintance", "A9 C8", {}, [], { knownFor: 2.9 }],
  ["unlike a window that someone chose", "A9 C8", { "dredge.clean.retain": "3d" }, [0], { knownFor: 0 }],
  [
    "nothing goes within the grace",
    "A9 C0.04",
    { "compaction.ttl": "0", only_save_once_compaction: "true", ...keep(1) },
    [],
  ],
  [
    "only the newest compaction is kept, in place of the default retention period",
    "A9 C1 A1 C0.05 A0",
    { only_save_once_compaction: "true" },
    [0, 1, 2],
  ],
  [
    "but that never cuts compaction.ttl short",
    "A9 C1",
    { "compaction.ttl": "30", only_save_once_compaction: "true" },
    [],
  ],
  ["a DELETE replaces what came before it", "A800 A800 X800", { "compaction.ttl": "1" }, [0, 1]],
  ["a seal expires with its compaction", "A9 C8 S9 A7 C4 S7", { "compaction.ttl": "3" }, [0, 1, 2, 3]],
  ["a seal uses up no count", "A9 A9 C8 S9 A7", keep(3), [0]],
  ["and does not outnumber its own compaction", "A9 C8 S9", keep(1), [0]],
  ["a count replaces the default retention period", "A1 A1 A1 A1 A1", keep(3), [0, 1], { knownFor: 0 }],
  ["also where the window would have let go", "A9 C8 A7", keep(3), []],
  ["beside an explicit window, the count keeps", "A9 A9 A9 C8", { ...keep(3), "compaction.ttl": "3" }, [0]],
  ["and so does the window", "A9 C8 A2 A2 A2 C1", { ...keep(1), "compaction.ttl": "3" }, [0]],
  [
    "our empty version goes after the grace, and later writes stay",
    "A9 D0.05 A0",
    { "compaction.ttl": "30" },
    [0, 1],
    { emptiedVersion: 1 },
  ],
  ["a user's empty version does not", "A9 D0.05", { "compaction.ttl": "30" }, []],
  [
    "--clean-old covers only the compaction that it named",
    "A9 C1 A1 C1",
    { "compaction.ttl": "30" },
    [0],
    { cleanBeforeVersion: 1 },
  ],
])("%s", (_, versions, conf, expected, more) => {
  expect(expired(versions, conf, more)).toEqual(expected);
});

test.each([
  [500, 200, 0],
  [500, 201, 200],
  [900, 30, 30],
])("a timeline of %i kept and %i expired versions packs %i", (kept, expiredCount, packed) => {
  expect(versionsToPack(kept, expiredCount, settingsOf({}))).toBe(packed);
});
