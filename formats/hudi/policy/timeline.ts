/**
 * Hudi's active timeline, from its files' names. An *instant* is one action on the table, named by the time at which it
 * was requested. It leaves a file for each state that it reaches: requested, inflight, completed.
 */

export interface TimelineFile {
  name: string;
  modifiedAt: number;
}

export interface Instant {
  /** yyyyMMddHHmmssSSS on the writer's clock. These sort as text. */
  time: string;
  /** As Hudi names it in this state: a `compaction` completes as a `commit`. */
  action: string;
  state: "requested" | "inflight" | "completed";
  /** From table version 8. */
  completionTime?: string;
  /** When its first file and its last were written, by the store's clock. */
  createdAt: number;
  modifiedAt: number;
}

const FILE_NAME = /^(\d{14,17})(?:_(\d{17}))?(?:\.(?!inflight$)([a-z]+))?(?:\.(requested|inflight))?$/;
const STATES = ["requested", "inflight", "completed"];
const COMPLETES_AS: Record<string, string> = {
  compaction: "commit",
  logcompaction: "deltacommit",
  clustering: "replacecommit",
};
const COMMITS = new Set(["commit", "deltacommit", "replacecommit"]);
const OTHERS = new Set(["clean", "rollback", "savepoint", "restore", "indexing"]);

/** Each instant in its latest state, oldest first. Other files are passed over. */
export function parseTimeline(files: TimelineFile[]): Instant[] {
  const instants = new Map<string, Instant>();
  for (const { name, modifiedAt } of files) {
    const [, time, completionTime, named, pending] = FILE_NAME.exec(name) ?? [];
    // A commit in flight is the one file without its action's name.
    const action = named ?? (pending ? "commit" : "");
    const kind = COMPLETES_AS[action] ?? action;
    if (!time || !(COMMITS.has(kind) || OTHERS.has(kind))) continue;
    const state = (pending ?? "completed") as Instant["state"];
    const known = instants.get(`${time}.${kind}`);
    const createdAt = Math.min(modifiedAt, known?.createdAt ?? Infinity);
    const isLater = !known || STATES.indexOf(state) > STATES.indexOf(known.state);
    const latest = isLater ? { time, action, state, completionTime, modifiedAt } : known;
    instants.set(`${time}.${kind}`, { ...latest, createdAt });
  }
  return [...instants.keys()].sort().map((key) => instants.get(key)!);
}

/** What retention counts: writes, compactions and clusterings. */
export function completedCommits(timeline: Instant[]): Instant[] {
  return timeline.filter(({ action, state }) => state === "completed" && COMMITS.has(action));
}

export function pendingPlans(timeline: Instant[]): Instant[] {
  return timeline.filter(({ action }) => action === "compaction");
}

export function writesInFlight(timeline: Instant[]): Instant[] {
  return timeline.filter(({ action, state }) => state !== "completed" && COMMITS.has(action));
}

/** On a merge-on-read table, nothing else completes as a `commit`. */
export function lastCompaction(timeline: Instant[]): Instant | undefined {
  return completedCommits(timeline).findLast(({ action }) => action === "commit");
}

/** Where it falls among the table's changes. From version 8, a write belongs where it completed; a plan never does. */
export function positionOf({ time, action, completionTime }: Instant): string {
  return action === "commit" ? time : (completionTime ?? time);
}

/** Those that a plan made at this time cannot hold. */
export function deltaCommitsAfter(timeline: Instant[], time: string): Instant[] {
  return completedCommits(timeline).filter((instant) => instant.action === "deltacommit" && positionOf(instant) > time);
}
