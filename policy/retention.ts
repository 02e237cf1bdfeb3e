/** When each version of a partition expires, and when the partition does. All times are the database's. */
import { counted, DAY, formatDuration, MINUTE } from "../util/units.js";
import type { Settings } from "./setting-table.js";

export interface Version {
  version: number;
  op: string;
  /** When it really landed. Every retention period and grace counts from here. */
  at: number;
  /** The time that its row bears. On our compactions, that of the last write. */
  stamp: number;
  /** Held by one of LakeSoul's table snapshots or tags. */
  pinned: boolean;
  /** The transaction that last wrote its row. With the number, it tells the version from any that takes its place. */
  writtenBy?: string;
  /** The twin of the compaction before it. It is no write, counts for nothing, and expires with that compaction. */
  isSeal?: boolean;
  /** An append that cancels files, as Spark's DELETE is. */
  deletes?: boolean;
}

export interface History {
  /** Oldest first. */
  versions: readonly Version[];
  /** The time of the newest write or restore. */
  lastWriteAt?: number;
  /** The empty version that Dredge 0.1 committed for `partition.ttl`. */
  emptiedVersion?: number;
  /** The compaction before which `--clean-old` asked to keep nothing. */
  cleanBeforeVersion?: number;
}

export interface Expiry {
  version: number;
  /** Infinity while nothing says when. */
  at: number;
  reason: string;
  isPinned?: boolean;
}

export interface RetentionPeriod {
  length: number;
  source: string;
  startsAt: number;
}

export interface Retention {
  /** One for each version, oldest first. */
  expiries: Expiry[];
  /** Undefined when versions are kept by count alone. */
  period?: RetentionPeriod;
  /** When `partition.ttl` takes the partition's versions out. */
  emptyAt?: number;
}

export const DEFAULT_RETENTION = 3 * DAY;
/** However short the grace, a version stays this long after it was replaced while a writer that may have read it is committing. */
export const LEAST_GRACE = 5 * MINUTE;
export const PARTITION_EXPIRED = "the partition expired (partition.ttl)";

const REPLACING = new Set(["CompactionCommit", "UpdateCommit", "DeleteCommit"]);

/** `knownSince` is when Dredge first ran on this lake. */
export function retentionPeriodOf(settings: Settings, knownSince: number): RetentionPeriod | undefined {
  const explicit = settings.compactionTtl ?? settings.retain;
  if (explicit === undefined && settings.retainedVersions !== undefined) return undefined;
  const length = Math.max(explicit ?? DEFAULT_RETENTION, settings.grace);
  // Nobody chose the default, so it waits: a first start never surprises.
  if (explicit === undefined)
    return { length, source: "the default retention period", startsAt: knownSince + DEFAULT_RETENTION };
  return {
    length,
    source: settings.compactionTtl === undefined ? "dredge.clean.retain" : "compaction.ttl",
    startsAt: 0,
  };
}

/** As in LakeSoul's job, the flag never cuts compaction.ttl short. */
export function keepsNewestOnly({ newestOnly, compactionTtl }: Settings): boolean {
  return newestOnly && compactionTtl === undefined;
}

/** For versions without their seals. */
function expiriesOf(history: History, settings: Settings, period: RetentionPeriod | undefined): Expiry[] {
  const { versions, emptiedVersion, cleanBeforeVersion } = history;
  const { grace, retainedVersions } = settings;
  const timeOf = (wanted?: number): number => versions.find(({ version }) => version === wanted)?.at ?? Infinity;
  const emptiedAt = timeOf(emptiedVersion);
  const cleanBeforeAt = timeOf(cleanBeforeVersion);
  const usualReason = [
    ...(period ? [`replaced over ${formatDuration(period.length)} ago (${period.source})`] : []),
    ...(retainedVersions ? [`not among the newest ${counted(retainedVersions, "version")}`] : []),
  ].join(" and ");

  const expiries: Expiry[] = [];
  // Time counts from when a version was replaced, so walk from the newest and remember the earliest replacement.
  let replacedAt = Infinity;
  let compactedAt = Infinity;
  for (let index = versions.length - 1; index >= 0; index--) {
    const { version, op, at, deletes } = versions[index]!;
    const byPeriod = period ? Math.max(replacedAt + period.length, period.startsAt) : 0;
    const outnumberedAt = retainedVersions ? (versions[index + retainedVersions]?.at ?? Infinity) : undefined;
    const byCount =
      outnumberedAt === undefined ? 0 : Math.max(outnumberedAt, (versions[index + 1]?.at ?? Infinity) + grace);
    const rules: [applies: boolean, at: number, reason: string][] = [
      [version <= (emptiedVersion ?? -1), emptiedAt + grace, PARTITION_EXPIRED],
      [version < (cleanBeforeVersion ?? 0), cleanBeforeAt + grace, "older than a compaction with --clean-old"],
      [keepsNewestOnly(settings), compactedAt + grace, "older than the newest compaction (only_save_once_compaction)"],
      [true, Math.max(byPeriod, byCount), usualReason],
    ];
    const [, soonest, reason] = rules.filter(([applies]) => applies).reduce((a, b) => (b[1] < a[1] ? b : a));
    expiries.push({ version, at: soonest, reason });
    if (REPLACING.has(op) || deletes) replacedAt = Math.min(replacedAt, at);
    if (op === "CompactionCommit") compactedAt = Math.min(compactedAt, at);
  }
  return expiries.reverse();
}

function emptyAtOf({ versions, lastWriteAt, emptiedVersion }: History, { partitionTtl }: Settings): number | undefined {
  // Left behind, a pinned version would become the newest.
  if (versions.some(({ pinned }) => pinned) || lastWriteAt === undefined) return undefined;
  // An empty version makes a table without a key unreadable, so the one that 0.1 left goes at once.
  if (versions.at(-1)?.version === emptiedVersion) return lastWriteAt;
  return partitionTtl === undefined ? undefined : lastWriteAt + partitionTtl;
}

export function planExpiry(history: History, settings: Settings, knownSince: number): Retention {
  const period = retentionPeriodOf(settings, knownSince);
  const leaderOf = ({ version, isSeal }: Version): number => (isSeal ? version - 1 : version);
  const unsealed = { ...history, versions: history.versions.filter(({ isSeal }) => !isSeal) };
  const planned = new Map(expiriesOf(unsealed, settings, period).map((expiry) => [expiry.version, expiry]));
  const pinned = new Set(history.versions.filter((version) => version.pinned).map(leaderOf));
  const expiries = history.versions.map((each): Expiry => {
    const { version } = each;
    if (pinned.has(leaderOf(each)))
      return { version, at: Infinity, reason: "pinned by a snapshot or tag", isPinned: true };
    return { ...planned.get(leaderOf(each))!, version };
  });
  return { expiries, period, emptyAt: emptyAtOf(history, settings) };
}

/** How many of a timeline's oldest expired versions go into an archive. */
export function versionsToPack(kept: number, expired: number, { archiveMax, archiveMin }: Settings): number {
  return kept + expired > archiveMax ? Math.min(expired, kept + expired - archiveMin) : 0;
}
