/**
 * Makes ranges of a bucket's files safe to merge, and gives each its level and format.
 * A *task* is one merge of neighbours, `from` up to but not including `to`; its output takes their place.
 */
import { sum } from "../util/units.js";
import type { Settings } from "./setting-table.js";

export type Format = "parquet" | "vortex";

/** A live file. A bucket is a list of them, oldest first. */
export interface BucketFile {
  level: number;
  /** 0 when the writer did not record it. */
  size: number;
  format: Format;
  /** Undefined when the writer did not record them. */
  columns?: readonly string[];
}

export interface Range {
  from: number;
  to: number;
}

export interface Task extends Range {
  bucket: number;
  bytes: number;
  level: number;
  format: Format;
  /** Of a rewrite: it leaves out what was taken out of the table's schema. */
  dropsUnknown?: boolean;
}

/** From oldest to newest, levels never rise: a file that follows a lower one counts as that low. */
export function levelsOf(files: readonly BucketFile[]): number[] {
  let ceiling = Infinity;
  return files.map((file) => (ceiling = Math.min(ceiling, file.level)));
}

function formatOf(files: readonly BucketFile[], { to }: Range, settings: Settings): Format {
  return settings.format ?? files[to - 1]!.format;
}

/** The columns that only some of these files have. */
function partialColumns(files: readonly BucketFile[]): Set<string> {
  const holders = new Map<string, number>();
  const known = files.filter((file) => file.columns);
  for (const file of known)
    for (const column of new Set(file.columns)) holders.set(column, (holders.get(column) ?? 0) + 1);
  return new Set([...holders].flatMap(([column, count]) => (count < known.length ? column : [])));
}

/** Grows a range by one step towards safety; returns an equal one when it is safe. */
function widened(files: readonly BucketFile[], range: Range, settings: Settings): Range {
  const format = formatOf(files, range, settings);
  // Where an input lacks a column the output says NULL, which would hide an older file's value.
  const partial = partialColumns(files.slice(range.from, range.to));
  const isHidden = (file: BucketFile): boolean => file.columns?.some((column) => partial.has(column)) ?? false;
  // LakeSoul reads stale rows when formats alternate. With another format beneath, the very next write could do that.
  const lowest = files.slice(0, range.from).findIndex((file) => isHidden(file) || file.format !== format);

  const above = files.slice(range.to).map((file) => file.format);
  const firstOther = above.findIndex((other) => other !== format);
  const alternates = firstOther >= 0 && above.includes(format, firstOther);
  return { from: lowest >= 0 ? lowest : range.from, to: alternates ? files.length : range.to };
}

/** Cuts a range before each file that `startsAnew` after its neighbour. */
export function cutRange<File>(
  files: readonly File[],
  { from, to }: Range,
  startsAnew: (file: File, before: File) => boolean,
): Range[] {
  const ranges: Range[] = [];
  for (let index = from; index < to; index++) {
    if (index === from || startsAnew(files[index]!, files[index - 1]!)) ranges.push({ from: index, to: index });
    ranges.at(-1)!.to++;
  }
  return ranges;
}

/**
 * With `skip_merge_on_read`, a column that a file lacks is NULL to some readers and keeps its older value to others.
 * No one file can say both, so only files with the same columns are merged.
 */
export function sameColumnRanges(files: readonly BucketFile[], range: Range): Range[] {
  const namesOf = ({ columns = [] }: BucketFile): string => JSON.stringify(columns.toSorted());
  return cutRange(files, range, (file, before) => namesOf(file) !== namesOf(before));
}

function fused(ranges: Range[]): Range[] {
  const result: Range[] = [];
  for (const { from, to } of ranges.toSorted((a, b) => a.from - b.from)) {
    const last = result.at(-1);
    if (last && from < last.to) last.to = Math.max(last.to, to);
    else result.push({ from, to });
  }
  return result;
}

function earnedLevel(bytes: number, { climbBytes, climbFactor, topLevel }: Settings): number {
  let level = 1;
  while (level < topLevel && bytes >= climbBytes * climbFactor ** (level - 1)) level++;
  return level;
}

export function shapeTasks(
  bucket: number,
  files: readonly BucketFile[],
  wanted: Range[],
  keyed: boolean,
  settings: Settings,
): Task[] {
  let ranges = fused(wanted);
  // Without a key, files are only concatenated: no row hides another.
  for (let before = ""; keyed && before !== JSON.stringify(ranges);) {
    before = JSON.stringify(ranges);
    ranges = fused(ranges.map((range) => widened(files, range, settings)));
  }

  const levels = levelsOf(files);
  return ranges.map((range) => {
    const bytes = sum(files.slice(range.from, range.to), (file) => file.size);
    const beneath = Math.max(1, levels[range.from - 1] ?? Infinity);
    const level = Math.min(beneath, Math.max(levels[range.from]!, earnedLevel(bytes, settings)));
    levels.fill(level, range.from, range.to);
    return { bucket, ...range, bytes, level, format: formatOf(files, range, settings) };
  });
}

/**
 * A CDC delete row hides older rows, so it may go only when none lies beneath. It also lends its values to a later
 * partial upsert of its key, so it stays while a newer file lacks one of the merged columns.
 */
export function mayDropDeletes(files: readonly BucketFile[], { from, to }: Range): boolean {
  const merged = [...new Set(files.slice(from, to).flatMap((file) => file.columns ?? []))];
  return from === 0 && files.slice(to).every((file) => merged.every((column) => file.columns?.includes(column)));
}
