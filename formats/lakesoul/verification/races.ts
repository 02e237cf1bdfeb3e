/**
 * Finds the statements that read a partition, were overtaken by a change to its files, and committed all the same.
 * It goes by snapshots and not by the kinds of versions, since a seal, an undo and a rollback all repeat older commits.
 */
import type { PartitionKey } from "../../../lake/database/database.js";
import { canonicalPath } from "../../../lake/paths.js";
import { counted } from "../../../util/units.js";
import { type Commit, holdsDelete, replay } from "../catalog/files.js";
import type { LakeTable } from "../catalog/tables.js";
import { type Damage, howToRollBack, type KeptVersion } from "./versions.js";

export interface Race {
  kind: "late delete" | "late update";
  commit: string;
  /** The files that it meant to remove, and that were no longer there. */
  missed: string[];
}

function pathsOf({ files }: Commit, op: "add" | "del"): string[] {
  return files.filter(({ file_op }) => (file_op === "del") === (op === "del")).map(({ path }) => path);
}

function livePaths(commits: readonly Commit[]): Set<string> {
  return new Set(replay(commits).live.map(({ path }) => canonicalPath(path)));
}

/** An update or a compaction lists all that stays, so its own `del`s need cancel nothing. */
function replacesSnapshot({ op }: Commit): boolean {
  return op === "UpdateCommit" || op === "CompactionCommit";
}

/** Spark's DELETE is an append whose `del`s cancel files by their literal paths, which `nameOf` can overlook. */
export function findLateDelete(commits: readonly Commit[], nameOf = (path: string): string => path): Race | undefined {
  if (!commits.some((commit) => !replacesSnapshot(commit) && holdsDelete(commit))) return undefined;
  const live = new Set<string>();
  for (const commit of commits) {
    const added = new Set(pathsOf(commit, "add").map(nameOf));
    const missed = pathsOf(commit, "del").filter((path) => !live.has(nameOf(path)) && !added.has(nameOf(path)));
    if (missed.length && !replacesSnapshot(commit)) return { kind: "late delete", commit: commit.id, missed };
    for (const { path, file_op } of commit.files) {
      if (file_op === "del") live.delete(nameOf(path));
      else live.add(nameOf(path));
    }
  }
  return undefined;
}

function keepsSomeOf(commit: Commit, live: Set<string>): boolean {
  return pathsOf(commit, "add").some((path) => live.has(canonicalPath(path)));
}

/**
 * Spark's UPDATE keeps every file that is live when it commits, but for those that it read and rewrote. If those were
 * replaced meanwhile, it keeps their replacements, with the old rows, beside its own new ones.
 */
export function findLateUpdate(update: Commit, before: readonly Commit[]): Race | undefined {
  if (update.op !== "UpdateCommit") return undefined;
  const live = livePaths(before);
  const missed = pathsOf(update, "del").filter((path) => !live.has(canonicalPath(path)));
  return missed.length && keepsSomeOf(update, live) ? { kind: "late update", commit: update.id, missed } : undefined;
}

/** The race whose wrong rows each version shows, if any. */
function racesIn(versions: KeptVersion[]): (Race | undefined)[] {
  /** By a snapshot's first commit: the race that its files already hold. */
  const inherited = new Map<string, Race | undefined>();
  const races: (Race | undefined)[] = [];
  for (const [index, { version, commits }] of versions.entries()) {
    const [first] = commits;
    const before = versions[index - 1];
    if (first && !inherited.has(first.id) && before?.version === version - 1) {
      const earlier = races[index - 1];
      // An undo keeps the late commit, behind the files that it names. Any other compaction keeps its wrong rows.
      const isCarriedOn =
        earlier !== undefined &&
        !commits.some(({ id }) => id === earlier.commit) &&
        (first.op === "CompactionCommit" || keepsSomeOf(first, livePaths(before.commits)));
      inherited.set(first.id, isCarriedOn ? earlier : findLateUpdate(first, before.commits));
    } else if (first && !inherited.has(first.id)) inherited.set(first.id, undefined);
    races.push((first && inherited.get(first.id)) ?? findLateDelete(commits));
  }
  return races;
}

function describe({ kind, missed }: Race, since: number): string {
  const gone = `had been replaced meanwhile${kind === "late delete" ? " or added under another spelling" : ""}`;
  const files = `${counted(missed.length, "file")} that ${gone}, such as ${missed[0]}`;
  return kind === "late delete"
    ? `A DELETE has not taken effect since version ${since}: its del cancelled nothing, since it names ${files}. ` +
        "Deleted rows are still there, and others may be doubled."
    : `A late UPDATE or overwrite doubled rows in version ${since}: it rewrote ${files}, and kept what replaced them. ` +
        "The old rows stand beside the new ones.";
}

/** The race that the newest version's rows suffer from, even if they have been compacted since. */
export function raceDamage(table: LakeTable, key: PartitionKey, versions: KeptVersion[]): Damage | undefined {
  const races = racesIn(versions);
  const race = races.at(-1);
  if (!race) return undefined;
  const firstBad = races.findLastIndex((other) => !other) + 1;
  const lastGoodVersion = versions[firstBad - 1]?.version;
  const fix =
    lastGoodVersion === undefined
      ? "No version from before it is kept, so run the statement again and remove the rows that it doubled."
      : `Version ${lastGoodVersion} is the last good one. ${howToRollBack(table, key, lastGoodVersion)}`;
  return { kind: race.kind, finding: `${describe(race, versions[firstBad]!.version)} ${fix}`, lastGoodVersion };
}
