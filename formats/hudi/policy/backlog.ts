/**
 * Which writes still need compacting. A plan's time does not tell: it leaves out the file groups of any other pending
 * plan, and a strategy may leave out more. So a write is compacted once each file group whose log it wrote has been in
 * a later plan that has run, or has been replaced. Archiving takes writes off the timeline, so the sum is remembered.
 */
import { groupBy } from "../../../util/collections.js";
import { momentOf } from "./clock.js";
import type { Facts, Ledger, Memory } from "./facts.js";
import {
  completedCommits,
  deltaCommitsAfter,
  type Instant,
  pendingPlans,
  positionOf,
  writesInFlight,
} from "./timeline.js";

export interface Backlog {
  /** To remember. */
  ledger: Ledger;
  /** The oldest write that no plan has merged, and the oldest that no plan even holds. */
  uncompactedSince?: number;
  unplannedSince?: number;
}

/** By file group, its oldest and its newest write that has not been compacted. */
type Open = Map<string, { since: number; newest: string }>;

export const EMPTY_LEDGER: Ledger = { writesThrough: "", mergesThrough: "", open: [] };

/** For a write whose file cannot be read. Any later plan is taken to hold it. */
const SOME_GROUP = "?";

/** The instants whose contents are not yet part of the ledger. */
export function unfolded(timeline: Instant[], ledger: Ledger | undefined): Instant[] {
  const { writesThrough, mergesThrough } = ledger ?? EMPTY_LEDGER;
  const isNew = (one: Instant): boolean => one.time > (one.action === "deltacommit" ? writesThrough : mergesThrough);
  return [...completedCommits(timeline).filter(isNew), ...pendingPlans(timeline)];
}

export function backlogOf(facts: Facts, memory: Memory): Backlog {
  const { timeline } = facts;
  const open = openIn(memory);
  const commits = completedCommits(timeline);
  const isMerged = (one: Instant): boolean =>
    one.action === "deltacommit" && positionOf(one) <= (memory.mergedThrough ?? "");
  const news = unfolded(timeline, memory.ledger).filter((one) => !isMerged(one));
  const done = news.filter(({ state }) => state === "completed");

  // Hudi archives nothing past a pending instant, so what lies behind one can wait until its order is known.
  const firstWrite = writesInFlight(timeline)[0]?.time ?? "~";
  const firstPending = [firstWrite, pendingPlans(timeline)[0]?.time ?? "~"].sort()[0]!;
  const isSettled = (one: Instant): boolean =>
    one.action === "deltacommit" ? one.time < firstWrite : positionOf(one) < firstPending;
  const settled = done.filter(isSettled);
  fold(facts, open, settled);
  const newest = (instants: Instant[], known = ""): string => [known, instants.at(-1)?.time ?? ""].sort()[1]!;
  const isUnseen = facts.hasArchive && (commits[0]?.time ?? "") > (memory.ledger?.writesThrough ?? "");
  const ledger: Ledger = {
    writesThrough: newest(
      commits.filter(({ time }) => time < firstWrite),
      memory.ledger?.writesThrough,
    ),
    mergesThrough: newest(
      settled.filter(({ action }) => action !== "deltacommit"),
      memory.ledger?.mergesThrough,
    ),
    open: packed(open),
    doubtSince: isUnseen && !isInDoubt(memory) ? facts.now : memory.ledger?.doubtSince,
  };

  const oldestAfter = (instants: Instant[]): number | undefined => {
    const rest = new Map(open);
    fold(facts, rest, instants);
    const waiting = [...rest.values()];
    return waiting.length ? waiting.reduce((oldest, { since }) => Math.min(oldest, since), Infinity) : undefined;
  };
  return {
    ledger,
    uncompactedSince: oldestAfter(done.filter((one) => !isSettled(one))),
    unplannedSince: oldestAfter(news.filter((one) => one.state !== "completed" || !isSettled(one))),
  };
}

/** Whether commits were archived before Dredge saw them, and Hudi has not been asked for a whole plan since. */
export function isInDoubt({ ledger, plannedAllAt = 0 }: Memory): boolean {
  return (ledger?.doubtSince ?? 0) > plannedAllAt;
}

function fold(facts: Facts, open: Open, instants: Instant[]): void {
  for (const instant of instants.toSorted((a, b) => positionOf(a).localeCompare(positionOf(b)))) {
    const groups = facts.contents?.get(instant.time);
    if (instant.action === "deltacommit") addWrite(open, groups ?? [SOME_GROUP], instant, facts.zone);
    else if (instant.action === "replacecommit") takeOut(facts, open, groups ?? [], instant);
    else takeOut(facts, open, groups ? [...groups, SOME_GROUP] : [...open.keys()], instant);
  }
}

function addWrite(open: Open, groups: string[], write: Instant, zone: string): void {
  const since = momentOf(write, zone);
  const newest = positionOf(write);
  for (const group of groups) {
    const known = open.get(group) ?? { since, newest };
    open.set(group, { since: Math.min(since, known.since), newest: known.newest > newest ? known.newest : newest });
  }
}

/** A group that was written later too stays, and is no older than the first write that came later. */
function takeOut({ timeline, zone }: Facts, open: Open, groups: string[], merge: Instant): void {
  const position = positionOf(merge);
  const later = momentOf(deltaCommitsAfter(timeline, position)[0] ?? merge, zone);
  for (const group of groups) {
    const known = open.get(group);
    if (known && known.newest >= position) open.set(group, { ...known, since: Math.max(known.since, later) });
    else open.delete(group);
  }
}

function openIn({ ledger, compactedThrough = "", uncompactedSince: since, mergedThrough }: Memory): Open {
  // Before there was a ledger, Dredge kept only the age of the oldest write.
  const entries =
    ledger?.open ?? (since === undefined ? [] : [{ since, newest: compactedThrough, groups: SOME_GROUP }]);
  const left = entries.filter(({ newest }) => mergedThrough === undefined || newest > mergedThrough);
  return new Map(left.flatMap(({ groups, ...entry }) => groups.split(" ").map((group) => [group, entry] as const)));
}

function packed(open: Open): Ledger["open"] {
  const alike = groupBy(open, ([, { since, newest }]) => `${since} ${newest}`);
  return [...alike.values()].map((entries) => ({
    ...entries[0]![1],
    groups: entries.map(([group]) => group).join(" "),
  }));
}
