/** Whether Hudi has anything to clean or to archive. */
import { CLEAN_HOURS, CLEAN_POLICY, CLEAN_VERSIONS, FAILED_WRITES, RETAINED } from "../../../policy/engine-keys.js";
import { counted, formatDuration, HOUR } from "../../../util/units.js";
import { momentOf } from "./clock.js";
import type { Facts, Memory, Need } from "./facts.js";
import type { HudiSettings } from "./settings.js";
import { completedCommits, type Instant, lastCompaction, writesInFlight } from "./timeline.js";

interface Kept {
  what: string;
  options: Record<string, string>;
  /** The newest commit whose file versions are not kept. */
  last?: Instant;
}

/** A write in flight for this long has probably failed. */
const LONGEST_WRITE = 6 * HOUR;

/**
 * A compaction ranks by the time of its plan. One that runs late is past retention as soon as it commits, and Hudi
 * would delete its inputs, and archive its plan, under a write or a query that began a moment before.
 */
function compactionsInUse({ config, timeline, now }: Facts, { values }: HudiSettings): Instant[] {
  const compactions = completedCommits(timeline).filter(({ action }) => action === "commit");
  const writes = writesInFlight(timeline);
  const isInUse = ({ modifiedAt }: Instant): boolean =>
    (values.grace > 0 && now < modifiedAt + values.grace) || writes.some(({ createdAt }) => createdAt <= modifiedAt);
  return config.type === "MERGE_ON_READ" ? compactions.filter(isInUse) : [];
}

/** How many of the newest commits must be kept to keep this one, with a margin for those that land before Hudi counts. */
function commitsFrom(timeline: Instant[], oldest: Instant | undefined): number {
  const commits = completedCommits(timeline);
  return oldest ? commits.length - commits.indexOf(oldest) + writesInFlight(timeline).length : 0;
}

/** The user's policy, stretched to keep the inputs of these compactions. */
function keptBy({ timeline, zone, now }: Facts, { values, engine }: HudiSettings, spared: Instant[]): Kept {
  const commits = completedCommits(timeline);
  const [oldest] = spared;
  if (engine[CLEAN_POLICY] === "KEEP_LATEST_FILE_VERSIONS") {
    const versions = Math.max(Number(engine[CLEAN_VERSIONS] ?? 3), spared.length + 1);
    const options = { [CLEAN_VERSIONS]: String(versions) };
    return { what: `${counted(versions, "version")} of each file`, options, last: commits.slice(1).at(-1) };
  }
  if (engine[CLEAN_POLICY] === "KEEP_LATEST_BY_HOURS") {
    const needed = oldest ? Math.ceil((now - momentOf(oldest, zone)) / HOUR) + 1 : 0;
    const hours = Math.max(Number(engine[CLEAN_HOURS] ?? 24), needed);
    const last = commits.findLast((commit) => momentOf(commit, zone) < now - hours * HOUR);
    return { what: counted(hours, "hour"), options: { [CLEAN_HOURS]: String(hours) }, last };
  }
  const count = Math.max(values.retainedVersions, commitsFrom(timeline, oldest));
  const options = { [RETAINED]: String(count), "hoodie.clean.commits.retained": String(count) };
  return { what: `the newest ${counted(count, "commit")}`, options, last: commits.at(-count - 1) };
}

/** Hudi cleans and archives nothing past a pending instant or a savepoint, so there is more to do once those go. */
function obstacles(timeline: Instant[], before: string): string[] {
  const standing = timeline.filter(({ action, state }) => state !== "completed" || action === "savepoint");
  return standing.filter(({ time }) => time <= before).map(({ time }) => time);
}

export function cleanNeed(facts: Facts, settings: HudiSettings, { cleaned }: Memory): Need {
  const { timeline } = facts;
  const usual = keptBy(facts, settings, []);
  const { what, options, last } = keptBy(facts, settings, compactionsInUse(facts, settings));
  const kept = what === usual.what ? what : `${what}, while a compaction's inputs may be in use`;
  const causes = [kept, lastCompaction(timeline)?.time, settings.engine[FAILED_WRITES]];
  const mark = usual.last && [usual.last.time, ...causes, ...obstacles(timeline, usual.last.time)].join();
  if (timeline.some(({ action, state }) => action === "clean" && state !== "completed"))
    return { isDue: true, why: "An earlier clean is unfinished.", mark, options };
  const mayRollBack = usual.last && settings.engine[FAILED_WRITES] === "LAZY";
  if (!last && !mayRollBack) return { isDue: false, why: `Nothing is older than what is kept: ${kept}.` };
  if (mark === cleaned) return { isDue: false, why: `Cleaned, keeping ${kept}.` };
  return { isDue: true, why: `Files may be older than what is kept: ${kept}.`, mark, options };
}

/** A writer with a lock leaves its failed writes to its cleaner, which is off where Dredge cleans. */
export function stuckWrite(facts: Facts, settings: HudiSettings): string | undefined {
  const [write] = writesInFlight(facts.timeline);
  const { last } = keptBy(facts, settings, []);
  const age = write ? facts.now - momentOf(write, facts.zone) : 0;
  if (!write || !last || write.time > last.time || age < LONGEST_WRITE) return undefined;
  return (
    `The write ${write.time} has been in flight for ${formatDuration(age)}, and Hudi cleans and archives nothing past ` +
    `it. If it has failed, roll it back. If every writer runs with ${FAILED_WRITES}=LAZY, set that here too.`
  );
}

export function archiveNeed(facts: Facts, settings: HudiSettings, { archived }: Memory): Need {
  const { timeline, config } = facts;
  const archiveMin = Math.max(settings.values.archiveMin, commitsFrom(timeline, compactionsInUse(facts, settings)[0]));
  const archiveMax = Math.max(settings.values.archiveMax, archiveMin + 1);
  const options = { "hoodie.keep.min.commits": String(archiveMin), "hoodie.keep.max.commits": String(archiveMax) };
  const commits = completedCommits(timeline);
  const length = `The timeline has ${counted(commits.length, "commit")}`;
  if (commits.length <= archiveMax) return { isDue: false, why: `${length}, within its ${archiveMax}.` };
  const newest = commits.at(-1)!.time;
  const held = obstacles(timeline, newest);
  const done = timeline.findLast(({ state }) => state === "completed")!.time;
  const mark = [done, lastCompaction(timeline)?.time, archiveMin, archiveMax, ...held].join();
  if (mark !== archived) return { isDue: true, why: `${length}, over its ${archiveMax}.`, mark, options };
  const reasons = [
    ...held.slice(0, 1).map((time) => `the pending instant or savepoint ${time}`),
    ...(config.indexes.length ? ["the metadata table's last compaction"] : []),
    "what the cleaner and the next plan need",
  ];
  return {
    isDue: false,
    why: `${length}, over its ${archiveMax}: Hudi archives nothing past ${reasons.join(", or ")}.`,
  };
}
