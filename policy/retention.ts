/** When each version of a partition expires, and when the partition does. All times are the database's. */
import { counted, DAY, formatDuration } from "./quantities.js";
import type { Settings } from "./setting-table.js";

export interface Version {
  version: number;
  op: string;
  at: number;
  /** Held by one of LakeSoul's table snapshots or tags. */
  pinned: boolean;
}

export interface History {
  /** Oldest first. */
  versions: readonly Version[];
  /** The time of the newest version that is not a compaction of ours. */
  lastWriteAt?: number;
  /** The empty version that we committed for `partition.ttl`. */
  emptiedVersion?: number;
  /** The compaction before which `--clean-old` asked to keep nothing. */
  cleanBeforeVersion?: number;
}

export interface Expiry {
  version: number;
  /** Infinity while nothing says when. */
  at: number;
  reason: string;
}

export interface Retention {
  /** One for each version, oldest first. */
  expiries: Expiry[];
  /** Undefined when versions are kept by count alone. */
  window?: { length: number; source: string; startsAt: number };
  /** When `partition.ttl` empties the partition. */
  emptyAt?: number;
}

export const DEFAULT_WINDOW = 3 * DAY;

const REPLACING = new Set(["CompactionCommit", "UpdateCommit", "DeleteCommit"]);

function windowOf(settings: Settings, knownSince: number): Retention["window"] {
  const explicit = settings.compactionTtl ?? settings.retain;
  if (explicit === undefined && settings.retainedVersions !== undefined) return undefined;
  const length = Math.max(explicit ?? DEFAULT_WINDOW, settings.grace);
  // Nobody chose the default, so it waits: a first start never surprises.
  if (explicit === undefined) return { length, source: "the default window", startsAt: knownSince + DEFAULT_WINDOW };
  return {
    length,
    source: settings.compactionTtl === undefined ? "dredge.clean.retain" : "compaction.ttl",
    startsAt: 0,
  };
}

/** `knownSince` is when Dredge first ran on this lake. */
export function planExpiry(history: History, settings: Settings, knownSince: number): Retention {
  const { versions, emptiedVersion, cleanBeforeVersion, lastWriteAt } = history;
  const { grace, retainedVersions, partitionTtl } = settings;
  const window = windowOf(settings, knownSince);
  const timeOf = (wanted?: number): number => versions.find(({ version }) => version === wanted)?.at ?? Infinity;
  const emptiedAt = timeOf(emptiedVersion);
  const cleanBeforeAt = timeOf(cleanBeforeVersion);
  const usualReason = [
    ...(window ? [`replaced over ${formatDuration(window.length)} ago (${window.source})`] : []),
    ...(retainedVersions ? [`not among the newest ${counted(retainedVersions, "version")}`] : []),
  ].join(" and ");

  const expiries: Expiry[] = [];
  // Time counts from when a version was replaced, so walk from the newest and remember the earliest replacement.
  let replacedAt = Infinity;
  let compactedAt = Infinity;
  for (let index = versions.length - 1; index >= 0; index--) {
    const { version, op, at, pinned } = versions[index]!;
    const byWindow = window ? Math.max(replacedAt + window.length, window.startsAt) : 0;
    const outnumberedAt = retainedVersions ? (versions[index + retainedVersions]?.at ?? Infinity) : undefined;
    const byCount =
      outnumberedAt === undefined ? 0 : Math.max(outnumberedAt, (versions[index + 1]?.at ?? Infinity) + grace);
    const rules: [applies: boolean, at: number, reason: string][] = [
      [version <= (emptiedVersion ?? -1), emptiedAt + grace, "the partition expired (partition.ttl)"],
      [version < (cleanBeforeVersion ?? 0), cleanBeforeAt + grace, "older than a compaction with --clean-old"],
      [settings.newestOnly, compactedAt + grace, "older than the newest compaction (only_save_once_compaction)"],
      [true, Math.max(byWindow, byCount), usualReason],
    ];
    const [, soonest, reason] = rules.filter(([applies]) => applies).reduce((a, b) => (b[1] < a[1] ? b : a));
    expiries.push(
      pinned ? { version, at: Infinity, reason: "pinned by a snapshot or tag" } : { version, at: soonest, reason },
    );
    if (REPLACING.has(op)) replacedAt = Math.min(replacedAt, at);
    if (op === "CompactionCommit") compactedAt = Math.min(compactedAt, at);
  }

  const canEmpty =
    partitionTtl !== undefined && lastWriteAt !== undefined && versions.at(-1)?.version !== emptiedVersion;
  return { expiries: expiries.reverse(), window, emptyAt: canEmpty ? lastWriteAt + partitionTtl : undefined };
}

/** How many of a timeline's oldest expired versions go into an archive. */
export function versionsToPack(kept: number, expired: number, { archiveMax, archiveMin }: Settings): number {
  return kept + expired > archiveMax ? Math.min(expired, kept + expired - archiveMin) : 0;
}
