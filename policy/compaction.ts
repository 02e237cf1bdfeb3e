/** What to merge in a partition. Each trigger is a ratio to its limit, and 1 means act. */
import { groupBy } from "../util/collections.js";
import { counted, formatDuration, formatSize, sum } from "../util/units.js";
import type { SettingName, Settings } from "./setting-table.js";
import { hasTargetSize } from "./target-size.js";
import { type BucketFile, cutRange, levelsOf, type Range, sameColumnRanges, shapeTasks, type Task } from "./tasks.js";

export interface Layout {
  keyed: boolean;
  /** `skip_merge_on_read`. */
  keepsEveryRow?: boolean;
  buckets: ReadonlyMap<number, readonly BucketFile[]>;
  /** Since the last compaction. */
  commits: number;
  /** When the oldest uncompacted commit was made. */
  pendingSince?: number;
}

export interface Trigger {
  name: string;
  setting: SettingName;
  unit: "count" | "bytes" | "time";
  value: number;
  limit: number;
  score: number;
}

export interface LevelSummary {
  level: number;
  files: number;
  bytes: number;
}

export interface Choice {
  /** For a trigger that is scored per bucket, the bucket that scores highest. */
  triggers: Trigger[];
  tasks: Task[];
  /** When age alone will make something due. Undefined when there would be nothing to merge. */
  dueByAgeAt?: number;
}

/** A stretch of one level in one bucket. */
interface Run extends Range {
  level: number;
  bytes: number;
}

function trigger(name: string, setting: SettingName, unit: Trigger["unit"], value: number, limit: number): Trigger {
  return { name, setting, unit, value, limit, score: limit ? value / limit : 1 };
}

export function describeTrigger({ name, unit, value, limit }: Trigger): string {
  const show = { count: String, bytes: formatSize, time: formatDuration }[unit];
  return `${name}: ${show(value)} of ${show(limit)}`;
}

export function describeTask({ bucket, from, to, bytes, level, format }: Task): string {
  return `bucket ${bucket}: ${counted(to - from, "file")}, ${formatSize(bytes)} -> level ${level} (${format})`;
}

function runsOf(files: readonly BucketFile[]): Run[] {
  const runs: Run[] = [];
  levelsOf(files).forEach((level, index) => {
    if (runs.at(-1)?.level !== level) runs.push({ level, from: index, to: index, bytes: 0 });
    const run = runs.at(-1)!;
    run.to++;
    run.bytes += files[index]!.size;
  });
  return runs;
}

export function summarizeLevels({ buckets }: Layout): LevelSummary[] {
  return [...groupBy([...buckets.values()].flatMap(runsOf), (run) => run.level)]
    .map(([level, runs]) => ({
      level,
      files: sum(runs, (run) => run.to - run.from),
      bytes: sum(runs, (run) => run.bytes),
    }))
    .sort((a, b) => a.level - b.level);
}

function runTriggers({ level, from, to, bytes }: Run, settings: Settings): Trigger[] {
  const name = (what: string): string => `level-${level} ${what} in a bucket`;
  if (level === 0) return [trigger(name("files"), "level0Files", "count", to - from, settings.level0Files)];
  if (settings.strategy === "full") return [];
  const growth = settings.lowLevelFactor ** Math.min(level - 1, 2) * settings.highLevelFactor ** Math.max(level - 3, 0);
  return [
    trigger(name("files"), "levelFiles", "count", to - from, settings.levelFiles),
    trigger(name("bytes"), "level1Bytes", "bytes", bytes, settings.level1Bytes * growth),
  ];
}

/** All of level 0 goes up, so that a compaction leaves no commit waiting. */
function level0Ranges(files: readonly BucketFile[], run: Run, settings: Settings): Range[] {
  const beneath = files[run.from - 1];
  // A lone file joins a small neighbour. Beside a large one it is cheaper to move it up by itself.
  if (run.to - run.from === 1 && beneath && beneath.size < settings.climbBytes)
    return [{ from: run.from - 1, to: run.to }];

  const { level0MergeFiles = Infinity, level0MergeBytes = Infinity } = settings;
  const ranges: Range[] = [];
  for (let index = run.from, bytes = 0; index < run.to; index++) {
    const { size } = files[index]!;
    const last = ranges.at(-1);
    if (last && last.to - last.from < level0MergeFiles && bytes + size <= level0MergeBytes) {
      last.to++;
      bytes += size;
    } else {
      ranges.push({ from: index, to: index + 1 });
      bytes = size;
    }
  }
  return ranges;
}

/** Every group has two files or more, so each merge leaves fewer and compaction settles. */
function groupRanges(files: readonly BucketFile[], run: Run, settings: Settings): Range[] {
  const ranges: Range[] = [];
  for (let index = run.from, from = run.from, bytes = 0; index < run.to; index++) {
    const { size } = files[index]!;
    const length = index + 1 - from;
    bytes += size;
    const isFull = length >= 2 && (length >= settings.groupFiles || bytes >= settings.groupBytes);
    if (isFull) ranges.push({ from, to: index + 1 });
    if (isFull || (length === 1 && size >= settings.maxFileBytes)) {
      from = index + 1;
      bytes = 0;
    }
  }
  return ranges;
}

function dueRanges(files: readonly BucketFile[], runs: Run[], partitionIsDue: boolean, settings: Settings): Range[] {
  if (files.length < 2) return [];
  const isDue = (run: Run): boolean => runTriggers(run, settings).some(({ score }) => score >= 1);
  if (settings.strategy === "full") return partitionIsDue || runs.some(isDue) ? [{ from: 0, to: files.length }] : [];
  return runs.flatMap((run) => {
    if (run.level > 0) return isDue(run) ? groupRanges(files, run, settings) : [];
    return partitionIsDue || isDue(run) ? level0Ranges(files, run, settings) : [];
  });
}

/** LakeSoul's reader returns stale rows while a bucket's formats alternate, so that cannot wait for another trigger. */
function alternation(files: readonly BucketFile[]): Trigger[] {
  const changes = files.filter((file, index) => index > 0 && file.format !== files[index - 1]!.format).length;
  return changes >= 2 ? [trigger("changes of format in a bucket", "format", "count", changes, 2)] : [];
}

function wholeRange(files: readonly BucketFile[], { format }: Settings): Range[] {
  const converts = format !== undefined && files.some((file) => file.format !== format);
  return files.length >= 2 || converts ? [{ from: 0, to: files.length }] : [];
}

/** What decides which of a bucket's files may be merged with each other. */
export type Kind = Pick<Layout, "keyed" | "keepsEveryRow">;

/**
 * The stretches of a bucket that are compacted each by itself, with levels of its own. Without a key, a file that has
 * the target size is alone in its stretch, and so is left as it is.
 */
function stretchesOf(files: readonly BucketFile[], kind: Kind, settings: Settings): Range[] {
  const whole = { from: 0, to: files.length };
  if (kind.keyed) return kind.keepsEveryRow ? sameColumnRanges(files, whole) : [whole];
  return cutRange(files, whole, (file, before) => hasTargetSize(Math.max(file.size, before.size), settings));
}

/** Whether some level-0 file of the bucket has a neighbour to be merged with. */
export function hasPendingFiles(files: readonly BucketFile[], kind: Kind, settings: Settings): boolean {
  return stretchesOf(files, kind, settings).some(
    ({ from, to }) => to - from >= 2 && files.slice(from, to).some(({ level }) => level === 0),
  );
}

function shifted<T extends Range>(range: T, by: number): T {
  return { ...range, from: range.from + by, to: range.to + by };
}

/** Makes the wanted ranges of a bucket into tasks that are safe for its kind of table. */
export function tasksFor(
  bucket: number,
  files: readonly BucketFile[],
  wanted: Range[],
  kind: Kind,
  settings: Settings,
): Task[] {
  if (kind.keyed && !kind.keepsEveryRow) return shapeTasks(bucket, files, wanted, true, settings);
  const ranges = kind.keyed ? wanted.flatMap((range) => sameColumnRanges(files, range)) : wanted;
  const starts = stretchesOf(files, kind, settings).map(({ from }) => from);
  const byStretch = groupBy(ranges, ({ from }) => starts.findLast((start) => start <= from)!);
  return [...byStretch].flatMap(([start, own]) => {
    const end = own.reduce((last, { to }) => Math.max(last, to), start);
    const within = own.map((range) => shifted(range, -start));
    return shapeTasks(bucket, files.slice(start, end), within, false, settings).map((task) => shifted(task, start));
  });
}

function byBucket<File>(buckets: ReadonlyMap<number, readonly File[]>): [number, readonly File[]][] {
  return [...buckets].sort(([a], [b]) => a - b);
}

/** With `full`, every stretch is merged whole, whatever the triggers say. */
export function chooseMerges(layout: Layout, settings: Settings, now: number, full = false): Choice {
  const { commits, pendingSince, keyed } = layout;
  const triggers = [trigger("commits since the last compaction", "commits", "count", commits, settings.commits)];
  if (pendingSince !== undefined) {
    const age = Math.max(0, now - pendingSince);
    triggers.push(trigger("age of the oldest uncompacted commit", "interval", "time", age, settings.interval));
  }
  const partitionIsDue = triggers.some(({ score }) => score >= 1);

  const highest = new Map<string, Trigger>();
  const dueIn = (files: readonly BucketFile[]): Range[] => {
    const runs = runsOf(files);
    const alternating = keyed ? alternation(files) : [];
    for (const found of [...alternating, ...runs.flatMap((run) => runTriggers(run, settings))]) {
      if (found.score >= (highest.get(found.name)?.score ?? 0)) highest.set(found.name, found);
    }
    return full || alternating.length ? wholeRange(files, settings) : dueRanges(files, runs, partitionIsDue, settings);
  };

  const tasks: Task[] = [];
  let hasPending = false;
  for (const [bucket, files] of byBucket(layout.buckets)) {
    const ranges = stretchesOf(files, layout, settings).flatMap((stretch) =>
      dueIn(files.slice(stretch.from, stretch.to)).map((range) => shifted(range, stretch.from)),
    );
    hasPending ||= hasPendingFiles(files, layout, settings);
    if (ranges.length) tasks.push(...tasksFor(bucket, files, ranges, layout, settings));
  }
  triggers.push(...[...highest.values()].sort((a, b) => (a.name < b.name ? -1 : 1)));
  return {
    triggers,
    tasks,
    dueByAgeAt: hasPending && pendingSince !== undefined ? pendingSince + settings.interval : undefined,
  };
}

/** Tasks that replace every file that `isOld`, a bucket's lone one too. With a key, its whole bucket is merged. */
export function chooseRewrites<File extends BucketFile>(
  layout: Kind & { buckets: ReadonlyMap<number, readonly File[]> },
  settings: Settings,
  isOld: (file: File) => boolean,
): Task[] {
  return byBucket(layout.buckets).flatMap(([bucket, files]) => {
    const whole = { from: 0, to: files.length };
    const stretches = layout.keyed ? [whole] : cutRange(files, whole, (file, before) => isOld(file) !== isOld(before));
    const ranges = stretches.filter(({ from, to }) => files.slice(from, to).some(isOld));
    return tasksFor(bucket, files, ranges, layout, settings);
  });
}
